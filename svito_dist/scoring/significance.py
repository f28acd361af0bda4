"""Tests of whether one series of daily losses is really lower than another, or only looks so."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import stdtr

from svito_dist.arrays import Floats

MIN_DAYS = 20
"""With fewer days there is nothing to estimate autocorrelation from, and the tests answer NaN."""

_ROUNDING = 1e-9
_BOOTSTRAP_DRAWS = 1000


class Significance(NamedTuple):
    statistic: float
    p_value: float


def diebold_mariano(first: Floats, second: Floats) -> Significance:
    """The two-sided test that two loss series (days,) have one mean. A positive statistic says that `first` is worse.

    With d the difference and n the days, the statistic is sqrt(n) mean(d) / s. The long-run variance s^2 is the mean
    square of the B = 0.4 n^(2/3) slowest cosine components of d, and the statistic is then Student's t with B degrees
    of freedom. Newey-West errors with a normal limit reject far too often over the few months that a backtest may have.
    """
    n_days = len(first)
    if n_days < MIN_DAYS:
        return Significance(math.nan, math.nan)
    difference = first - second
    gap = float(difference.mean())
    rounding = _rounding(first, second)
    if np.ptp(difference) <= rounding:
        return Significance(0.0, 1.0) if abs(gap) <= rounding else Significance(math.copysign(math.inf, gap), 0.0)
    n_components = round(0.4 * n_days ** (2 / 3))
    components = dct(difference, norm="ortho")[1 : n_components + 1]
    statistic = math.sqrt(n_days) * gap / max(math.sqrt(np.mean(components**2)), rounding)
    return Significance(statistic, float(2 * stdtr(n_components, -abs(statistic))))


def holm(p_values: Floats) -> Floats:
    """Holm's correction of k p-values for being looked at together: the j-th smallest counts k - j + 1 times."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def confidence_set(losses: Floats, seed: int = 0) -> Floats:
    """Each model's p-value (models,) in the model confidence set of Hansen, Lunde and Nason, from (models, days).

    The set at level a holds the models with a p-value of at least a. The range statistic is resampled by the
    stationary bootstrap, in blocks of n^(1/3) days on average.

    The bootstrap divides by the spread of each difference, so series without one are merged first: identical ones
    share a p-value, and one that is another plus a constant is worse for certain.
    """
    n_models, n_days = losses.shape
    if n_days < MIN_DAYS:
        return np.full(n_models, np.nan)
    means = losses.mean(axis=1)
    distinct: list[int] = []
    twin = np.empty(n_models, dtype=np.int64)
    for model in np.argsort(means, kind="stable"):
        parallel = (k for k in distinct if np.ptp(losses[model] - losses[k]) <= _rounding(losses[model], losses[k]))
        twin[model] = next(parallel, model)
        if twin[model] == model:
            distinct.append(int(model))
    p_values = np.ones(n_models)
    if len(distinct) > 1:
        p_values[distinct] = _bootstrap(losses[distinct], seed)
    identical = [means[model] - means[k] <= _rounding(losses[model], losses[k]) for model, k in enumerate(twin)]
    return np.where(identical, p_values[twin], 0.0)


def _rounding(first: Floats, second: Floats) -> float:
    return _ROUNDING * float(max(np.abs(first).max(), np.abs(second).max()))


def _bootstrap(losses: Floats, seed: int) -> Floats:
    from arch.bootstrap import MCS  # Takes seconds to import.

    block_size = round(losses.shape[1] ** (1 / 3))
    # `size` only decides which models arch lists as included; the p-values do not depend on it.
    test = MCS(losses.T, size=0.05, reps=_BOOTSTRAP_DRAWS, block_size=block_size, seed=seed)
    test.compute()
    return np.asarray(test.pvalues["Pvalue"].sort_index(), dtype=np.float64)
