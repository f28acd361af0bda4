"""Dynamic conditional correlations, by the composite likelihood of neighbouring pairs of assets.

Q_t = (1 - a - b) C + a z_{t-1} z_{t-1}' + b Q_{t-1}, from Q_1 = C, is fitted as Q_t = (1 - share) C + share x (the mean
of earlier z z', with weights that decay by b), where share = a / (1 - b).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from svito_dist.arrays import Floats
from svito_dist.covariance.linalg import rescale
from svito_dist.estimation.garch import decayed_mean

_BOX = ((0.0, 0.99), (0.0, 0.995))
_START_SHARES, _START_DECAYS = (0.05, 0.35), (0.6, 0.9, 0.97)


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
    grid: dict[tuple[float, float], float] = {}
    for decay in _START_DECAYS:
        excess = pairs.excess(decay)
        grid |= {(share, decay): pairs.fit(share, *excess)[0] for share in _START_SHARES}
    start = min(grid, key=grid.__getitem__)
    options = {"ftol": 1e-9, "gtol": 1e-6}
    share, decay = minimize(pairs.deviance, start, jac=True, method="L-BFGS-B", bounds=_BOX, options=options).x
    return Dcc(float(share * (1 - decay)), float(decay))


@dataclass(frozen=True)
class _Pairs:
    squares: Floats  # (days, assets)
    products: Floats  # (days, pairs)
    target: Floats  # (pairs,)
    weights: Floats  # (days, pairs)

    @cached_property
    def _surprises(self) -> tuple[Floats, Floats]:
        return self.squares - 1, self.products - self.target

    def excess(self, decay: float) -> list[Floats]:
        """The decayed means of squares and of products, less their targets: what Q_t holds a share of."""
        return [decayed_mean(series, decay, 0.0)[:-1] for series in self._surprises]

    def fit(self, share: float, own: Floats, cross: Floats) -> tuple[float, Floats, Floats]:
        """Minus twice the mean log-likelihood, and its derivatives by Q_t's diagonal and by the pairs' entries."""
        diagonal = 1 + share * own
        scale = 1 / np.sqrt(diagonal[:, :-1] * diagonal[:, 1:])
        correlation = (self.target + share * cross) * scale
        room = np.maximum(1 - correlation**2, 1e-10)
        distance = (self.squares[:, :-1] + self.squares[:, 1:] - 2 * correlation * self.products) / room
        by_correlation = self.weights * (correlation * (distance - 1) - self.products) / room
        by_diagonal = np.zeros_like(diagonal)
        by_diagonal[:, 1:] = by_scale = correlation * by_correlation
        by_diagonal[:, :-1] += by_scale
        return (
            float(np.vdot(self.weights, np.log(room) + distance)),
            -by_diagonal / diagonal,
            2 * by_correlation * scale,
        )

    def deviance(self, point: Floats) -> tuple[float, Floats]:
        """At (share, b), with its gradient."""
        share, decay = point
        excess = self.excess(decay)
        deviance, *slopes = self.fit(share, *excess)
        gradient = np.zeros(2)
        for slope, means, series in zip(slopes, excess, self._surprises, strict=True):
            by_decay = decayed_mean(means - series, decay, 0.0)[:-1]
            gradient += np.vdot(slope, means), np.vdot(slope, by_decay) * share / (1 - decay)
        return deviance, gradient
