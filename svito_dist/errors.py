"""The errors that the package raises on purpose. Each message names the cause and the cure."""

_LONGEST_QUOTE = 80


def quoted(value: object) -> str:
    """A user's value for a message, in one short line however large it is."""
    text = repr(value[: _LONGEST_QUOTE + 1] if isinstance(value, str | bytes | list | tuple) else value)
    if "\n" in text:
        return f"a {type(value).__name__}"
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}..."


class SvitoError(Exception):
    """Base of every error below. The command line prints it as one message and exits with 2."""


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
