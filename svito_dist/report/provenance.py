"""The settings and versions that a reader needs to repeat the study."""

import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from svito_dist.report.blocks import Section, Table
from svito_dist.version import __version__

_LIBRARIES = ("numpy", "scipy", "cvxpy", "arch", "xarray", "zarr", "dask", "bokeh")
_MAX_ITEMS = 30
_MAX_LENGTH = 600


def provenance_section(attrs: Mapping[str, Any]) -> Section:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    versions = {
        "backtest": f"svito_dist {attrs['version']}, results format {attrs['format_version']}",
        "this report": f"svito_dist {__version__}, Python {platform.python_version()}, {libraries}",
    }
    backtest = [["Backtest"], *_rows({"cube": attrs["cube"], **attrs["settings"]}), ["Versions"], *_rows(versions)]
    return Section(
        "Settings and versions",
        [
            Table(["Setting", "Value"], backtest, text_columns=(0, 1)),
            Table(
                ["Setting", "Value"], _rows(attrs["cube_attrs"]), text_columns=(0, 1), folded="How the cube was made"
            ),
        ],
    )


def _rows(settings: Mapping[str, Any]) -> list[list[str]]:
    """One row a setting, with those of a nested table among them."""
    rows = []
    for name, value in settings.items():
        if isinstance(value, Mapping) and 0 < len(value) <= 2 * _MAX_ITEMS:
            rows += [[f"{name}: {inner}", _text(entry)] for inner, entry in value.items() if entry is not None]
        else:
            rows.append([name, _text(value)])
    return rows


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        rest = [f"and {len(value) - _MAX_ITEMS:,} more"] if len(value) > _MAX_ITEMS else []
        return ", ".join([*map(_text, value[:_MAX_ITEMS]), *rest]) or "none"
    if value is None:
        return "not set"
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)
    return text[:_MAX_LENGTH] + "..." * (len(text) > _MAX_LENGTH)
