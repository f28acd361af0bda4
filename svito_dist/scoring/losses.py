"""How far a forecast was from the realized matrix and from the returns, and the risk that a portfolio ran."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.forms import Covariance, FactorCovariance
from svito_dist.covariance.linalg import add_squares, by_row, cholesky, spectral_norm, times

DAYS_A_YEAR = 252
_BAND = 128


class Outcome:
    """The realized matrix G = root' diag(sign) root of the assets that are scored. All models share its norms."""

    def __init__(self, root: Floats, sign: Floats) -> None:
        self._root, self._sign = _square_root(root, sign) if len(root) > root.shape[1] > 0 else (root, sign)

    def losses(self, forecast: Covariance) -> Floats:
        """The results' METRICS: norm(F - G) / norm(G) in three norms, and QLIKE, (log det F + trace(F^-1 G)) / p."""
        errors = self._factor_errors(forecast) if isinstance(forecast, FactorCovariance) else self._errors(forecast)
        qlike = (forecast.log_determinant + forecast.mahalanobis(self._root) @ self._sign) / len(forecast)
        return np.append(np.array(errors) / self._norms, qlike)

    def _errors(self, forecast: Covariance) -> tuple[float, float, float]:
        lower = np.tril(forecast.matrix())
        add_squares(lower, self._root, -self._sign)
        flat, diagonal = lower.reshape(-1), lower.diagonal()
        return (
            spectral_norm(lambda vectors: times(lower, vectors), len(lower)),
            float(np.sqrt(2 * (flat @ flat) - diagonal @ diagonal)),
            abs(flat[blas.idamax(flat)]),
        )

    def _factor_errors(self, forecast: FactorCovariance) -> tuple[float, float, float]:
        squares = forecast.sum_of_squares() - 2 * forecast.variance(self._root) @ self._sign + self._norms[1] ** 2
        # A residual variance that stands alone in its row adds nothing off the diagonal.
        shared = forecast.variances - np.where(forecast.residual.linked, 0, forecast.residual.variances)
        return (
            spectral_norm(lambda vectors: forecast.times(vectors) - self._times(vectors), len(forecast)),
            np.sqrt(max(squares, 0)),
            _largest_entry(
                lambda rows, columns: forecast.rows(rows, columns) - self._entries(rows, columns),
                forecast.variances - self._variances,
                np.sqrt(np.maximum(shared, 0) + self._unsigned_variances),
            ),
        )

    @cached_property
    def _norms(self) -> Floats:
        gram = self._root @ self._root.T
        return np.array(
            [
                spectral_norm(self._times, self._root.shape[1]),
                np.sqrt(self._sign @ np.square(gram, out=gram) @ self._sign),
                _largest_entry(self._entries, self._variances, np.sqrt(self._unsigned_variances)),
            ]
        )

    @cached_property
    def _variances(self) -> Floats:
        return np.asarray(np.einsum("k,ki,ki->i", self._sign, self._root, self._root))

    @cached_property
    def _unsigned_variances(self) -> Floats:
        return self._variances if (self._sign >= 0).all() else np.einsum("ki,ki->i", self._root, self._root)

    def _times(self, vectors: Floats) -> Floats:
        return self._root.T @ (by_row(self._sign, vectors) * (self._root @ vectors))

    def _entries(self, rows: Ints, columns: Ints) -> Floats:
        return (self._root[:, rows].T * self._sign) @ self._root[:, columns]


def log_likelihood(forecast: Covariance, returns: Floats) -> float:
    """Minus twice the normal log-density of the returns (assets,), per asset: lower is better.

    `forecast` is the covariance of these returns, so of the whole horizon. Assets whose return is NaN are left out.
    """
    known = np.flatnonzero(~np.isnan(returns))
    if not len(known):
        return np.nan
    forecast = forecast.subset(known)
    return float((forecast.log_determinant + forecast.mahalanobis(returns[known])) / len(known) + np.log(2 * np.pi))


def realized_variance(weights: Floats, root: Floats, sign: Floats) -> Floats:
    """w'Gw for (..., assets) weights. It can be negative on a cube without the PSD projection."""
    return np.asarray((weights @ root.T) ** 2 @ sign)


def annualised(variance: Floats | float, days_a_year: float) -> Floats:
    """The annual volatility of a daily variance. A negative variance has none, and gives NaN."""
    return np.asarray(np.sqrt(days_a_year * np.where(np.less(variance, 0), np.nan, variance)))


def _square_root(root: Floats, sign: Floats) -> tuple[Floats, Floats]:
    """A root of the same matrix with as many rows as assets. The roots of a horizon's days can have many more."""
    negative = root[sign < 0]
    active = root if sign.all() else root[sign != 0]
    matrix = active.T @ active - 2 * (negative.T @ negative)
    if (upper := cholesky(matrix)) is not None:
        return upper, np.ones(len(upper))
    scale = np.sqrt(np.einsum("ki,ki->i", root, root))
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return np.sqrt(np.abs(values))[:, None] * vectors.T * scale, np.where(values < 0, -1.0, 1.0)


def _largest_entry(entries: Callable[[Ints, Ints], Floats], diagonal: Floats, bounds: Floats) -> float:
    """The exact max norm of a symmetric matrix whose entry (i, j), off the diagonal, is at most bounds_i bounds_j.

    The rows are visited from the largest bound down, each only as far as an entry could beat the largest so far.
    Variances differ widely between assets, so that leaves few.
    """
    largest = float(np.abs(diagonal).max())
    order = np.argsort(-bounds)
    bounds = bounds[order]
    for start in range(0, len(order), _BAND):
        stop = np.count_nonzero(bounds[start] * bounds > largest)
        if stop <= start:
            break
        largest = max(largest, float(np.abs(entries(order[start : min(start + _BAND, stop)], order[start:stop])).max()))
    return largest
