"""Roots of R'WR and of its projection on the PSD cone, found at the smaller of bar and asset size."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from svito_dist.arrays import Bools, Floats
from svito_dist.realized.band import Band

_EPSILON = float(np.finfo(float).eps)
# The quick routes err by rounding at the scale of the largest variance. Past this ratio the small ones would feel it.
_QUICK_RANGE = 1e7
_QUICK_CONDITION = 1e8  # as LAPACK estimates it, which is ten times that ratio or more
_WORTH_REDUCING = 100
_BLOCK = 64


class DailyRoot(NamedTuple):
    """The day's matrix is root.T @ diag(sign) @ root. root is (rank, assets); sign is (rank,), of +1 and -1."""

    root: Floats
    sign: Floats

    def dense(self) -> Floats:
        return (self.root.T * self.sign) @ self.root


def exact_root(returns: Floats, weights: Band) -> DailyRoot:
    """A signed root of R'WR itself. No asset's returns may be all zero."""
    bars, assets = returns.shape
    if assets < bars:
        scale = _column_norms(returns)
        root, sign = _signed_root(weights.quadratic_form(returns) / np.outer(scale, scale), weights.semidefinite)
        return DailyRoot(root * scale, sign)
    if weights.entries.shape[1] == 1 and weights.semidefinite:
        return DailyRoot(np.sqrt(weights.entries) * returns, np.ones(bars))
    root, sign = _root_of_weights(weights)
    return DailyRoot(root @ returns, sign)


def projected_root(returns: Floats, weights: Band) -> Floats:
    """A root (rank, assets) of R'WR with its negative eigenvalues set to 0. No asset's returns may be all zero."""
    bars, assets = returns.shape
    if assets < bars:
        return _positive_part(weights.quadratic_form(returns), _column_norms(returns))
    gram = returns @ returns.T
    moved = gram.diagonal() > 0
    root = _project_by_cholesky(returns, gram, weights, moved)
    return _project_by_qr(returns[moved], weights.dense()[np.ix_(moved, moved)]) if root is None else root


def _project_by_cholesky(returns: Floats, gram: Floats, weights: Band, moved: Bools) -> Floats | None:
    """With RR' = LL' and L'WL u = lam u, a row of the root is (WLu)'R / sqrt(lam). None if RR' is nearly singular.

    A bar in which nothing `moved` has a row and a column of zeros in L.
    """
    still, largest = np.flatnonzero(~moved), gram.diagonal().max()
    gram[still, still] = largest
    factor, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
    if failed or _QUICK_CONDITION * lapack.dpocon(factor, largest, uplo="L")[0] < 1:
        return None
    factor[still, still] = 0
    weighted, small = weights.times_triangle(factor), np.zeros(factor.shape, order="F")
    for start in range(0, len(factor), _BLOCK):
        rows, stop = slice(start, start + _BLOCK), start + _BLOCK
        small[rows, :stop] = factor[start:, rows].T @ weighted[start:, :stop]
    values, vectors = _positive_eigenpairs(small)
    return (weighted @ (vectors / np.sqrt(values))).T @ returns


def _positive_eigenpairs(matrix: Floats) -> tuple[Floats, Floats]:
    """Largest first, from the lower triangle.

    They are a quarter of all, so only their vectors are taken back from the tridiagonal form.
    """
    size = len(matrix)
    if size >= _WORTH_REDUCING:
        reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix, lower=True, lwork=16 * size)
        values, failed = lapack.dsterf(diagonal, beside)
        values = values[values > 16 * _EPSILON * np.abs(values).max()]
        if not failed and len(values):
            vectors, failed = lapack.dstein(diagonal, beside, values, np.ones(size, "i"), np.full(size, size, "i"))
            if not failed:
                vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], 64 * size)[0]
                return values[::-1], vectors[:, ::-1]
    values, vectors = np.linalg.eigh(matrix)
    keep = np.flatnonzero(values > 16 * _EPSILON * np.abs(values).max())[::-1]
    return values[keep], vectors[:, keep]


def _project_by_qr(returns: Floats, weights: Floats) -> Floats:
    """With R' = QT, project TWT'. Largest assets first and pivoted bars keep each asset accurate at its own scale."""
    order = np.argsort(-_column_norms(returns))
    basis, triangle, pivots = scipy.linalg.qr(returns.T[order], mode="economic", pivoting=True)
    small = triangle @ weights[np.ix_(pivots, pivots)] @ triangle.T
    root = _positive_part(small, _column_norms(triangle.T)) @ basis.T
    return root[:, np.argsort(order)]


def _positive_part(matrix: Floats, scale: Floats) -> Floats:
    """A root of the PSD projection, largest component first. Entry (i, j) is of order scale[i] scale[j] at most."""
    order = np.argsort(-scale)
    scale = scale[order]
    # QR iteration finds the small eigenvalues of a graded matrix; divide and conquer, which is quicker, does not.
    driver = "ev" if scale[0] ** 2 > _QUICK_RANGE * scale[-1] ** 2 else "evd"
    values, vectors = scipy.linalg.eigh(matrix[np.ix_(order, order)], driver=driver)
    keep = np.flatnonzero(values > 16 * _EPSILON * (scale @ np.abs(vectors)) ** 2)[::-1]
    return (vectors[:, keep] * np.sqrt(values[keep])).T[:, np.argsort(order)]


def _signed_root(matrix: Floats, semidefinite: bool) -> DailyRoot:
    """A signed root of a symmetric matrix whose rows are of one scale."""
    factor, failed = lapack.dpotrf(matrix)
    if not failed:
        return DailyRoot(factor, np.ones(len(matrix)))
    values, vectors = np.linalg.eigh(matrix)
    sizes = values if semidefinite else np.abs(values)
    keep = np.flatnonzero(sizes > 16 * _EPSILON * sizes.max())[::-1]
    return DailyRoot((vectors[:, keep] * np.sqrt(sizes[keep])).T, np.sign(values[keep]))


@lru_cache(maxsize=2)
def _root_of_weights(weights: Band) -> DailyRoot:
    return _signed_root(weights.dense(), weights.semidefinite)


def _column_norms(matrix: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
