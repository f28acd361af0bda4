"""Read a study file, and check every key of it before any work starts."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from svito_dist.backtesting.model_specs import model_specs
from svito_dist.config.backtest import BacktestSettings, ForecastSettings
from svito_dist.config.base import Settings, listed, unknown_name
from svito_dist.config.compute import Compute
from svito_dist.config.cube import CubeSettings
from svito_dist.config.simulation import SimulateSettings
from svito_dist.errors import SettingsError
from svito_dist.pipelines.importing import ImportSettings
from svito_dist.tables.decoding import read_text

Table = dict[str, Any]

# Each table's settings, and the key that names its input. `target` builds a second cube from the same prices.
_TABLES: dict[str, tuple[type[Settings], tuple[str, ...]]] = {
    "simulate": (SimulateSettings, ()),
    "cube": (CubeSettings, ("prices",)),
    "target": (CubeSettings, ()),
    "import": (ImportSettings, ("matrices",)),
    "backtest": (BacktestSettings, ("cube",)),
    "forecast": (ForecastSettings, ()),
}
TRADING_RULES = ("trade_rate", "max_turnover")
_LAST_STAGES = {"backtest", "forecast"}
_GENERAL = ("out", "overwrite", *Compute.model_fields)
_CLUSTER_CHOICES = ("workers", "scheduler", "cluster")
_WINDOWS_PATHS = "Write a Windows path with / or in 'single quotes'."
_PATHS = (
    "out",
    "prices",
    "matrices",
    "cube",
    "target",
    "sectors",
    "actions",
    "returns",
    "membership",
    "holdings",
    "cluster",
    "performance_report",
)


@dataclass(frozen=True)
class Stages:
    out: str
    compute: Compute
    overwrite: bool
    tables: Mapping[str, Table]  # the arguments of each stage that is to run


def read_study(path: str | os.PathLike[str], **overrides: Any) -> Stages:
    file = Path(path)
    text = read_text(file)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{file} is not valid TOML: {error}.{_advice(text, error)}") from None
    try:
        return stages_of(content, file, overrides)
    except SettingsError as error:
        raise SettingsError(f"{file}: {error}") from None


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The line at fault, with what is invisible in it spelled out, and the likeliest cure."""
    if not (place := re.search(r"at line (\d+)", str(error))):
        return " Look for a quote or a bracket that is not closed, or a last key without a value."
    line = text.split("\n")[int(place[1]) - 1]
    if "\\" in line:
        return f" {_WINDOWS_PATHS}"
    return f' The line is {line[:80]!r}. Write each key once, as key = "text", with plain quotes and spaces.'


def stages_of(content: Mapping[str, Any], file: Path, overrides: Mapping[str, Any]) -> Stages:
    """Relative paths start at `file`'s folder. A key outside any table goes to each stage that has it."""
    tables = {name: _resolved(table, file.parent) for name, table in content.items() if _is_table(name, table)}
    loose = _resolved({key: value for key, value in content.items() if key not in tables}, file.parent)
    general = {key: loose.pop(key) for key in _GENERAL if key in loose}
    given = {key: value for key, value in overrides.items() if value is not None and value is not False}
    if given.keys() & _CLUSTER_CHOICES:
        general = {key: value for key, value in general.items() if key not in _CLUSTER_CHOICES}
    general |= given

    for name in (*_sources(tables, loose), "backtest"):
        tables.setdefault(name, {})
    if loose.keys() & {"model", "exposure", "holdings"}:
        tables.setdefault("forecast", {})
    for key, value in loose.items():
        takers = [name for name in tables if key in _keys(name) and name != "target"]
        if key in ("assets", "end") and set(takers) - _LAST_STAGES:  # The cube then has no others.
            takers = [name for name in takers if name not in _LAST_STAGES]
        if key in TRADING_RULES:  # A forecast inherits them, if it has holdings.
            takers = ["backtest"]
        if not takers:
            known = dict.fromkeys([*_GENERAL, *_TABLES, *(key for name in tables for key in _keys(name))])
            raise SettingsError(unknown_name("key", key, known))
        for name in takers:
            tables[name].setdefault(key, value)
    _check(tables)

    out, overwrite = general.pop("out", str(file.with_suffix(""))), general.pop("overwrite", False)
    if not isinstance(overwrite, bool):
        raise SettingsError(f"overwrite = {overwrite!r} is not valid. Write true or false, without quotes.")
    return Stages(os.fspath(out), Compute.parse(general), overwrite, tables)


