"""The one gate that every forecast leaves through, positive definite and with its repairs on record."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import blas, eigh, lapack

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import add_product, fixed_start, rescale, submatrix
from svito_dist.errors import NumericalError

# Both are eigenvalues of the correlation matrix. A forecast whose smallest is above SAFE passes unchanged. A repair
# goes well beyond that, or the optimiser would pile into the directions that the forecast knows nothing about.
SAFE = 1e-3
FLOOR = 0.05


@dataclass(frozen=True)
class SafeForecast:
    matrix: Floats
    cholesky: Floats  # upper triangular U with U'U = matrix
    repairs: tuple[str, ...]


def ensure_positive_definite(forecast: Forecast, typical: Floats) -> SafeForecast:
    """Repair as little as will do: first the factor matrix, then single variances, then the residual's eigenvalues."""
    repairs = []
    if forecast.factor_covariance is not None and forecast.factor_covariance.size:
        _require_finite(forecast.factor_covariance)
        values, vectors = np.linalg.eigh(forecast.factor_covariance)
        if values[0] < -1e-12 * values[-1]:
            forecast = replace(forecast, factor_covariance=(vectors * np.maximum(values, 0)) @ vectors.T)
            repairs.append("negative eigenvalues of the factor matrix set to 0")

    matrix = forecast.matrix()
    _require_finite(matrix)
    variances = matrix.diagonal().copy()
    typical = np.where(typical > 0, typical, np.median(np.abs(variances)))
    if (tiny := variances <= SAFE * typical).any():
        variances[tiny] = FLOOR * typical[tiny]
        np.fill_diagonal(matrix, variances)
        repairs.append("a variance near or below 0 raised")
    if not (variances > 0).all():
        raise NumericalError("the forecast has no variance")

    deviations = np.sqrt(variances)
    factor = cholesky(matrix)
    if factor is None or _smallest_eigenvalue(factor, deviations) < SAFE:
        matrix = _floored(forecast, deviations)
        factor = cholesky(matrix)
        repairs.append(f"singular or indefinite: correlation eigenvalues raised to {FLOOR}")
    if factor is None:
        raise NumericalError("the forecast could not be made positive definite")
    return SafeForecast(matrix, factor, tuple(repairs))


def cholesky(matrix: Floats) -> Floats | None:
    """The upper factor, or None if the matrix is not positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=True)
    return None if failed else np.asarray(factor).T


def _require_finite(matrix: Floats) -> None:
    if not np.isfinite(matrix.sum()):
        raise NumericalError("the forecast holds NaN or infinity")


def _smallest_eigenvalue(factor: Floats, deviations: Floats) -> float:
    """Of the correlation matrix, by inverse iteration: sharp when it stands apart, which is when it matters."""
    vector = fixed_start(len(factor))
    for _ in range(6):
        vector *= deviations / np.linalg.norm(vector)
        vector = deviations * blas.dtrsv(factor.T, blas.dtrsv(factor.T, vector, lower=True), lower=True, trans=True)
    return float(1 / np.linalg.norm(vector))


def _floored(forecast: Forecast, deviations: Floats) -> Floats:
    """A matrix whose eigenvalues, on the scale of `deviations`, are at least FLOOR."""
    if forecast.residual is None:
        assert forecast.loadings is not None and forecast.factor_covariance is not None
        basis, triangle = np.linalg.qr(forecast.loadings / deviations[:, None])
        values, vectors = np.linalg.eigh(triangle @ forecast.factor_covariance @ triangle.T)
        directions = deviations[:, None] * (basis @ vectors)
        matrix = np.diag(FLOOR * deviations**2)
        add_product(matrix, directions * np.maximum(values - FLOOR, 0), directions)
        return matrix

    residual = rescale(np.array(forecast.residual, dtype=float, order="C"), 1 / deviations)
    for block in _blocks(residual):
        whole = len(block) == len(residual)
        part = residual if whole else submatrix(residual, block)
        values, vectors = eigh(part, driver="evd", check_finite=False)
        low = values < FLOOR
        if low.any():
            add_product(part, vectors[:, low] * (FLOOR - values[low]), vectors[:, low])
            if not whole:
                residual[block[:, None], block] = part
    return replace(forecast, residual=rescale(residual, deviations)).matrix()


def _blocks(matrix: Floats) -> list[Ints]:
    """The groups of assets that non-zero entries connect. Sector blocks are far cheaper to decompose one by one."""
    linked = matrix != 0
    unseen = np.ones(len(matrix), dtype=bool)
    blocks = []
    while unseen.any():
        frontier = np.array([unseen.argmax()])
        members = []
        while len(frontier):
            unseen[frontier] = False
            members.append(frontier)
            frontier = np.flatnonzero(linked[frontier].any(axis=0) & unseen)
        blocks.append(np.sort(np.concatenate(members)))
    return blocks
