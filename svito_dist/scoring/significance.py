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
_DRAWS = 1000
_SPECTRAL_BIAS = 0.06
"""How far the long-run variance may be understated by averaging over components that are not the very slowest."""


class Significance(NamedTuple):
    statistic: float
    p_value: float


def enough_days(n_days: int, horizon: int) -> bool:
    """Whether there is anything to test: MIN_DAYS, and four periods that do not overlap."""
    return n_days >= max(MIN_DAYS, 3 * horizon + 1)


def diebold_mariano(first: Floats, second: Floats, horizon: int = 1) -> Significance:
    """The two-sided test that two loss series (days,) have one mean. A positive statistic says that `first` is worse.

    With d the difference and n the days, the statistic is sqrt(n) mean(d) / s. The long-run variance s^2 is the mean
    square of the B slowest cosine components of d, and the statistic is then Student's t with B degrees of freedom.
    Newey-West errors with a normal limit reject far too often over the few months that a backtest may have.
    Each loss covers the `horizon` days that start on its day.
    """
    if not enough_days(len(first), horizon):
        return Significance(math.nan, math.nan)
    difference = first - second
    gap = float(difference.mean())
    rounding = _rounding(first, second)
    if np.ptp(difference) <= rounding:
        return Significance(0.0, 1.0) if abs(gap) <= rounding else Significance(math.copysign(math.inf, gap), 0.0)
    n_components = _n_components(difference, horizon)
    components = dct(difference, norm="ortho")[1 : n_components + 1]
    statistic = math.sqrt(len(first)) * gap / max(math.sqrt(np.mean(components**2)), rounding)
    return Significance(statistic, float(2 * stdtr(n_components, -abs(statistic))))


def _n_components(difference: Floats, horizon: int) -> int:
    """B = 0.4 n^(2/3), or fewer where persistence or overlap makes the spectrum fall off before the B-th component.

    Persistence is that of an AR(1), read at a lag past the overlap. A longer lag finds it under day-to-day noise.
    """
    n_days, centred = len(difference), difference - difference.mean()
    persistence = 0.0
    for lag, allowance in ((horizon, 0.0), (horizon + 4, n_days**-0.5)):
        correlation = centred[lag:] @ centred[:-lag] / (centred @ centred) - allowance
        persistence = max(persistence, max(correlation, 0.0) ** (1 / lag))
    curvature = persistence / (1 - persistence) ** 2 + (horizon**2 - 1) / 12
    flat = n_days / math.pi * math.sqrt(3 * _SPECTRAL_BIAS / curvature) if curvature else math.inf
    return max(2, round(min(0.4 * n_days ** (2 / 3), flat)))


def holm(p_values: Floats) -> Floats:
    """Holm's correction of k p-values for being looked at together: the j-th smallest counts k - j + 1 times."""
    order = np.argsort(p_values)
    adjusted = np.empty_like(p_values)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def confidence_set(losses: Floats, horizon: int = 1) -> Floats:
    """Each model's p-value (models,) in the model confidence set of Hansen, Lunde and Nason, from (models, days).

    The set at level a holds the models with a p-value of at least a. The range statistic is the largest of the
    pairs' Diebold-Mariano statistics.

    That divides by the spread of each difference, so series without one are merged first: identical ones
    share a p-value, and one that is another plus a constant is worse for certain.
    """
    n_models, n_days = losses.shape
    if not enough_days(n_days, horizon):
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
        p_values[distinct] = _eliminate(losses[distinct], horizon)
    identical = [means[model] - means[k] <= _rounding(losses[model], losses[k]) for model, k in enumerate(twin)]
    return np.where(identical, p_values[twin], 0.0)


def _rounding(first: Floats, second: Floats) -> float:
    return _ROUNDING * float(max(np.abs(first).max(), np.abs(second).max()))


def _eliminate(losses: Floats, horizon: int) -> Floats:
    """Drop the worst of the models, which are ordered best first, until one is left.

    The null distribution comes from drawing the mean and the B components as normals with the losses' covariance, so
    it includes the noise of the long-run variances. A block bootstrap leaves that out, and rejects far too often.
    """
    differences = losses - losses[0]
    n_models, n_days = differences.shape
    n_components = min(_n_components(difference, horizon) for difference in differences[1:])
    observed = dct(differences, norm="ortho").T
    root = np.asarray(np.linalg.qr(observed[1:], mode="r")) / math.sqrt(n_days)
    draws = np.random.default_rng(0).standard_normal((_DRAWS, n_components + 1, len(root))) @ root
    statistics, null = _pairwise(observed[: n_components + 1]), _pairwise(draws)
    left, dropped, ranges = list(range(n_models)), [], []
    while left:
        trailing = statistics[np.ix_(left, left)].max(axis=1)
        ranges.append(trailing.max())
        dropped.append(left.pop(int(trailing.argmax())))
    widest = np.stack([np.abs(null[:, model, dropped[step:]]).max(axis=1) for step, model in enumerate(dropped)])
    null_ranges = np.maximum.accumulate(widest[::-1])[::-1]
    p_values = np.empty(n_models)
    p_values[dropped] = np.maximum.accumulate((null_ranges >= np.array(ranges)[:, None]).mean(axis=1))
    return p_values


def _pairwise(components: Floats) -> Floats:
    """(..., models, models) statistics over sqrt(B), from the mean and B cosine components (..., 1 + B, models)."""
    means, gram = components[..., 0, :], components[..., 1:, :].mT @ components[..., 1:, :]
    squares = np.diagonal(gram, axis1=-2, axis2=-1)
    sums = squares[..., :, None] + squares[..., None, :]
    spreads = np.maximum(sums - 2 * gram, 1e-14 * sums + np.finfo(float).tiny)
    return np.asarray((means[..., :, None] - means[..., None, :]) / np.sqrt(spreads))
