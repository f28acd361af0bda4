"""A backtest's results as one long table of means, counts and p-values."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.scoring.comparison import Rank
from svito_dist.scoring.evaluation import Evaluation, evaluations
from svito_dist.scoring.losses import DAYS_A_YEAR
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
        (model, scores.origin, exposure, metric, value)
        for scores in evaluations(results)
        for model, exposure, metric, value in _rows(scores)
        if not math.isnan(value)
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def mean_losses(scores: Evaluation) -> xr.DataArray:
    """(model, metric)"""
    return _mean(scores.common["loss"])


def portfolio_figures(scores: Evaluation) -> xr.Dataset:
    """One (model, exposure) variable for each figure that the cube allows."""
    days = scores.common
    averaged = ["risk", "predicted_risk", "gross_exposure", "effective_assets", "unscored_weight", "turnover", "cost"]
    figures = {name: _mean(days[name]) for name in averaged}
    figures["realized_to_predicted"] = _mean(days["risk"] / days["predicted_risk"])
    return xr.Dataset(figures | _return_figures(scores.returns["portfolio_return"], scores))


def yardstick_figures(scores: Evaluation) -> xr.Dataset:
    """The figures of the equal-weight portfolio over the same days, as scalars."""
    days = scores.common
    figures = {name: _mean(days[f"equal_weight_{name}"]) for name in ["risk", "turnover", "cost"]}
    return xr.Dataset(figures | _return_figures(scores.returns["equal_weight_return"], scores))


def day_counts(scores: Evaluation) -> xr.Dataset:
    """One (model,) variable for each count. These cover all days after the origin, compared or not."""
    status = scores.forecasts["status"]
    return xr.Dataset(
        {
            "days": xr.ones_like(status, dtype=int).sum("day"),
            "days_compared": status["model"].isin(scores.models) * scores.n_days,
            "days_repaired": (status == "repaired").sum("day"),
            "days_fell_back": (status == "fell back").sum("day"),
            "days_failed": (status == "failed").sum("day"),
            "solver_fallbacks": scores.forecasts["solver_fallbacks"].sum("day"),
        }
    )


def volatility_name(scores: Evaluation) -> str:
    """Returns that lack the night must not pass for close to close."""
    return "close_to_close_volatility" if scores.forecasts.attrs["has_overnight"] else "open_to_close_volatility"


def summary_csv(summary: pd.DataFrame) -> str:
    """The table as CSV. A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    names = summary["model"].map(as_text)
    return summary.assign(model=names).to_csv(index=False, float_format="%.10g", lineterminator="\r\n")


def _mean(values: xr.DataArray) -> xr.DataArray:
    """NaN if any day lacks a value, since skipping it would break the rule of the same days for all."""
    return values.sum("day", skipna=False) / (values.sizes["day"] or np.nan)


def _return_figures(returns: xr.DataArray, scores: Evaluation) -> dict[str, xr.DataArray]:
    if not scores.forecasts.attrs["has_returns"] or scores.n_days < 2:
        return {}
    axis = returns.get_axis_num("day")
    wealth = (1.0 + returns).clip(min=0.0).cumprod("day", skipna=False)
    peak = np.maximum(np.maximum.accumulate(wealth.values, axis=axis), 1.0)
    return {
        "annual_return": DAYS_A_YEAR * _mean(returns),
        volatility_name(scores): math.sqrt(DAYS_A_YEAR) * returns.std("day", ddof=1, skipna=False),
        "max_drawdown": (1.0 - wealth / peak).max("day", skipna=False),
    }


def _rows(scores: Evaluation) -> Iterator[_Row]:
    for (model, metric), value in mean_losses(scores).to_series().items():
        yield model, math.nan, metric, value
    for metric, figure in portfolio_figures(scores).items():
        for (model, exposure), value in figure.to_series().items():
            yield model, exposure, str(metric), value
    for metric, figure in yardstick_figures(scores).items():
        yield EQUAL_WEIGHT, 1.0, str(metric), float(figure)
    for metric, figure in day_counts(scores).items():
        for model, value in figure.to_series().items():
            yield model, math.nan, str(metric), value
    if len(scores.models) > 1:
        yield from _test_rows("qlike", math.nan, scores.by_qlike)
        for exposure in scores.exposures:
            yield from _test_rows("variance", exposure, scores.by_variance(exposure))


def _test_rows(loss: str, exposure: float, ranks: Sequence[Rank]) -> Iterator[_Row]:
    for rank in ranks:
        yield rank.model, exposure, f"{loss}_dm_pvalue", rank.pairwise_p
        yield rank.model, exposure, f"{loss}_dm_holm_pvalue", rank.adjusted_p
        yield rank.model, exposure, f"{loss}_mcs_pvalue", rank.set_p
