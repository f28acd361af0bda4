"""Backtest a cube and report on it."""

import os
from collections.abc import Iterable
from typing import Any

import xarray as xr

from svito_dist.config.backtest import BacktestSettings
from svito_dist.config.compute import Compute
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.backtest.run import run_backtest
from svito_dist.report.page import write_report
from svito_dist.results.view import open_results
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked


def backtest(
    cube: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    models: Iterable[Any] | str | None = None,
    origins: Iterable[Any] | int | str | None = None,
    exposures: Iterable[float] | float | str | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Forecast each day after the earliest origin from the days before it, and score the forecasts and portfolios.

    Writes results.zarr, summary.csv and report.html into `out`, and returns the results. `settings` are the other
    flags of `svito backtest`: window, factors, lags, lag_criterion, threshold, min_history, membership, max_weight,
    sector_limit, rebalance, cost, target, and workers, scheduler or cluster. Calling it again computes only the days
    that are missing or whose data has changed. Results made with other settings are refused, unless `overwrite`.
    """
    compute = take_compute(settings)
    plan = Plan.of(
        cube, BacktestSettings.parse(settings | {"models": models, "origins": origins, "exposures": exposures})
    )
    location = Location.of(out)
    with locked(location):
        run_backtest(plan, location, compute, overwrite)
        write_report(location)
    return open_results(out)


def take_compute(settings: dict[str, Any]) -> Compute:
    """Remove the settings that say where to run, and return them."""
    return Compute.parse({key: settings.pop(key, None) for key in Compute.model_fields})
