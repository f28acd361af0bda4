"""How far a forecast was from the day's realized matrix, and the risk that a portfolio ran."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas

from svito_dist.arrays import Floats
from svito_dist.covariance.linalg import add_squares, spectral_norm
from svito_dist.history.day import gram_factor

METRICS = ("spectral", "frobenius", "max", "qlike")
DAYS_A_YEAR = 252


class Outcome:
    """The realized matrix G = root' diag(sign) root of the assets that are scored. All models share its norms."""

    def __init__(self, root: Floats, sign: Floats) -> None:
        self._root, self._sign = root, sign

    def losses(self, forecast: Floats, cholesky: Floats) -> Floats:
        """The METRICS: norm(F - G) / norm(G) in three norms, and (log det F + trace(F^-1 G)) / p."""
        error = np.tril(forecast)
        add_squares(error, self._root, -self._sign)
        norms = np.array([spectral_norm(error), *_entry_norms(error)]) / self._norms
        whitened = blas.dtrsm(1.0, cholesky.T, self._root.T, lower=True)
        trace = np.einsum("ik,ik->k", whitened, whitened) @ self._sign
        return np.append(norms, (2 * np.log(cholesky.diagonal()).sum() + trace) / len(forecast))

    @cached_property
    def _norms(self) -> Floats:
        factor = gram_factor(self._root)
        values = np.linalg.eigvalsh((factor * self._sign) @ factor.T)
        if (self._sign >= 0).all():
            largest = np.einsum("ki,ki->i", self._root, self._root).max()
        else:
            largest = np.abs((self._root.T * self._sign) @ self._root).max()
        return np.array([np.abs(values).max(), np.linalg.norm(values), largest])


def realized_variance(weights: Floats, root: Floats, sign: Floats) -> Floats:
    """w'Gw for (..., assets) weights. It can be negative on a cube without the PSD projection."""
    return np.asarray((weights @ root.T) ** 2 @ sign)


def annualised(variance: Floats) -> Floats:
    return np.asarray(np.sqrt(DAYS_A_YEAR * np.maximum(variance, 0)))


def _entry_norms(lower: Floats) -> tuple[float, float]:
    """The Frobenius and max norms of a symmetric matrix whose upper triangle is stored as zeros."""
    flat, diagonal = lower.reshape(-1), lower.diagonal()
    return float(np.sqrt(2 * (flat @ flat) - diagonal @ diagonal)), float(abs(flat[blas.idamax(flat)]))
