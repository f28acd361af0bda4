"""Dense symmetric matrices at asset size, where every pass over the memory counts."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, eigh_tridiagonal, lapack

from svito_dist.arrays import Floats, Ints

Operator = Callable[[Floats], Floats]

_DENSE_UP_TO = 150
_TILE = 128
_ABOVE = ~np.tri(_TILE, dtype=bool)
_THIN = 4
_CACHE_BYTES = 8 << 20
#: Elementwise work goes through a matrix in steps of this many rows, whose temporaries stay in the cache.
ROWS_A_STEP = 16


def add_squares(lower: Floats, rows: Floats, weights: Floats) -> None:
    """Add rows' diag(weights) rows to the lower triangle, in place."""
    for direction in (1.0, -1.0):
        chosen = weights * direction > 0
        if chosen.any():
            part = (rows if chosen.all() else rows[chosen]) * np.sqrt(np.abs(weights[chosen]))[:, None]
            blas.dsyrk(direction, part.T, beta=1.0, c=lower.T, overwrite_c=True)


def add_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """Add left @ right.T to a C-ordered matrix, in place."""
    blas.dgemm(1.0, right, left, beta=1.0, c=matrix.T, trans_b=True, overwrite_c=True)


def add_scaled(matrix: Floats, weight: float, other: Floats) -> None:
    """Add weight * other to a C-ordered matrix, in place."""
    blas.daxpy(other.reshape(-1), matrix.reshape(-1), a=weight)


def mirror(matrix: Floats) -> Floats:
    """Copy the lower triangle over the upper one, in place and in tiles that fit the cache."""
    for start in range(0, len(matrix), _TILE):
        stop = start + _TILE
        corner = matrix[start:stop, start:stop]
        np.copyto(corner, corner.T, where=_ABOVE[: len(corner), : len(corner)])
        matrix[:start, start:stop] = matrix[start:stop, :start].T
    return matrix


def rescale(matrix: Floats, scale: Floats) -> Floats:
    """Turn the matrix into diag(scale) matrix diag(scale), in place."""
    for start in range(0, len(matrix), ROWS_A_STEP):
        rows = slice(start, start + ROWS_A_STEP)
        matrix[rows] *= scale[rows, None] * scale
    return matrix


def submatrix(matrix: Floats, index: Ints) -> Floats:
    """A copy of the rows and columns in `index`."""
    if len(index) < _DENSE_UP_TO:
        return matrix[index[:, None], index]
    result = np.empty((len(index), len(index)))
    for start in range(0, len(index), ROWS_A_STEP):
        rows = slice(start, start + ROWS_A_STEP)
        matrix[index[rows]].take(index, axis=1, out=result[rows], mode="clip")
    return result


def times(lower: Floats, vectors: Floats) -> Floats:
    """A symmetric matrix, of which only the lower triangle is read, times a vector or columns."""
    if vectors.ndim == 1:
        return np.asarray(blas.dsymv(1.0, lower.T, vectors))
    return np.asarray(blas.dsymm(1.0, lower.T, vectors))


def thin_product(thin: Floats, wide: Floats) -> Floats:
    """thin @ wide, also of stacks. A matrix product first copies `wide`, so a few rows are quicker one at a time."""
    if thin.shape[-2] > _THIN or wide.nbytes > _CACHE_BYTES:
        return thin @ wide
    return (thin[..., None, :] @ wide[..., None, :, :])[..., 0, :]


def by_row(values: Floats, vectors: Floats) -> Floats:
    """One value for each row, shaped to multiply a vector or columns."""
    return values if vectors.ndim == 1 else values[:, None]


def cholesky(matrix: Floats) -> Floats | None:
    """The upper factor, or None if the matrix is not positive definite."""
    if not matrix.size:
        return matrix
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=True)
    return None if failed else np.asarray(factor).T


