"""Run the stages of a study on one cluster."""

from typing import Any

import xarray as xr

from svito_dist.api.backtesting import backtest
from svito_dist.api.cubes import simulate
from svito_dist.api.forecasting import forecast
from svito_dist.api.keywords import keywords
from svito_dist.api.study_file import TRADING_RULES, Stages, read_study
from svito_dist.backtesting.model_specs import check_history, model_specs
from svito_dist.config.backtest import BacktestSettings, CommonSettings
from svito_dist.config.base import PathLike
from svito_dist.config.compute import Compute
from svito_dist.config.reading import ReadOptions
from svito_dist.config.simulation import SimulateSettings
from svito_dist.engine.executor import open_executor
from svito_dist.errors import DataError, SettingsError
from svito_dist.pipelines.cube.build import build_cube
from svito_dist.pipelines.importing import import_matrices
from svito_dist.prices.sources import find_sources
from svito_dist.storage.location import Location


@keywords(Compute)
def run_study(
    path: PathLike,
    *,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.Dataset:
    """Run a study file, and return its results. The keywords replace the file's keys of the same name.

    Args:
        path: A TOML file.
        out: The folder for all that the study makes.
        overwrite: Replace outputs that were made from other inputs or settings.
    """
    return run_stages(read_study(**locals()))


def run_stages(stages: Stages) -> xr.Dataset:
    _check_ahead(stages)
    out = Location.of(stages.out)
    tables: dict[str, dict[str, Any]] = {
        name: {**table, "overwrite": stages.overwrite} for name, table in stages.tables.items()
    }
    testing = tables["backtest"]
    cube = testing.pop("cube", str(out / "cube.zarr"))

    with open_executor(stages.compute):
        if "simulate" in tables:
            market = simulate(**{"out": str(out / "market"), **tables["simulate"]})
            sectors = market / "sectors.csv"
            found = {"prices": str(market / "prices"), "sectors": str(sectors) if sectors.exists() else None}
            hours = {} if tables["cube"].get("hours") else {"calendar": "XNYS"}
            tables["cube"] = found | hours | tables["cube"]
        for name, build in (("cube", build_cube), ("import", import_matrices)):
            if name in tables:
                cube = tables[name].setdefault("out", cube)
                build(**tables[name])
        if "target" in tables:
            testing["target"] = tables["target"].setdefault("out", str(out / "target.zarr"))
            unset: dict[str, Any] = {"projection": None, "paper_scale": None}
            build_cube(**tables["cube"] | unset | tables["target"])
        results = backtest(cube, stages.out, **testing)
        if "forecast" in tables:
            shared = CommonSettings.model_fields.keys() - (() if "holdings" in tables["forecast"] else TRADING_RULES)
            inherited = {key: value for key, value in testing.items() if key in shared}
            forecast(cube, **{"out": str(out / "forecast"), **inherited, **tables["forecast"]})
    return results


def _check_ahead(stages: Stages) -> None:
    """Find now the mistakes that a later stage would meet only after hours of the earlier ones."""
    tables = stages.tables
    for table in tables.values():
        for key in ("matrices", "sectors", "actions", "returns", "membership", "target", "holdings"):
            if isinstance(table.get(key), str) and not Location.of(table[key]).exists():
                raise DataError(f"{table[key]}, the study's `{key}`, does not exist. Check the path.")
    if "prices" in tables.get("cube", {}) and "simulate" not in tables:
        find_sources(tables["cube"]["prices"], ReadOptions.among(tables["cube"]))

    testing = BacktestSettings.among(tables["backtest"])
    counts = [origin for origin in testing.origins or () if isinstance(origin, int)]
    check_history(model_specs(testing.chosen_models, testing), min(counts, default=None), "Use a later origin.")
    if "simulate" in tables and max(counts, default=0) >= (days := SimulateSettings.among(tables["simulate"]).days):
        raise SettingsError(f"The origin {max(counts)} is at or past the end of the {days} simulated days.")
