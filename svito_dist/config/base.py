"""The base of all settings: frozen, strict about unknown keys, and clear about mistakes."""

import datetime as dt
import difflib
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from svito_dist.errors import SettingsError, quoted

PathLike = str | os.PathLike[str]

_MOST_CHOICES = 60


def setting(default: Any, text: str, metavar: str = "", group: str = "", **bounds: Any) -> Any:
    """Declare a setting. Its flag, its study key and its entry in the Python function's help follow from this.

    `text` names the default only if that is None. `metavar` and `group` shape the command's --help.
    """
    return Field(default, description=text, json_schema_extra={"metavar": metavar, "group": group}, **bounds)


def help_text(field: FieldInfo) -> str:
    default = field.default
    if default is None or default is False or default == ():
        return field.description or ""
    values = default if isinstance(default, tuple) else ["on" if default is True else default]
    return f"{field.description} Default: {', '.join(f'{v:g}' if isinstance(v, float) else str(v) for v in values)}."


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
            raise SettingsError(f"{key} = {quoted(first['input'])} is not valid. {first['msg']}.") from None

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """As `parse`, of those `values` that are settings of this class."""
        return cls.parse({key: value for key, value in values.items() if key in cls.model_fields})

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """As JSON values."""
        optional = {name: field for name, field in cls.model_fields.items() if not field.is_required()}
        return {name: to_jsonable_python(field.default, fallback=repr) for name, field in optional.items()}

    @classmethod
    def without_defaults(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """JSON `values` less the settings at their default, so that an identity is the same after a setting is added.

        Apply it to both sides of a comparison: a store may hold every setting of the release that wrote it.
        """
        defaults = cls.defaults()
        return {key: value for key, value in values.items() if key not in defaults or value != defaults[key]}


def listed(value: Any) -> list[Any]:
    """One value, a collection, or text with commas, as a list."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    if isinstance(value, Iterable) and not isinstance(value, Mapping | Settings):
        return [item.item() if getattr(item, "dtype", None) and item.dtype.kind in "iuf" else item for item in value]
    return [value]


def as_date(value: Any) -> dt.date:
    """From text, or from a date or time of Python, NumPy or pandas."""
    text = str(getattr(value, "values", value)).strip()
    try:
        return dt.date.fromisoformat(text[:10] if text[10:11] in ("T", " ") else text)
    except ValueError:
        raise ValueError(f"Cannot read the date {quoted(text)}. Write it as 2025-05-12.") from None


Date = Annotated[dt.date, BeforeValidator(as_date)]
Place = Annotated[str, BeforeValidator(lambda place: os.fspath(place) if isinstance(place, os.PathLike) else place)]


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`."""
    choices = list(known)
    close = difflib.get_close_matches(name[:200], choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    more = f" and {len(choices) - _MOST_CHOICES:,} more" if len(choices) > _MOST_CHOICES else ""
    return f"Unknown {kind} {quoted(name)}.{hint} Choose from: {', '.join(choices[:_MOST_CHOICES])}{more}."


def fingerprint(*parts: Any) -> str:
    """A short stable hash of JSON-like values, for task keys and completion records."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.blake2b(text.encode(), digest_size=12).hexdigest()