def cholesky_solve(lower: Floats, vectors: Floats) -> Floats:
    """Solve with the matrix that has this lower factor. LAPACK's routine would copy the factor for a single vector."""
    if not vectors.size:
        return vectors
    if vectors.ndim == 1:
        return np.asarray(blas.dtrsv(lower, blas.dtrsv(lower, vectors, lower=True), lower=True, trans=True))
    return np.asarray(lapack.dpotrs(lower, vectors, lower=True)[0])


def leading_eigenpairs(
    apply: Operator, size: int, count: int, tolerance: float = 1e-9, near: Floats | None = None
) -> tuple[Floats, Floats]:
    """The largest eigenvalues, in descending order, and eigenvectors as columns with a positive sum.

    `apply` multiplies a vector or columns by the symmetric matrix. Lanczos starts from a fixed vector and not from
    yesterday's answer, so a forecast cannot depend on the day where its task began. Unit columns that are
    probably `near` the answer save a few products. An eigenvalue that is repeated to the last digit, as only in a
    constructed matrix, may be found once.
    """
    start = fixed_start(size)
    if near is not None:
        start = 0.1 * start / np.linalg.norm(start) + near.sum(axis=1)
    values, vectors = _eigenpairs(apply, start, count, np.positive, tolerance)
    return values, vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0)


def spectral_norm(apply: Operator, size: int) -> float:
    # An eigenvalue's error is about the square of the residual that the tolerance bounds.
    values, _ = _eigenpairs(apply, fixed_start(size), 1, np.abs, 1e-6)
    return float(abs(values[0]))


def fixed_start(size: int) -> Floats:
    return np.random.default_rng(0).standard_normal(size) + 0.5


def _eigenpairs(apply: Operator, start: Floats, count: int, key: Operator, tolerance: float) -> tuple[Floats, Floats]:
    """The eigenpairs whose values have the largest `key`, in that order."""
    if (size := len(start)) > max(_DENSE_UP_TO, 4 * count):
        return _lanczos(apply, start, count, key, tolerance)
    values, vectors = np.linalg.eigh(apply(np.eye(size)))
    order = np.argsort(key(values))[::-1][:count]
    return values[order], vectors[:, order]


def _lanczos(apply: Operator, start: Floats, count: int, key: Operator, tolerance: float) -> tuple[Floats, Floats]:
    """Without restarts, so that it stops at the first product that is enough. ARPACK takes up to half as many more."""
    size, fewest, rng = len(start), count + 8, np.random.default_rng(1)
    basis, (diagonal, below) = np.empty((2 * fewest, size)), np.zeros((2, size))
    vector, steps = start, 0
    while True:
        basis = basis if steps < len(basis) else np.concatenate([basis, basis])
        basis[steps] = vector / np.linalg.norm(vector)
        product = apply(basis[steps])
        if not np.isfinite(length := np.linalg.norm(product)):
            raise np.linalg.LinAlgError("a matrix holds NaN or infinity")
        known, diagonal[steps] = basis[: steps + 1], basis[steps] @ product
        vector = _orthogonal(product, known)
        if (left := np.linalg.norm(vector)) > 1e-13 * length:
            below[steps] = left
        else:
            # The basis spans an invariant subspace. A repeated eigenvalue has its other vectors outside it.
            vector = _orthogonal(rng.standard_normal(size), known)
        steps += 1
        if steps == size or (steps >= fewest and steps % (1 + steps // 32) == 0):
            values, vectors = eigh_tridiagonal(diagonal[:steps], below[: steps - 1])
            order = np.argsort(key(values))[::-1][:count]
            allowed = np.maximum(tolerance * np.abs(values[order]), 1e-16 * np.abs(values).max())
            if steps == size or (below[steps - 1] * np.abs(vectors[-1, order]) <= allowed).all():
                return values[order], known.T @ vectors[:, order]


def _orthogonal(vector: Floats, basis: Floats) -> Floats:
    """Twice, since rounding leaves a part of the first pass."""
    vector = vector - (basis @ vector) @ basis
    return np.asarray(vector - (basis @ vector) @ basis)
