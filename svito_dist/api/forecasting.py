"""Tomorrow's covariance and weights, and the fitted model behind them."""

import io
import json
import logging
import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.api.backtesting import take_compute
from svito_dist.backtesting.universe import Standing
from svito_dist.config.backtest import ForecastSettings
from svito_dist.errors import StoreError
from svito_dist.pipelines.backtest.next_day import NextDay, fitted, outlook
from svito_dist.scoring.losses import DAYS_A_YEAR, annualised
from svito_dist.scoring.spreadsheet import as_text
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked
from svito_dist.storage.metadata import plain
from svito_dist.version import __version__

log = logging.getLogger(__name__)

_DESCRIPTION = "forecast.json"
_TABLES = ("weights.csv", "covariance.csv")


def forecast(
    cube: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    model: Any = None,
    exposure: float | None = None,
    overwrite: bool = False,
    **settings: Any,
) -> xr.DataArray:
    """The (asset_i, asset_j) covariance of the trading day after the cube's last, as the backtest would forecast it.

    Its coordinate `weights` is the minimum-variance portfolio at `exposure` (default 1, long only). Its attributes
    hold the day, the predicted risk, any repair, and the assets left out. `model` defaults to blend, and `settings`
    are those of `backtest` that decide a single day. With `out`, CSV files are written there too.
    """
    compute = take_compute(settings)
    chosen = ForecastSettings.parse(settings | {"model": model, "exposure": exposure})
    request = NextDay.of(cube, chosen)
    [entry], reader = request.study.entries, request.study.cube
    described = plain(chosen.model_dump(mode="json", exclude={"model"}) | {"model": entry.label, **entry.description})
    made_from = {"cube": str(reader.location), "settings": described}
    if out is not None and not overwrite:
        _refuse_other(Location.of(out), made_from)

    found = request.compute(outlook, compute)
    names = np.array(reader.assets, dtype=object)
    left_out = {
        asset: Standing(standing).name.lower().replace("_", " ")
        for asset, standing in zip(reader.assets, request.standings, strict=True)
        if standing != Standing.ELIGIBLE
    }
    if found.reason:
        log.warning("The forecast for %s is marked '%s': %s.", request.date, found.status, found.reason)
    if left_out:
        log.warning("%d of %d assets are left out of the forecast.", len(left_out), len(names))
    result = xr.DataArray(
        found.covariance,
        name="covariance",
        dims=("asset_i", "asset_j"),
        coords={
            "asset_i": names[request.assets],
            "asset_j": names[request.assets],
            "weights": ("asset_i", found.weights),
        },
        attrs={
            "day": str(request.date),
            "last_day_seen": str(reader.days[-1]),
            "predicted_risk": float(annualised(found.weights @ found.covariance @ found.weights, DAYS_A_YEAR)),
            "status": found.status,
            "reason": found.reason,
            "left_out": left_out,
            "version": __version__,
            **made_from,
        },
    )
    if out is not None:
        _write(result, Location.of(out))
    return result


def fit(cube: str | os.PathLike[str], *, model: Any = "sv-poet", **settings: Any) -> xr.Dataset:
    """SV-POET as fitted to the window that ends with the cube's last day. `settings` are those of `forecast`.

    Holds `loadings`, `factor_covariance` by day, `beta0`, `beta` by lag and the sparse `residual`. The attributes are
    `log_likelihood`, `converged` and `stationary`.
    """
    compute = take_compute(settings)
    request = NextDay.of(cube, ForecastSettings.parse(settings | {"model": model}))
    found, reader = request.compute(fitted, compute), request.study.cube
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


def _refuse_other(out: Location, made_from: dict[str, Any]) -> None:
    """A forecast replaces only an earlier one from the same cube and settings, as each evening's does."""
    if not any((out / name).exists() for name in (_DESCRIPTION, *_TABLES)):
        return
    try:
        stored = json.loads((out / _DESCRIPTION).read_bytes())
        same = all(stored[key] == value for key, value in made_from.items())
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        same = False
    if not same:
        raise StoreError(
            f"{out} holds a forecast from another cube or other settings. Choose another, or pass --overwrite."
        )
    log.info("Replacing the forecast for %s in %s.", stored.get("day"), out)


def _write(result: xr.DataArray, out: Location) -> None:
    names = pd.Index([as_text(name) for name in result["asset_i"].values], name="asset")
    weights = pd.DataFrame({"weight": result["weights"].values, "day": result.attrs["day"]}, index=names)
    with locked(out):
        # Old tables go first and the description next, so an interrupted write never pairs one day with another.
        for name in _TABLES:
            (out / name).withdraw()
        (out / _DESCRIPTION).write_bytes(json.dumps(result.attrs, indent=2).encode())
        for name, table in zip(_TABLES, (weights, pd.DataFrame(result.values, names, names.rename(None))), strict=True):
            content = io.BytesIO()
            table.to_csv(content)
            (out / name).write_bytes(content.getvalue())
