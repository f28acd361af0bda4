"""Backtest a cube and report on it."""

import datetime as dt
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import pandas as pd
import xarray as xr

from svito_dist.api.datasets import Cube, read_cube
from svito_dist.api.keywords import keywords
from svito_dist.config.backtest import DEFAULT_EXPOSURES, BacktestSettings
from svito_dist.config.base import PathLike
from svito_dist.config.compute import Compute
from svito_dist.history.day import Period
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.backtest.run import run_backtest
from svito_dist.report.page import write_report
from svito_dist.results.view import open_results
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked


@keywords(BacktestSettings, Compute)
def backtest(
    cube: Cube,
    out: PathLike,
    *,
    overwrite: bool = False,
    models: Iterable[Any] | str | None = None,
    origins: Iterable[int | dt.date | str] | int | dt.date | str | None = None,
    exposures: Iterable[float] | float | str = DEFAULT_EXPOSURES,
    target: PathLike | None = None,
    period: Period = "open-to-close",
    horizon: int = 1,
    days_a_year: float | None = None,
    end: dt.date | str | None = None,
    factors: int | Literal["auto"] = 3,
    lags: int | Literal["auto"] = 1,
    lag_criterion: Literal["aic", "bic"] = "bic",
    threshold: Literal["sector", "soft", "hard"] | None = None,
    window: int | Literal["expanding"] = "expanding",
    min_history: int = 22,
    assets: Iterable[str] | PathLike | None = None,
    exclude: Iterable[str] | PathLike | None = None,
    membership: PathLike | Mapping[Any, Any] | pd.Series | pd.DataFrame | None = None,
    top: int | None = None,
    min_value: float | None = None,
    min_price: float | None = None,
    max_stale: float | None = None,
    min_volatility: float | None = None,
    max_weight: float | None = None,
    sector_limit: float | Mapping[str, float] | str | None = None,
    rebalance: int | None = None,
    trade_rate: Iterable[float] | float | str | None = None,
    max_turnover: Iterable[float] | float | str | None = None,
    cost: float = 0.0,
    encoding: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.Dataset:
    """Forecast each day after the earliest origin from the days before it, and score the forecasts and portfolios.

    Returns the results. Calling it again computes only what is new or has changed: more days, another model, exposure,
    origin or cost.

    Args:
        cube: A path, or the Dataset from `build_cube` or `open_cube`, also after `.sel()` on days or assets.
        out: The folder that gets results.zarr, summary.csv and report.html.
        overwrite: Replace results that were made with other settings.
    """
    arguments = dict(locals())
    compute, settings = Compute.among(arguments), BacktestSettings.among(arguments)
    plan, location = Plan.of(read_cube(cube), settings), Location.of(out)
    with locked(location):
        run_backtest(plan, location, compute, overwrite)
        write_report(location)
    return open_results(out)
