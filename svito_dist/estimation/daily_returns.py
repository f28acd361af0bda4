"""Make (days, assets) daily returns fit for a model: bound the wild ones, and fill the missing ones."""

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.errors import NumericalError
from svito_dist.history.history import History

# Six times the 90% quantile of absolute values is ten standard deviations of a normal return.
_QUANTILE = 0.9
_BOUND = 6.0
# An asset's slope on the market starts from the typical one, with the weight of so many days.
_PRIOR_DAYS = 5.0


def usual_large(sizes: Floats) -> Floats:
    """(assets,): the 90% quantile of each column's positive values, and never its largest.

    Zeros are left out, or a thin stock would get 0. A column with under two values takes the median of the others.
    """
    positive = sizes > 0
    counts = positive.sum(axis=0)
    ordered = np.ascontiguousarray(np.where(positive, sizes, np.inf).T)
    ordered.sort(axis=1)
    quantiles = ordered[np.arange(len(counts)), (_QUANTILE * np.maximum(counts - 1, 0)).astype(int)]
    known = counts >= 2
    if not known.any():
        return np.full(len(counts), sizes[positive].min() if positive.any() else 1.0)
    return np.where(known, quantiles, np.median(quantiles[known]))


def bounds(sizes: Floats) -> Floats:
    """(days, assets): how far a move counts. The bound widens on a day when most assets move far, so a crash passes."""
    usual = usual_large(sizes)
    relative = np.where(sizes > 0, sizes, 0) / usual
    middle = (relative.shape[1] - 1) // 2
    crowd = np.partition(relative, middle, axis=1)[:, middle]
    return np.asarray(_BOUND * np.maximum(crowd, 1)[:, None] * usual)


def bounded(returns: Floats) -> Floats:
    """The returns, cut at about ten of their usual deviations. NaN stays NaN."""
    limit = bounds(np.abs(returns))
    return np.asarray(np.clip(returns, -limit, limit))


def centred(returns: Floats) -> Floats:
    """Less each asset's mean. NaN stays NaN, and a single return stays as it is."""
    counts = np.isfinite(returns).sum(axis=0)
    return np.asarray(returns - np.where(counts > 1, np.nansum(returns, axis=0) / np.maximum(counts, 1), 0))


def filled(returns: Floats) -> Floats:
    """Returns without NaN, whose mean squares and slopes on the market are those of the days observed.

    A missing day gets the market's part. What the market leaves on the other days is scaled up to make good the rest,
    so a short history never passes for a low risk.
    """
    known = np.isfinite(returns)
    if known.all():
        return returns
    values, counts = np.where(known, returns, 0), known.sum(axis=0)
    deviations = np.sqrt(np.einsum("ki,ki->i", values, values) / np.maximum(counts, 1))
    market = values @ (1 / np.where(deviations > 0, deviations, 1)) / np.maximum(known.sum(axis=1), 1)
    prior = _PRIOR_DAYS * np.mean(market**2) or 1.0
    gaps = np.flatnonzero(counts < len(returns))
    own, seen = values.take(gaps, axis=1), known.take(gaps, axis=1)
    common = np.outer(market, (market @ own + prior * deviations[gaps]) / (market**2 @ seen + prior))
    values[:, gaps] = common + np.where(seen, own - common, 0) * np.sqrt(len(returns) / np.maximum(counts[gaps], 1))
    return values


def window_returns(history: History) -> Floats:
    """The period's bounded returns, NaN where unknown, without the days on which none is known."""

    def compute() -> Floats:
        returns = history.observed.returns
        known = np.isfinite(returns).any(axis=1)
        if known.sum() < 2:
            raise NumericalError("the window has under two days of returns")
        return bounded(returns[known])

    return history.shared("bounded returns", compute)


def mean_squares(returns: Floats) -> Floats:
    """(assets,): over the days on which each is known, and 0 if there are none."""
    return np.asarray(np.nansum(returns**2, axis=0) / np.maximum(np.isfinite(returns).sum(axis=0), 1))
