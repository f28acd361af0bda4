"""What the two parts of hybrid share: a factor model, folds of days, and weighted means."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from svito_dist.arrays import Bools, Floats

FOLDS = 4
#: The share of an asset's variance that no factor may explain, so that no hedge passes for perfect.
LEAST_SPECIFIC = 0.002
# After so many days with a move, an asset's own variance counts as much as the median asset's.
_DOUBTFUL_MOVES = 5


@dataclass(frozen=True)
class FactorModel:
    """The covariance loadings @ loadings.T + diag(specific)."""

    loadings: Floats  # (assets, factors)
    specific: Floats  # (assets,)

    @classmethod
    def from_correlations(cls, loadings: Floats, variances: Floats, most_explained: float) -> Self:
        """The model with these variances, and the correlations that `loadings` give."""
        explained = row_squares(loadings)
        kept = most_explained / np.maximum(explained, most_explained)
        return cls(loadings * np.sqrt(kept * variances)[:, None], (1 - kept * explained) * variances)

    @cached_property
    def level(self) -> float:
        """The geometric mean of the variances."""
        return float(np.exp(np.log(row_squares(self.loadings) + self.specific).mean()))

    def mixed(self, other: "FactorModel", share: float) -> "FactorModel":
        """`share` of this model, and the rest of the other one, which is first scaled to this one's level."""
        rest = (1 - share) * self.level / other.level
        loadings = np.hstack([self.loadings * np.sqrt(share), other.loadings * np.sqrt(rest)])
        return FactorModel(loadings, share * self.specific + rest * other.specific)

    def least_risky(self) -> Floats:
        """The minimum-variance weights without limits, by Woodbury's identity."""
        scale = 1 / np.sqrt(self.specific)
        scaled = self.loadings * scale[:, None]
        capacitance = np.eye(scaled.shape[1]) + scaled.T @ scaled
        weights = scale * (scale - scaled @ np.linalg.solve(capacitance, scale @ scaled))
        return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class Part:
    """A forecast, and the same model fitted without each fold, to be tried on that fold's returns."""

    forecast: FactorModel
    without_fold: list[FactorModel]


def folds_of(n_days: int) -> Bools:
    """(folds, days). Every fourth day shares a fold, so days that share one do so at every origin."""
    return np.asarray(np.arange(n_days)[::-1] % FOLDS == np.arange(FOLDS)[:, None])


def decaying(n_days: int, half_life: float) -> Floats:
    """Weights that sum to 1, from the oldest day to the newest."""
    weights = 0.5 ** (np.arange(n_days)[::-1] / half_life)
    return np.asarray(weights / weights.sum())


def known_mean(values: Floats, known: Bools, weights: Floats) -> Floats:
    """Each column's weighted mean over its known days, and 0 if it has none. `values` are 0 on the others."""
    return np.asarray(weights @ values / np.maximum(weights @ known, 1e-300))


def steadied(variances: Floats, moves: np.ndarray) -> Floats:
    """Draw the log variance of an asset that has seldom moved toward the median. A stale price is not a safe one."""
    positive = variances > 0
    middle = np.median(variances[positive]) if positive.any() else 1.0
    trust = moves**2 / (moves**2 + _DOUBTFUL_MOVES**2)
    return np.asarray(middle * np.where(positive, variances / middle, 1) ** trust)


def row_squares(matrix: Floats) -> Floats:
    return np.asarray(np.einsum("ik,ik->i", matrix, matrix))
