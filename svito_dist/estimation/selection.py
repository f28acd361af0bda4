"""Choose the numbers of factors and lags from the window."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from svito_dist.arrays import Floats
from svito_dist.estimation.dynamics import Regression, days_needed, vech
from svito_dist.history.history import History

Count = Annotated[int, Field(ge=1)] | Literal["auto"]
Criterion = Literal["aic", "bic"]

_MAX_FACTORS = 30
_MAX_LAGS = 5


def choose_factors(history: History, wanted: Count, most: int | None = None) -> tuple[int, tuple[str, ...]]:
    """The number of factors to use, and a note if the universe is too small for the number that was asked for.

    `most` bounds the rank rule's answer by what the window can fit.
    """
    room = max(1, history.n_assets - 1)
    if wanted == "auto":
        found = history.shared("rank rule", lambda: rank_rule(history))
        return max(1, min(found, room, most or room)), ()
    if wanted > room:
        return room, (f"too few assets for {wanted} factors",)
    return wanted, ()


def rank_rule(history: History) -> int:
    """The paper's argmin_j sum_k (lambda_kj / p + j c_k (sqrt(log p / sqrt(m)) + log p / p)^0.5) - 1.

    c_k is 0.02 times the day's 30th eigenvalue, or the one at half its rank where that comes sooner.
    """
    criterion = np.zeros(_MAX_FACTORS)
    depths = []
    for (values, n_assets), bars in zip(history.spectra(), history.bars, strict=True):
        if len(values) < 2:
            continue
        depth = min(_MAX_FACTORS, len(values) // 2)
        rate = np.sqrt(np.log(n_assets) / np.sqrt(max(bars, 1))) + np.log(n_assets) / n_assets
        criterion[: len(values)] += values[:_MAX_FACTORS] / n_assets
        criterion += np.arange(1, _MAX_FACTORS + 1) * 0.02 * values[depth - 1] * np.sqrt(rate)
        depths.append(depth)
    return int(np.argmin(criterion[: int(np.median(depths))])) if depths else 0


def factors_that_fit(n_days: int, n_lags: int) -> int:
    """The most factors for which the window has three days for each coefficient of an equation."""
    return max((r for r in range(1, _MAX_FACTORS + 1) if 3 * days_needed(r, n_lags) <= n_days), default=1)


def choose_lags(factor_covariances: Floats, criterion: Criterion) -> int:
    """The order, up to 5, with the lowest criterion of the least squares fit. All are fitted on the same days."""
    n_days, n_factors, _ = factor_covariances.shape
    longest = max((q for q in range(1, _MAX_LAGS + 1) if 3 * days_needed(n_factors, q) <= n_days), default=1)

    def score(n_lags: int) -> float:
        regression = Regression.of(factor_covariances[longest - n_lags :], n_lags)
        coefficients = regression.least_squares()
        units = vech(np.sqrt(np.outer(regression.variances, regression.variances)))
        errors = (vech(regression.targets) - regression.regressors @ coefficients) * units
        penalty = 2.0 if criterion == "aic" else np.log(len(errors))
        return float(np.linalg.slogdet(errors.T @ errors)[1] + penalty * coefficients.size / len(errors))

    return min(range(1, longest + 1), key=score)
