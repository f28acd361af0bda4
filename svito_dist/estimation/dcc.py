"""Dynamic conditional correlations, by the composite likelihood of neighbouring pairs of assets.

Q_t = (1 - a - b) C + a z_{t-1} z_{t-1}' + b Q_{t-1}, from Q_1 = C, is fitted as Q_t = (1 - share) C + share x (the mean
of earlier z z', with weights that decay by b), where share = a / (1 - b).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from svito_dist.arrays import Floats
from svito_dist.covariance.linalg import rescale
from svito_dist.estimation.garch import decayed_mean

_BOX = ((0.0, 0.99), (0.0, 0.995))
_STARTS = [(share, decay) for decay in (0.6, 0.9, 0.97) for share in (0.03, 0.15, 0.5)]


@dataclass(frozen=True)
class Dcc:
    a: float
    b: float

    def next_correlation(self, shocks: Floats, target: Floats) -> Floats:
        """A new matrix: tomorrow's correlations."""
        weights = self.a * self.b ** np.arange(len(shocks))[::-1]
        rows = shocks * np.sqrt(weights)[:, None]
        matrix = rows.T @ rows
        matrix += (1 - weights.sum()) * target
        return rescale(matrix, 1 / np.sqrt(matrix.diagonal()))


def fit_dcc(shocks: Floats, known: np.ndarray, target: Floats) -> Dcc:
    """From (days, assets) standardised returns and the correlation target. A pair's day counts if both are `known`."""
    counted = known[:, :-1] & known[:, 1:]
    if not counted.any():
        return Dcc(0.0, 0.0)
    pairs = _Pairs(shocks**2, shocks[:, :-1] * shocks[:, 1:], target.diagonal(1), counted / counted.sum())
    start = min(_STARTS, key=lambda point: pairs.deviance(np.array(point))[0])
    options = {"ftol": 1e-10, "gtol": 1e-6}
    share, decay = minimize(pairs.deviance, start, jac=True, method="L-BFGS-B", bounds=_BOX, options=options).x
    return Dcc(float(share * (1 - decay)), float(decay))


@dataclass(frozen=True)
class _Pairs:
    squares: Floats  # (days, assets)
    products: Floats  # (days, pairs)
    target: Floats  # (pairs,)
    weights: Floats  # (days, pairs)

    def deviance(self, point: Floats) -> tuple[float, Floats]:
        """Minus twice the mean log-likelihood at (share, b), and its gradient."""
        own, own_slopes = _recursion(self.squares, 1.0, *point)
        cross, cross_slopes = _recursion(self.products, self.target, *point)
        scale = 1 / np.sqrt(own[:, :-1] * own[:, 1:])
        correlation = cross * scale
        room = np.maximum(1 - correlation**2, 1e-10)
        distance = (self.squares[:, :-1] + self.squares[:, 1:] - 2 * correlation * self.products) / room
        by_correlation = self.weights * 2 * (correlation * (distance - 1) - self.products) / room
        relative = own_slopes / own
        slopes = cross_slopes * scale - correlation * (relative[:, :, :-1] + relative[:, :, 1:]) / 2
        return float(np.vdot(self.weights, np.log(room) + distance)), np.tensordot(slopes, by_correlation)


def _recursion(series: Floats, target: Floats | float, share: float, decay: float) -> tuple[Floats, Floats]:
    """Entries of Q_t, and their derivatives by the share and the decay."""
    means = decayed_mean(series, decay, target)[:-1]
    by_decay = decayed_mean(means - series, decay, 0.0)[:-1] * (share / (1 - decay))
    return target + share * (means - target), np.array([means - target, by_decay])
