"""The errors that the package raises on purpose. Each message names the cause and what to do."""

import re

_LONG_MESSAGE = 1000
_LONGEST_MESSAGE = 3000
_LONGEST_QUOTE = 80


def quoted(value: object) -> str:
    """A user's value for a message, in one short line however large it is."""
    text = repr(value[: _LONGEST_QUOTE + 1] if isinstance(value, str | bytes | list | tuple) else value)
    if "\n" in text:
        return f"a {type(value).__name__}"
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


def shortened(text: str, limit: int = _LONGEST_QUOTE) -> str:
    """About `limit` characters at most, with the middle cut out."""
    return text if len(text) <= limit else f"{text[: limit * 3 // 4]} ... {text[-(limit // 4) :]}"


class SvitoError(Exception):
    """Base of every error below. The command line prints it as one message and exits with 2."""

    def __init__(self, message: str = "") -> None:
        # Any message may quote a user's value, and any value may be huge. This catches what was not `quoted`.
        if len(message) > _LONG_MESSAGE:
            message = shortened(message, 10 * _LONGEST_MESSAGE)
            message = re.sub(r"'[^'\n]{500,}'|\S{500,}", lambda match: shortened(match[0]), message)
        super().__init__(shortened(message, _LONGEST_MESSAGE))


class SettingsError(SvitoError, ValueError):
    """An argument, flag or study key is unknown, out of range or at odds with the data."""


class DataError(SvitoError, ValueError):
    """An input is missing, malformed or ambiguous."""


class StoreError(SvitoError):
    """A cube or result is unfinished, damaged, locked, too new, or was made from something else."""


class ClusterError(SvitoError):
    """The cluster is unreachable, has no workers, or cannot hold the job."""


class InfeasibleError(SvitoError, ValueError):
    """No portfolio meets the constraints."""


class NumericalError(SvitoError):
    """A fit or a solver gave no usable answer."""
