"""Tomorrow's covariance and weights, and the fitted model behind them."""

import datetime as dt
import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.api.datasets import Cube, read_cube
from svito_dist.api.forecast_files import FORECAST_FILES, write_forecast
from svito_dist.api.keywords import keywords
from svito_dist.backtesting.book import Trading
from svito_dist.backtesting.holdings import Holdings
from svito_dist.backtesting.screens import thin_holdings
from svito_dist.backtesting.selection import described
from svito_dist.config.backtest import ForecastSettings
from svito_dist.config.base import PathLike
from svito_dist.config.compute import Compute
from svito_dist.covariance.forms import Covariance
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, SettingsError
from svito_dist.history.day import Period
from svito_dist.models.sv_poet import SvPoetFit
from svito_dist.pipelines.backtest.next_day import NextDay, last_prediction, outlook
from svito_dist.pipelines.risk.plan import current_row, returns_since, weights_warnings
from svito_dist.prices.names import unmatched_message
from svito_dist.prices.weights import read_weights
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import plain
from svito_dist.version import __version__

log = logging.getLogger(__name__)


@keywords(ForecastSettings, Compute)
def forecast(
    cube: Cube,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    model: Any = None,
    exposure: float = 1.0,
    calibration_days: int = 60,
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
    holdings: PathLike | Mapping[str, float] | pd.Series | pd.DataFrame | xr.DataArray | None = None,
    book_value: float | None = None,
    trade_rate: float | None = None,
    max_turnover: float | None = None,
    covariance: bool = True,
    factor_format: Literal["csv", "parquet"] = "csv",
    encoding: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.DataArray:
    """The (asset_i, asset_j) covariance of the return over the horizon that follows the cube's last whole day.

    It is what a backtest would forecast, and is lazy if `covariance` is False. Its coordinate `weights` is the
    portfolio to hold. Its attributes give the day, the predicted risk, any repair, the assets left out and, with
    `holdings`, the `trades`. Close to close the risk is calibrated, and the matrix is not.

    Args:
        cube: A path, or the Dataset from `build_cube` or `open_cube`, also after `.sel()` on days or assets.
        out: A folder for the weights, the trades, the matrix and its factor form.
        overwrite: Replace a forecast that was made from another cube or with other settings.
    """
    arguments = dict(locals())
    compute, settings = Compute.among(arguments), ForecastSettings.among(arguments)
    earlier_days = settings.calibration_days if settings.period == "close-to-close" else 0
    request = NextDay.of(read_cube(cube), settings.chosen_model, settings, earlier_days)
    study, reader, [spec] = request.study, request.study.cube, request.study.models
    chosen = described(reader, settings, without={"model", "holdings"}) | {"model": spec.label, **spec.description}
    made_from = {"cube": str(reader.location), "settings": plain(chosen)}
    if out is not None and not overwrite:
        FORECAST_FILES.check_replaceable(Location.of(out), made_from, {**ForecastSettings.defaults(), **spec.defaults})
    held, doubts = _holdings(reader, settings, request.dates[-1])

    found = outlook(request, Trading.of(reader, settings, (settings.exposure,)), held, compute)
    prediction, names = found.prediction, np.array(reader.assets, dtype=object)[request.assets]
    left_out = request.left_out
    weights = np.zeros(len(reader.assets))
    weights[request.assets] = found.weights
    warnings = [*request.warnings(), *thin_holdings(reader, {len(reader.days): weights}, study.in_its_year(settings))]
    warnings += doubts
    if prediction.reason:
        warnings.append(f"The forecast for {request.dates[-1]} is marked '{prediction.status}': {prediction.reason}.")
    if left_out:
        warnings.append(f"{len(left_out)} of {len(reader.assets)} assets are left out of the forecast.")
    if found.limits_first:
        warnings.append("A limit, cash to invest or an asset that must be sold forces more trading than was asked for.")
    for warning in warnings:
        log.warning("%s", warning)
    attrs = {
        "day": str(request.dates[-1]),
        "last_day_seen": str(reader.days[-1]),
        "period": study.period,
        "horizon": study.horizon,
        "days_a_year": study.days_a_year,
        **found.risk,
        "calibration_days": len(request.days) - 1,
        "status": prediction.status,
        "reason": prediction.reason,
        "left_out": left_out,
        "partial_days_skipped": request.skipped.astype(str).tolist(),
        "warnings": warnings,
        "version": __version__,
        **made_from,
    }
    if held is not None:
        change = pd.Series(found.weights, names).sub(pd.Series(held, dtype=float), fill_value=0)
        trades = change[change.abs() > 1e-12]
        attrs |= {"trades": trades.to_dict(), "turnover": float(trades.abs().sum()), "limits_first": found.limits_first}
    whole = request.required(prediction).scaled(study.horizon)
    result = xr.DataArray(
        whole.matrix() if settings.covariance else _lazy_matrix(whole),
        name="covariance",
        dims=("asset_i", "asset_j"),
        coords={"asset_i": names, "asset_j": names, "weights": ("asset_i", found.weights)},
        attrs=attrs,
    )
    if out is not None:
        write_forecast(Location.of(out), result, whole, held, settings)
    return result


@keywords(ForecastSettings, Compute)
def fit(
    cube: Cube,
    *,
    model: Any = "sv-poet",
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
    exposure: float = 1.0,
    encoding: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.Dataset:
    """SV-POET as fitted to the window that ends with the cube's last whole day. Limits on portfolios change nothing.

    Holds `loadings`, `factor_covariance` by day, `beta0`, `beta` by lag and the sparse `residual`. The attributes are
    `log_likelihood`, `converged` and `stationary`.

    Args:
        cube: A path, or the Dataset from `build_cube` or `open_cube`, also after `.sel()` on days or assets.
    """
    arguments = dict(locals())
    compute, settings = Compute.among(arguments), ForecastSettings.among(arguments)
    request = NextDay.of(read_cube(cube), model or "sv-poet", settings)
    [prediction] = request.map(last_prediction, compute)
    request.required(prediction)
    found, reader = prediction.fit, request.study.cube
    if not isinstance(found, SvPoetFit):
        raise SettingsError(f"'{request.study.models[0].label}' has no fit to inspect. Use sv-poet or sv-poet-lse.")
    names, dynamics = np.array(reader.assets, dtype=object)[request.assets], found.dynamics
    return xr.Dataset(
        {
            "loadings": (("asset", "factor"), found.loadings),
            "factor_covariance": (("day", "factor_i", "factor_j"), found.factor_covariances),
            "beta0": ("entry", dynamics.beta0),
            "beta": (("lag", "entry", "lagged_entry"), dynamics.betas),
            "residual": (("asset_i", "asset_j"), found.residual),
        },
        coords={
            **dict.fromkeys(("asset", "asset_i", "asset_j"), names),
            "day": reader.days[-len(found.factor_covariances) :].astype("datetime64[ns]"),
            "lag": np.arange(1, len(dynamics.betas) + 1),
        },
        attrs={
            "log_likelihood": dynamics.log_likelihood,
            "converged": dynamics.converged,
            "stationary": dynamics.stationary,
        },
    )


def _holdings(
    cube: CubeReader, settings: ForecastSettings, day: np.datetime64
) -> tuple[dict[str, float] | None, list[str]]:
    """The weights held on `day`, and warnings. An unknown name is refused: misspelt, it would be sold and bought."""
    if settings.holdings is None:
        return None, []
    known = cube.manifest.layout.assets
    table = read_weights(
        settings.holdings, known, book_value=settings.book_value, options=settings.text_options, what="holdings"
    )
    row = current_row(table, day)
    held = replace(table, dates=table.dates[: row + 1], values=table.values[: row + 1]).latest
    if message := unmatched_message(held, known, "the holdings"):
        share = sum(abs(held[name]) for name in held.keys() - set(known))
        raise DataError(
            f"{message} They are {share:.1%} of the book. Correct them, or remove them to count them as cash."
        )
    if len(table.dates) > 1 and held:
        # A holding that the settings leave out is sold, but has moved with its price until then.
        whole = replace(cube, columns=None)
        dates, returns = returns_since(whole, int(np.searchsorted(cube.days, table.dates[row])), day)
        book = Holdings.of(table, whole.assets, dates, returns, {}, proxy={}, leave_out=False)
        held = replace(table, dates=dates, values=book.weights).latest
    return held, weights_warnings(table, cube)


def _lazy_matrix(covariance: Covariance) -> Any:
    import dask
    import dask.array as da

    return da.from_delayed(dask.delayed(lambda: covariance.matrix())(), (len(covariance),) * 2, float)