def _is_table(name: str, value: Any) -> bool:
    return name in _TABLES and isinstance(value, dict)


def _keys(name: str) -> tuple[str, ...]:
    settings, inputs = _TABLES[name]
    return (*inputs, *(("out",) if name != "backtest" else ()), *settings.model_fields)


def _sources(tables: Mapping[str, Table], loose: Table) -> tuple[str, ...]:
    """The stages that lead to the cube."""
    keys = set(loose).union(*tables.values())
    given = keys & {"prices", "matrices"}
    implied = loose.keys() & {"market", "assets", "days", "seed"} - ({"assets"} if "cube" in keys else set())
    simulated = "simulate" in tables or bool(implied and not given)
    chosen = {
        ("simulate", "cube"): simulated,
        ("cube",): "prices" in keys,
        ("import",): "matrices" in keys,
        (): "cube" in keys and not (simulated or given),
    }
    if sum(chosen.values()) != 1:
        known = dict.fromkeys([*_GENERAL, *_TABLES, *(key for name in _TABLES for key in _keys(name))])
        if unknown := sorted(keys - known.keys()):
            raise SettingsError(unknown_name("key", unknown[0], known))
        raise SettingsError(
            "A study needs exactly one of `prices`, `matrices`, a stored `cube`, or a [simulate] table."
        )
    stages = next(stages for stages, wanted in chosen.items() if wanted)
    for name in tables.keys() & {"cube", "import", "target"}:
        if ("cube" if name == "target" else name) not in stages:
            raise SettingsError(f"The table [{name}] does not apply, since the study's cube comes from elsewhere.")
    return stages


def _check(tables: Mapping[str, Table]) -> None:
    for name, table in tables.items():
        for key in table:
            if key not in _keys(name):
                raise SettingsError(f"In [{name}]: {unknown_name('key', key, _keys(name))}")
        kind = _TABLES[name][0]
        values = tables["cube"] | table if name == "target" else table
        if name == "forecast":
            values = {key: value for key, value in tables["backtest"].items() if key == "period"} | values
        settings = kind.among(values)
        if isinstance(settings, BacktestSettings):
            model_specs(settings.chosen_models, settings)
        if isinstance(settings, ForecastSettings):
            model_specs([settings.chosen_model], settings)


def _resolved(table: Mapping[str, Any], folder: Path) -> Table:
    result = {key.replace("-", "_"): value for key, value in table.items()}
    if twice := [key for key in table if "-" in key and key.replace("-", "_") in table]:
        raise SettingsError(f"The key '{twice[0]}' is given twice, with dashes and with underscores. Remove one.")
    for key in result.keys() & _PATHS:
        value = result[key]
        several = key == "prices" and isinstance(value, list)
        result[key] = [_path(key, item, folder) for item in value] if several else _path(key, value, folder)
    for key in result.keys() & {"assets", "exclude"}:
        if isinstance(result[key], str) and (folder / result[key]).is_file():
            result[key] = str(folder / result[key])
    if "models" in result:
        result["models"] = [_model(model, folder) for model in listed(result["models"])]
    if "model" in result:
        result["model"] = _model(result["model"], folder)
    return result


def _path(key: str, value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not value.strip():
        raise SettingsError(f"{key} = {value!r} is not a path. Write one in quotes.")
    if re.search(r"[\0-\x1f]", value):  # TOML reads the \t of "data\ticks" as a tab
        raise SettingsError(f"{key} = {value!r} holds a control character. {_WINDOWS_PATHS}")
    return value if "://" in value else str(folder / Path(value).expanduser())


def _model(model: Any, folder: Path) -> Any:
    if isinstance(model, dict):
        return {key: _model(value, folder) if key == "model" else value for key, value in model.items()}
    return str(folder / model) if isinstance(model, str) and ".py:" in model else model
