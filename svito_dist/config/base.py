"""The base of all settings: frozen, strict about unknown keys, and clear about mistakes."""

import difflib
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from svito_dist.errors import SettingsError


class Settings(BaseModel):
    """A field is also a Python argument, a study key and, with dashes, a flag."""

    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_inf_nan="strings")

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, in which None means the default. Raises one SettingsError for the first mistake."""
        given = {key.replace("-", "_"): value for key, value in values.items() if value is not None}
        for key in given:
            if key not in cls.model_fields:
                raise SettingsError(unknown_name("setting", key, cls.model_fields))
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            if first["type"] == "value_error":
                raise SettingsError(str(first["ctx"]["error"])) from None
            key = str(first["loc"][0])
            if first["type"] == "missing":
                raise SettingsError(f"The setting '{key}' is required.") from None
            raise SettingsError(f"{key} = {first['input']!r} is not valid. {first['msg']}.") from None


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`."""
    choices = list(known)
    close = difflib.get_close_matches(name, choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return f"Unknown {kind} '{name}'.{hint} Choose from: {', '.join(choices)}."


def fingerprint(*parts: Any) -> str:
    """A short stable hash of JSON-like values, for task keys and completion records."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
