"""The files that `forecast` writes."""

import io
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from svito_dist.api.daily_files import DailyFiles
from svito_dist.config.backtest import ForecastSettings
from svito_dist.covariance.forms import Covariance
from svito_dist.scoring.spreadsheet import as_text
from svito_dist.storage.location import Location

log = logging.getLogger(__name__)

_FACTOR_FORM = ("loadings", "factor_covariance", "specific_variances", "residual_covariances")
_TABLES = (
    "weights.csv",
    "covariance.csv",
    "trades.csv",
    *(f"{name}.{ending}" for name in _FACTOR_FORM for ending in ("csv", "parquet")),
)
#: These may differ from one evening to the next.
_PASSING = {"start", "end", "book_value", "trade_rate", "max_turnover", "rebalance", "covariance", "factor_format"}
FORECAST_FILES = DailyFiles("forecast", "forecast.json", _TABLES, _PASSING)


def write_forecast(
    out: Location,
    result: xr.DataArray,
    covariance: Covariance,
    held: Mapping[str, float] | None,
    settings: ForecastSettings,
) -> None:
    names = pd.Index(result["asset_i"].values, name="asset")
    weights = pd.Series(result["weights"].values, names)
    tables = {"weights.csv": pd.DataFrame({"weight": weights, "day": result.attrs["day"]})}
    if held is not None:
        tables["trades.csv"] = _trades(weights, held, result.attrs, settings.book_value)
    tables |= {f"{name}.{settings.factor_format}": table for name, table in _factor_form(covariance, names).items()}
    if settings.covariance:
        tables["covariance.csv"] = pd.DataFrame(result.values, names, names.rename(None), copy=False)
    contents = ((name, _encoded(name, table)) for name, table in tables.items())
    FORECAST_FILES.write(out, result.attrs | {"files": list(tables)}, contents)


def _encoded(name: str, table: pd.DataFrame) -> bytes:
    content = io.BytesIO()
    if name.endswith(".csv"):
        table.rename(index=as_text, columns=as_text).to_csv(content)
    else:
        table.to_parquet(content)
    return content.getvalue()


def _trades(
    weights: pd.Series, held: Mapping[str, float], attrs: Mapping[str, Any], value: float | None
) -> pd.DataFrame:
    """A row for each asset that is held before or after, the largest trade first."""
    columns = {
        "held": pd.Series(held, dtype=float),
        "weight": weights,
        "trade": pd.Series(attrs["trades"], dtype=float),
    }
    table = pd.DataFrame(columns).fillna(0.0).rename_axis("asset")
    table = table[(table != 0).any(axis=1)].sort_values("trade", key=abs, ascending=False, kind="stable")
    return table.assign(**{"amount": table["trade"] * value} if value else {}, day=attrs["day"])


def _factor_form(covariance: Covariance, names: pd.Index) -> dict[str, pd.DataFrame]:
    """Tables that add up to the matrix exactly. There are none if its residual is dense."""
    residual = covariance.residual
    if isinstance(residual, np.ndarray):
        log.info("This model's residual is dense, so it has no factor form to write. hybrid has one.")
        return {}
    factors = pd.Index([f"factor {number + 1}" for number in range(covariance.loadings.shape[1])], name="factor")
    tables = {
        "loadings": pd.DataFrame(covariance.loadings, names, factors.rename(None)),
        "factor_covariance": pd.DataFrame(covariance.factor_covariance, factors, factors.rename(None)),
        "specific_variances": pd.DataFrame({"specific_variance": residual.variances}, names),
    }
    pairs = sparse.triu(residual.to_sparse(), 1, "coo")
    pairs.eliminate_zeros()
    if pairs.nnz:
        log.info("The residual is not diagonal: the factor form needs residual_covariances too.")
        index = pd.MultiIndex.from_arrays([names[pairs.row], names[pairs.col]], names=["asset_i", "asset_j"])
        tables["residual_covariances"] = pd.DataFrame({"covariance": pairs.data}, index)
    return tables
