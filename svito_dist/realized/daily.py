"""One day's returns in, the root of that day's covariance out."""

from functools import lru_cache

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.config.base import unknown_name
from svito_dist.errors import DataError, SettingsError
from svito_dist.realized.band import Band
from svito_dist.realized.estimators import kernel_bandwidth, krvm, msrvm, prvm, rc
from svito_dist.realized.roots import DailyRoot, exact_root, projected_root

__all__ = ["ESTIMATORS", "DailyRoot", "daily_root", "estimator_used", "max_rank", "weight_matrix"]

# Below these counts the windows are too short for the formula: its weights sum to 0.
_FEWEST_BARS = {"rc": 0, "prvm": 9, "msrvm": 4, "krvm": 0}
ESTIMATORS = tuple(_FEWEST_BARS)
#: An estimator's number rises when its results change, so that stored days are computed again.
REVISIONS = {"rc": 1, "prvm": 1, "msrvm": 1, "krvm": 1}
_LARGEST_COUNTED = 5000


def estimator_used(estimator: str, bars: int) -> str:
    """`estimator`, or rc on a day with too few bars for it. Callers count and show the days where they differ."""
    if estimator not in _FEWEST_BARS:
        raise SettingsError(unknown_name("estimator", estimator, ESTIMATORS))
    return estimator if bars >= _FEWEST_BARS[estimator] else "rc"


def weight_matrix(returns: Floats, estimator: str, *, paper_scale: bool = False, seconds_per_bar: float = 60.0) -> Band:
    """The W of `estimator` for this day."""
    bars = len(returns)
    match estimator_used(estimator, bars):
        case "prvm":
            return prvm(bars, paper_scale)
        case "msrvm":
            return msrvm(bars)
        case "krvm":
            return krvm(bars, kernel_bandwidth(returns, seconds_per_bar))
        case _:
            return rc(bars)


def daily_root(
    returns: Floats, estimator: str, *, project: bool = True, paper_scale: bool = False, seconds_per_bar: float = 60.0
) -> DailyRoot:
    """The root of R'WR for log returns R (bars, assets); with `project`, negative eigenvalues are set to 0.

    An asset whose returns are all 0 gets a column of exact zeros. The rank is at most `max_rank`.
    """
    returns = np.asarray(returns, dtype=float)
    bars, assets = returns.shape
    estimator = estimator_used(estimator, bars)
    squares = np.einsum("ti,ti->i", returns, returns)
    if not np.isfinite(squares).all():
        raise DataError("A day's returns hold NaN or infinity. Give 0 where an asset has no price.")
    moved = squares > 0
    if not moved.any():
        return DailyRoot(np.zeros((0, assets)), np.zeros(0))
    if not moved.all():
        returns = returns.compress(moved, axis=1)
    weights = weight_matrix(returns, estimator, paper_scale=paper_scale, seconds_per_bar=seconds_per_bar)
    if project and not weights.semidefinite:
        root = projected_root(returns, weights)[: max_rank(estimator, bars, assets)]
        sign = np.ones(len(root))
    else:
        root, sign = exact_root(returns, weights)
    if moved.all():
        return DailyRoot(np.ascontiguousarray(root), sign)
    padded = np.zeros((len(root), assets))
    padded[:, moved] = root
    return DailyRoot(padded, sign)


def max_rank(estimator: str, bars: int, assets: int, *, project: bool = True) -> int:
    """An upper bound on the rows of `daily_root`: R'WR has no more positive eigenvalues than W."""
    estimator = estimator_used(estimator, bars)
    # Counting takes a dense W, which is worth it only where the count can be less than the assets.
    if project and estimator in ("prvm", "msrvm") and bars <= min(16 * assets, _LARGEST_COUNTED):
        return min(assets, _positive_eigenvalues(estimator, bars))
    return min(bars, assets)


@lru_cache(maxsize=256)
def _positive_eigenvalues(estimator: str, bars: int) -> int:
    values = np.linalg.eigvalsh(weight_matrix(np.empty((bars, 0)), estimator).dense())
    return int((values > 1e-13 * values[-1]).sum())
