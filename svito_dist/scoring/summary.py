"""A backtest's results as one long table of means, counts and p-values."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from functools import lru_cache

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.scoring.calibration import compound
from svito_dist.scoring.comparison import Rank
from svito_dist.scoring.evaluation import Evaluation, evaluations
from svito_dist.scoring.spreadsheet import as_text

EQUAL_WEIGHT = "equal-weight"
COLUMNS = ["model", "origin", "exposure", "metric", "value"]
BASIS_POINTS = (5, 20)
"""The costs at which every portfolio's trading is priced, whatever the study charged."""

_AVERAGED = ["risk", "predicted_risk", "gross_exposure", "effective_assets", "unscored_weight"]
_CALIBRATED = ["raw_predicted_risk", "value_at_risk", "expected_shortfall"]

_Row = tuple[str, float, str, float]
"""(model, exposure, metric, value)"""


def summarize(results: xr.Dataset) -> pd.DataFrame:
    """Columns model, origin, exposure, metric and value. Exposure is NaN for what does not depend on it.

    A study with several trade rates or budgets has a column trading too, which is blank in the same way.
    Within an origin every mean is over the same days for all models. A figure that does not exist has no row.
    """
    rows = [
        (model, scores.origin, exposure, trading, metric, value)
        for scores in evaluations(results)
        for trading, found in [
            (None, _forecast_rows(scores)),
            *((rule.trading, _portfolio_rows(rule)) for rule in scores.by_trading),
        ]
        for model, exposure, metric, value in found
        if not math.isnan(value)
    ]
    summary = pd.DataFrame(rows, columns=[*COLUMNS[:3], "trading", *COLUMNS[3:]])
    return summary if "trading" in results.dims else summary[COLUMNS]


def mean_losses(scores: Evaluation) -> xr.DataArray:
    """(model, metric)"""
    return _mean(scores.common["loss"])


@lru_cache(maxsize=4)  # Most sections of the report ask for them.
def portfolio_figures(scores: Evaluation) -> xr.Dataset:
    """One (model, exposure) variable for each figure that the cube allows."""
    days = scores.common
    figures = {name: _mean(days[name]) for name in [*_AVERAGED, *_CALIBRATED] if name in days}
    figures["realized_to_predicted"] = _mean(days["risk"] / days["predicted_risk"])
    if "limits_first" in days:
        figures["days_limits_first"] = (scores.forecasts["limits_first"].sel(model=scores.models) > 0).sum("day")
    return xr.Dataset(figures | _trading_figures(scores, "portfolio_return", ""))


@lru_cache(maxsize=4)
def yardstick_figures(scores: Evaluation) -> xr.Dataset:
    """The figures of the equal-weight portfolio over the same days, as scalars."""
    figures = _trading_figures(scores, "equal_weight_return", "equal_weight_")
    return xr.Dataset({"risk": _mean(scores.common["equal_weight_risk"]), **figures})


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
    return "close_to_close_volatility" if scores.has_nights else "open_to_close_volatility"


def summary_csv(summary: pd.DataFrame) -> str:
    """The table as CSV. A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    names = summary["model"].map(as_text)
    return summary.assign(model=names).to_csv(index=False, float_format="%.10g", lineterminator="\r\n")


def _mean(values: xr.DataArray) -> xr.DataArray:
    """NaN if any day lacks a value, since skipping it would break the rule of the same days for all."""
    return values.sum("day", skipna=False) / (values.sizes["day"] or np.nan)


def _trading_figures(scores: Evaluation, return_name: str, prefix: str) -> dict[str, xr.DataArray]:
    year = scores.days_a_year
    figures = {name: _mean(scores.held[prefix + name]) for name in ("turnover", "cost")}
    figures |= {f"annual_cost_at_{points}bp": year * points * 1e-4 * figures["turnover"] for points in BASIS_POINTS}
    if not scores.has_returns:
        return figures
    returns, cost, turnover = (scores.returns[name] for name in (return_name, f"{prefix}cost", f"{prefix}turnover"))
    wealth = (1.0 + returns).clip(min=0.0).cumprod("day", skipna=False)
    peak = np.maximum(np.maximum.accumulate(wealth.values, axis=returns.get_axis_num("day")), 1.0)
    figures |= {
        "annual_return": year * _mean(returns),
        volatility_name(scores): math.sqrt(year) * returns.std("day", ddof=1, skipna=False),
        "max_drawdown": (1.0 - wealth / peak).max("day", skipna=False),
        "worst_day": returns.min("day"),
    }
    for points in BASIS_POINTS:
        figures[f"annual_return_at_{points}bp"] = year * _mean(returns + cost - points * 1e-4 * turnover)
    if scores.horizon > 1:
        daily = returns.transpose("day", ...)
        periods = daily.copy(data=compound(daily.values, scores.horizon)).isel(day=~scores.unfinished)
        figures["horizon_volatility"] = (year / scores.horizon * _mean(periods**2)) ** 0.5
    return figures


def _forecast_rows(scores: Evaluation) -> Iterator[_Row]:
    for (model, metric), value in mean_losses(scores).to_series().items():
        yield model, math.nan, metric, value
    for metric, figure in yardstick_figures(scores).items():
        yield EQUAL_WEIGHT, 1.0, str(metric), float(figure)
    for metric, figure in day_counts(scores).items():
        for model, value in figure.to_series().items():
            yield model, math.nan, str(metric), value
    if len(scores.models) > 1:
        for metric in dict.fromkeys(["qlike", scores.accuracy]):
            yield from _test_rows(metric, math.nan, scores.by_loss(metric))


def _portfolio_rows(scores: Evaluation) -> Iterator[_Row]:
    for metric, figure in portfolio_figures(scores).items():
        for (model, exposure), value in figure.to_series().items():
            yield model, exposure, str(metric), value
    for exposure in scores.exposures:
        for model in scores.models if scores.has_returns else ():
            yield from ((model, exposure, *entry) for entry in asdict(scores.track_record(model, exposure)).items())
        if len(scores.models) > 1:
            yield from _test_rows("variance", exposure, scores.by_variance(exposure))
            if scores.has_returns:
                yield from _test_rows("volatility", exposure, scores.by_volatility(exposure))


def _test_rows(loss: str, exposure: float, ranks: Sequence[Rank]) -> Iterator[_Row]:
    for rank in ranks:
        yield rank.model, exposure, f"{loss}_dm_pvalue", rank.pairwise_p
        yield rank.model, exposure, f"{loss}_dm_holm_pvalue", rank.adjusted_p
        yield rank.model, exposure, f"{loss}_mcs_pvalue", rank.set_p
