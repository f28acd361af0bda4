"""The models, settings and versions that a reader needs to repeat the study."""

import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import xarray as xr

from svito_dist.models.registry import MODELS
from svito_dist.report.blocks import Block, Cell, Paragraph, Section, Table
from svito_dist.version import __version__

_LIBRARIES = ("numpy", "scipy", "cvxpy", "xarray", "zarr", "dask", "bokeh")
_BOOKKEEPING = {"svito_store", "complete", "made_from", "settings", "notes", "warnings"}
"""Attributes of a cube that say nothing to a reader, or that the page shows in another place."""
_MAX_ITEMS = 40
_MAX_LENGTH = 2000


def models_section(results: xr.Dataset) -> Section:
    rows: list[list[str | Cell]] = [list(entry) for entry in model_lines(results).items()]
    blocks: list[Block] = [Table(["Model", "What it is"], rows, text_columns=(0, 1), stacked=True)]
    return Section("Models and defaults", blocks + defaults_applied(results.attrs))


def model_lines(results: xr.Dataset) -> dict[str, str]:
    """A line on each model of the study, and on each that was left out of it."""
    stored, lines = results.attrs.get("model_summaries", {}), {}
    for label in map(str, results["model"].values):
        built_in = MODELS.get(label.partition(":")[0])
        lines[label] = stored.get(label) or (built_in.summary if built_in else "A model of your own.")
    return lines | {label: f"Left out: {why}" for label, why in results.attrs.get("left_out_models", {}).items()}


def defaults_applied(attrs: Mapping[str, Any]) -> list[Block]:
    defaults = attrs.get("defaults", {})
    text = "; ".join(
        f"{name.replace('_', '-')} {_text(value)}" for name, value in defaults.items() if value is not None
    )
    return [Paragraph(f"{text}.", "Defaults applied:")] if text else []


def provenance_section(attrs: Mapping[str, Any]) -> Section:
    settings = {"cube": attrs["cube"], **attrs["settings"]}
    models = settings.pop("model_settings", {})
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    versions = {
        "backtest": f"svito_dist {attrs['version']}, results format {attrs['format_version']}",
        "this report": f"svito_dist {__version__}, Python {platform.python_version()}, {libraries}",
    }
    cube = attrs["cube_attrs"]
    outcome = {name: value for name, value in cube.items() if name not in _BOOKKEEPING}
    tables = [
        settings_table({"Backtest": settings, "Models": models, "Versions": versions}),
        settings_table({"As asked": cube.get("settings", {}), "As made": outcome}, folded="How the cube was made"),
    ]
    return Section("Settings and versions", tables)


def settings_table(groups: Mapping[str, Mapping[str, Any]], folded: str = "") -> Table:
    rows: list[list[str | Cell]] = []
    for title, settings in groups.items():
        if settings:
            rows.append([title])
            rows.extend([name, _text(value)] for name, value in settings.items() if value is not None)
        if unset := [name for name, value in settings.items() if value is None]:
            rows.append([Cell("Not set", "quiet"), Cell(", ".join(unset), "quiet")])
    return Table(["Setting", "Value"], rows, text_columns=(0, 1), folded=folded)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name} = {_text(entry)}" for name, entry in value.items() if entry is not None]
    if isinstance(value, list | tuple):
        rest = [f"and {len(value) - _MAX_ITEMS:,} more"] if len(value) > _MAX_ITEMS else []
        return ", ".join([*map(_text, value[:_MAX_ITEMS]), *rest]) or "none"
    text = value if isinstance(value, str) else json.dumps(value, default=str)
    return text[:_MAX_LENGTH] + "..." * (len(text) > _MAX_LENGTH)
