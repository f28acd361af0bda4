"""GARCH(1,1) by Gaussian quasi-maximum likelihood, for all assets at once.

h_t = omega + alpha r_{t-1}^2 + beta h_{t-1} is fitted as h_t = floor + share x (the mean of earlier r^2, with weights
that decay by beta), where floor = omega / (1 - beta) and share = alpha / (1 - beta). Positive and stationary variances
are then a box in (floor, share, beta). The mean starts from the sample variance.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from svito_dist.arrays import Floats

# In units of the sample variance. Without a least floor, a run of zero returns has an unbounded likelihood.
_LOWEST = np.array([0.02, 0.0, 0.0])
_HIGHEST = np.array([10.0, 0.999, 0.995])
_START_SHARES = (0.1, 0.3, 0.55, 0.8, 0.95)
_START_BETAS = (0.1, 0.5, 0.75, 0.87, 0.94, 0.98)
_MOST_STEPS = 40
_SETTLED = 1e-3  # of minus twice the log-likelihood


@dataclass(frozen=True)
class Garch:
    omega: Floats  # (assets,)
    alpha: Floats
    beta: Floats
    variances: Floats  # (days + 1, assets): of each day given those before it, and last of tomorrow

    def path(self, horizon: int) -> Floats:
        """(horizon, assets): the expected variance of each coming day."""
        path = [self.variances[-1]]
        for _ in range(horizon - 1):
            path.append(self.omega + (self.alpha + self.beta) * path[-1])
        return np.array(path)


def fit_garch(returns: Floats) -> Garch:
    """From (days, assets) returns of mean 0. A NaN is left out of the likelihood, and counts as an average day."""
    known = np.isfinite(returns)
    sample = np.nansum(returns**2, axis=0) / np.maximum(known.sum(axis=0), 1)
    squares = np.where(known & (sample > 0), returns**2 / np.where(sample > 0, sample, 1), 1)
    parameters = _descend(squares, known, _best_start(squares, known))
    floor, share, beta = parameters
    variances = floor + share * decayed_mean(squares, beta, 1.0)
    return Garch(sample * floor * (1 - beta), share * (1 - beta), beta, sample * variances)


def decayed_mean(series: Floats, decays: Floats | float, start: Floats | float) -> Floats:
    """(days + 1, columns): before each day, the mean of the earlier ones, with weights that decay."""
    means = np.empty((len(series) + 1, series.shape[1]))
    means[0] = start
    np.multiply(series, 1 - decays, out=means[1:])
    for before, after in pairwise(means):
        after += decays * before
    return means


def _deviance(squares: Floats, known: np.ndarray, variances: Floats) -> Floats:
    return np.asarray(np.sum((np.log(variances) + squares / variances) * known, axis=0))


def _best_start(squares: Floats, known: np.ndarray) -> Floats:
    """(3, assets): the best point of a grid. A year of returns often gives the likelihood more than one peak."""
    points, deviances = [], []
    for beta in _START_BETAS:
        means = decayed_mean(squares, beta, 1.0)[:-1]
        for share in _START_SHARES:
            points.append((1 - share, share, beta))
            deviances.append(_deviance(squares, known, 1 - share + share * means))
    return np.asarray(np.array(points)[np.argmin(deviances, axis=0)].T)


def _descend(squares: Floats, known: np.ndarray, start: Floats) -> Floats:
    """Fisher scoring within the box. Each asset has its own step length, and drops out once it has settled."""
    parameters = start.copy()
    means = decayed_mean(squares, start[2], 1.0)[:-1]
    deviances = _deviance(squares, known, start[0] + start[1] * means)
    moving, lengths = np.arange(len(deviances)), np.ones(len(deviances))
    for _ in range(_MOST_STEPS):
        now = parameters[:, moving]
        step, promise = _scoring_step(squares, known, now, means)
        trial = np.clip(now + lengths * step, _LOWEST[:, None], _HIGHEST[:, None])
        trial_means = decayed_mean(squares, trial[2], 1.0)[:-1]
        trial_deviances = _deviance(squares, known, trial[0] + trial[1] * trial_means)
        better = trial_deviances < deviances
        parameters[:, moving] = np.where(better, trial, now)
        going = promise * lengths > _SETTLED
        if not going.any():
            break
        lengths = np.where(better, np.minimum(2 * lengths, 1), lengths / 4)[going]
        deviances, means = np.minimum(trial_deviances, deviances)[going], np.where(better, trial_means, means)[:, going]
        moving, squares, known = moving[going], squares[:, going], known[:, going]
    return parameters


def _scoring_step(squares: Floats, known: np.ndarray, parameters: Floats, means: Floats) -> tuple[Floats, Floats]:
    """The (3, assets) step and the gain that it promises. A parameter that presses against the box is held."""
    floor, share, beta = parameters
    variances = floor + share * means
    by_beta = decayed_mean(means - squares, beta, 0.0)[:-1] * (share / (1 - beta))
    slopes = np.array([np.ones_like(means), means, by_beta]) * (known / variances)
    score = np.einsum("ati,ti->ia", slopes, squares / variances - 1)
    held = ((parameters.T <= _LOWEST) & (score < 0)) | ((parameters.T >= _HIGHEST) & (score > 0))
    information = np.einsum("ati,bti->iab", slopes, slopes) * ~(held[:, :, None] | held[:, None, :])
    score[held] = 0
    step = np.linalg.solve(information + 1e-3 * np.eye(3), score[:, :, None])[:, :, 0]
    return step.T, np.sum(step * score, axis=1)
