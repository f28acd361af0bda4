"""A command's flags, made from the declarations of its settings."""

import inspect
import re
from collections.abc import Callable, Sequence
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from pydantic.fields import FieldInfo

from svito_dist.config.base import help_text


def with_flags(command: Callable[..., None], settings: Sequence[str]) -> Callable[..., None]:
    """`command`, with a flag for each field of the classes `settings` in place of its `**flags`."""
    own = [p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD]
    fields = {name: field for kind in settings for name, field in resolve_name(kind).model_fields.items()}

    def call(**values: Any) -> None:
        command(**values)

    call.__signature__ = inspect.Signature([*own, *map(_flag, fields, fields.values())])  # type: ignore[attr-defined]
    call.__doc__ = command.__doc__
    return call


def _flag(name: str, field: FieldInfo) -> inspect.Parameter:
    """Values stay text: the settings check them, with the same messages as in Python."""
    look: Any = field.json_schema_extra or {}
    flag, switch = f"--{name.replace('_', '-')}", field.annotation in (bool, bool | None)
    choices = "|".join(re.findall(r"'([\w-]+)'", str(field.annotation))) if "Literal" in str(field.annotation) else "X"
    option = typer.Option(
        f"{flag}/--no-{flag[2:]}" if switch and field.default is not False else flag,
        help=help_text(field),
        metavar=None if switch else look.get("metavar") or choices,
        rich_help_panel=look.get("group") or None,
        show_default=False,
    )
    kind = Annotated[bool | None, option] if switch else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
