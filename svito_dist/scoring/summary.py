"""A backtest's results as one long table of means, counts and p-values."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.scoring.comparison import Standing
from svito_dist.scoring.losses import DAYS_A_YEAR
from svito_dist.scoring.period import Period, periods
from svito_dist.scoring.spreadsheet import as_text

EQUAL_WEIGHT = "equal-weight"
COLUMNS = ["model", "origin", "exposure", "metric", "value"]

_Row = tuple[str, float, str, float]
"""(model, exposure, metric, value)"""


def summarize(results: xr.Dataset) -> pd.DataFrame:
    """Columns model, origin, exposure, metric and value. Exposure is NaN for what does not depend on it.

    Within an origin every mean is over the same days for all models. A figure that does not exist has no row.
    """
    rows = [
        (model, period.origin, exposure, metric, value)
        for period in periods(results)
        for model, exposure, metric, value in _rows(period)
        if not math.isnan(value)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def mean_losses(period: Period) -> xr.DataArray:
    """(model, metric)"""
    return _mean(period.common["loss"])


def portfolio_figures(period: Period) -> xr.Dataset:
    """One (model, exposure) variable for each figure that the cube allows."""
    days = period.common
    averaged = ["risk", "predicted_risk", "gross_exposure", "effective_assets", "unscored_weight", "turnover", "cost"]
    figures = {name: _mean(days[name]) for name in averaged}
    figures["realized_to_predicted"] = _mean(days["risk"] / days["predicted_risk"])
    return xr.Dataset(figures | _return_figures(period.returns["portfolio_return"], period))


def yardstick_figures(period: Period) -> xr.Dataset:
    """The figures of the equal-weight portfolio over the same days, as scalars."""
    days = period.common
    figures = {name: _mean(days[f"equal_weight_{name}"]) for name in ["risk", "turnover", "cost"]}
    return xr.Dataset(figures | _return_figures(period.returns["equal_weight_return"], period))


def day_counts(period: Period) -> xr.Dataset:
    """One (model,) variable for each count. These cover all days after the origin, compared or not."""
    status = period.forecasts["status"]
    return xr.Dataset(
        {
            "days": xr.ones_like(status, dtype=int).sum("day"),
            "days_compared": status["model"].isin(period.models) * period.n_days,
            "days_repaired": (status == "repaired").sum("day"),
            "days_fell_back": (status == "fell back").sum("day"),
            "days_failed": (status == "failed").sum("day"),
            "solver_fallbacks": period.forecasts["solver_fallbacks"].sum("day"),
        }
    )


def volatility_name(period: Period) -> str:
    """Returns that lack the night must not pass for close to close."""
    return "close_to_close_volatility" if period.forecasts.attrs["has_overnight"] else "open_to_close_volatility"


def summary_csv(summary: pd.DataFrame) -> str:
    """The table as CSV. A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    names = summary["model"].map(as_text)
    return summary.assign(model=names).to_csv(index=False, float_format="%.10g", lineterminator="\r\n")


def _mean(values: xr.DataArray) -> xr.DataArray:
    """NaN if any day lacks a value, since skipping it would break the rule of the same days for all."""
    return values.sum("day", skipna=False) / (values.sizes["day"] or np.nan)


def _return_figures(returns: xr.DataArray, period: Period) -> dict[str, xr.DataArray]:
    if not period.forecasts.attrs["has_returns"] or period.n_days < 2:
        return {}
    axis = returns.get_axis_num("day")
    wealth = (1.0 + returns).clip(min=0.0).cumprod("day", skipna=False)
    peak = np.maximum(np.maximum.accumulate(wealth.values, axis=axis), 1.0)
    return {
        "annual_return": DAYS_A_YEAR * _mean(returns),
        volatility_name(period): math.sqrt(DAYS_A_YEAR) * returns.std("day", ddof=1, skipna=False),
        "max_drawdown": (1.0 - wealth / peak).max("day", skipna=False),
    }


def _rows(period: Period) -> Iterator[_Row]:
    for (model, metric), value in mean_losses(period).to_series().items():
        yield model, math.nan, metric, value
    for metric, figure in portfolio_figures(period).items():
        for (model, exposure), value in figure.to_series().items():
            yield model, exposure, str(metric), value
    for metric, figure in yardstick_figures(period).items():
        yield EQUAL_WEIGHT, 1.0, str(metric), float(figure)
    for metric, figure in day_counts(period).items():
        for model, value in figure.to_series().items():
            yield model, math.nan, str(metric), value
    if len(period.models) > 1:
        yield from _test_rows("qlike", math.nan, period.by_qlike)
        for exposure in period.exposures:
            yield from _test_rows("variance", exposure, period.by_variance(exposure))


def _test_rows(loss: str, exposure: float, standings: Sequence[Standing]) -> Iterator[_Row]:
    for standing in standings:
        yield standing.model, exposure, f"{loss}_dm_pvalue", standing.pairwise_p
        yield standing.model, exposure, f"{loss}_dm_holm_pvalue", standing.adjusted_p
        yield standing.model, exposure, f"{loss}_mcs_pvalue", standing.set_p
