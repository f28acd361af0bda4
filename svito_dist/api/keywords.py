"""Tie a function's keywords to the settings that they stand for."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from svito_dist.config.base import Settings, help_text, unknown_name
from svito_dist.errors import SettingsError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def keywords(*kinds: type[Settings]) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Continue the docstring's `Args` with the help of each setting, and answer a misspelt keyword with a hint."""
    fields = {name: field for kind in kinds for name, field in kind.model_fields.items()}

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        known = inspect.signature(function).parameters
        # The signature shows the defaults, and the function gets None for them, so it can tell what was chosen.
        unset = {name: None for name, field in fields.items() if name in known and known[name].default == field.default}

        @functools.wraps(function)
        def checked(*args: Any, **given: Any) -> _Result:
            given = {key.replace("-", "_"): _without_xarray(key, value) for key, value in given.items()}
            if unknown := [key for key in given if key not in known]:
                if unknown[0] == "sectors" and "cube" in known:
                    raise SettingsError("Sectors belong to the cube. Give `sectors` to build_cube or import_matrices.")
                raise SettingsError(unknown_name("setting", unknown[0], known))
            given = unset | given
            return function(*args, **given)

        entries = (f"{name}: {help_text(fields[name])}" for name in known if name in fields)
        lines = (textwrap.fill(entry, 116, initial_indent=" " * 4, subsequent_indent=" " * 8) for entry in entries)
        checked.__doc__ = "\n".join([inspect.getdoc(function) or "", *lines])
        return checked

    return decorate


def _without_xarray(key: str, value: Any) -> Any:
    """A setting that was cut from a Dataset, such as `cube.asset[:5]`, as a scalar, a list, a Series or a DataFrame."""
    if key in ("cube", "matrices", "prices") or type(value).__name__ != "DataArray" or value.ndim > 2:
        return value
    if value.ndim == 0:
        return value.values[()]
    return list(value.values) if value.dims == (value.name,) else value.to_pandas()
