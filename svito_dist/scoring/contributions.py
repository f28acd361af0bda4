"""Where a portfolio's variance comes from."""

from typing import NamedTuple

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forms import Covariance
from svito_dist.covariance.linalg import by_row, leading_eigenpairs

_FACTORS = 10


class Factors(NamedTuple):
    """Uncorrelated factors of unit variance, the one that explains most of the assets' correlation first."""

    loadings: Floats  # (assets, factors)
    correlations: Floats  # (assets, factors): of each asset with each factor


def principal_factors(covariance: Covariance) -> Factors:
    """The forecast's factors, rotated to their principal components. A forecast without any gets its own first ten.

    A model's factors are known only up to a rotation, and so would be the contribution of each. The rotation is taken
    on correlations, or the most volatile assets would each own a factor.
    """
    scale = np.sqrt(covariance.variances)
    if covariance.loadings.size:
        values, vectors = np.linalg.eigh(covariance.factor_covariance)
        root = covariance.loadings @ (vectors * np.sqrt(np.maximum(values, 0))) / scale[:, None]
        vectors, sizes, _ = np.linalg.svd(root, full_matrices=False)
    else:
        values, vectors = leading_eigenpairs(
            lambda x: covariance.times(x / by_row(scale, x)) / by_row(scale, x),
            len(scale),
            max(1, min(_FACTORS, len(scale) // 4)),
        )
        sizes = np.sqrt(values)
    correlations = vectors * sizes * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0)
    return Factors(correlations * scale[:, None], correlations)


def variance_by_factor(covariance: Covariance, factors: Factors, weights: Floats) -> dict[str, Floats]:
    """Parts (portfolios,) that add up to the variance of `weights` (portfolios, assets)."""
    squares = (weights @ factors.loadings) ** 2
    parts = {f"factor {number}": part for number, part in enumerate(squares.T[:_FACTORS], start=1)}
    if squares.shape[1] > _FACTORS:
        parts["other factors"] = squares[:, _FACTORS:].sum(axis=1)
    return parts | {"specific": covariance.variance(weights) - squares.sum(axis=1)}
