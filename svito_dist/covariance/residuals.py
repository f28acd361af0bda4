"""The residuals that are not dense: a diagonal with blocks, and a sparse matrix. Both offer the same algebra."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.covariance.linalg import Operator, by_row, cholesky, cholesky_solve, submatrix, times
from svito_dist.errors import DataError


class Factorization(NamedTuple):
    solve: Operator
    pivots: Floats  # (assets,) each asset's variance given those before it; their product is the determinant


@dataclass(frozen=True, eq=False)
class Blocks:
    """A block-diagonal residual: `diag(diagonal)`, with each of `matrices` added on its `members`' rows and columns.

    Args:
        diagonal: (assets,). Use 0 where a block holds the asset's whole residual variance.
        members: For each block, the positions of its assets. An asset is in one block at most.
        matrices: For each block, a symmetric (members, members) matrix.
    """

    diagonal: Floats
    members: Sequence[Ints] = ()
    matrices: Sequence[Floats] = ()

    def __len__(self) -> int:
        return len(self.diagonal)

    def checked(self) -> "Blocks":
        """As arrays, refusing shapes that do not fit."""
        diagonal = np.asarray(self.diagonal, dtype=float)
        members = [np.asarray(index) for index in self.members]
        matrices = [np.asarray(matrix, dtype=float) for matrix in self.matrices]
        if diagonal.ndim != 1 or len(members) != len(matrices):
            raise DataError("Blocks takes a diagonal of shape (assets,), and one matrix for each list of members.")
        for number, (index, matrix) in enumerate(zip(members, matrices, strict=True)):
            if index.ndim != 1 or index.dtype.kind not in "iu" or ((index < 0) | (index >= len(diagonal))).any():
                raise DataError(f"The members of block {number} must be positions from 0 to {len(diagonal) - 1}.")
            if matrix.shape != (len(index),) * 2:
                raise DataError(f"Block {number} has {len(index)} members, and a matrix of shape {matrix.shape}.")
        if members and (counts := np.bincount(np.concatenate(members), minlength=1)).max() > 1:
            raise DataError(f"The asset at position {counts.argmax()} is in more than one block.")
        return Blocks(diagonal, members, matrices)

    @cached_property
    def variances(self) -> Floats:
        variances = self.diagonal.copy()
        for index, matrix in zip(self.members, self.matrices, strict=True):
            variances[index] += matrix.diagonal()
        return variances

    @cached_property
    def linked(self) -> Bools:
        """The assets whose row can hold more than their variance."""
        return np.asarray(self._places[0] >= 0)

    def whole_blocks(self) -> list[tuple[Ints, Floats]]:
        """Each block's members, and a new matrix with its part of the diagonal added."""
        pairs = zip(self.members, self.matrices, strict=True)
        return [(i, np.add(matrix, np.diag(self.diagonal[i]), order="C")) for i, matrix in pairs]

    def times(self, vectors: Floats) -> Floats:
        result = by_row(self.diagonal, vectors) * vectors
        for index, matrix in zip(self.members, self.matrices, strict=True):
            part = vectors[index]
            # A portfolio holds few of a block's assets, and reading the block is what takes the time.
            if part.ndim == 1 and 3 * len(held := part.nonzero()[0]) < len(part):
                result[index] += part[held] @ matrix[held]
            else:
                result[index] += times(matrix, part) if part.ndim == 1 and len(part) else matrix @ part
        return result

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        result = np.where(rows[:, None] == columns, self.diagonal[rows, None], 0.0)
        block, place = self._places
        for number in np.unique(block[rows][block[rows] >= 0]):
            down, across = np.flatnonzero(block[rows] == number), np.flatnonzero(block[columns] == number)
            result[down[:, None], across] += self.matrices[number][place[rows[down], None], place[columns[across]]]
        return result

    def subset(self, assets: Ints) -> "Blocks":
        block, place = self._places[:, assets]
        members = [np.flatnonzero(block == number) for number in range(len(self.members))]
        matrices = [submatrix(matrix, place[i]) for i, matrix in zip(members, self.matrices, strict=True) if len(i)]
        return Blocks(self.diagonal[assets], [index for index in members if len(index)], matrices)

    def scaled(self, factor: float) -> "Blocks":
        return Blocks(factor * self.diagonal, self.members, [factor * matrix for matrix in self.matrices])

    def plus_diagonal(self, extra: Floats) -> "Blocks":
        return Blocks(self.diagonal + extra, self.members, self.matrices)

    def sum_of_squares(self) -> float:
        off_diagonal = sum(np.vdot(matrix, matrix) - matrix.diagonal() @ matrix.diagonal() for matrix in self.matrices)
        return float(self.variances @ self.variances + off_diagonal)

    def factorize(self) -> Factorization | None:
        """None if it is not positive definite."""
        pivots, factors = self.diagonal.copy(), []
        for index, matrix in self.whole_blocks():
            if (factor := cholesky(matrix)) is None:
                return None
            pivots[index] = factor.diagonal() ** 2
            factors.append((index, factor.T))
        return Factorization(partial(solve_in_blocks, pivots, factors), pivots) if (pivots > 0).all() else None

    def matrix(self) -> Floats:
        result = np.diag(self.diagonal)
        for index, matrix in zip(self.members, self.matrices, strict=True):
            result[index[:, None], index] += matrix
        return result

    def to_blocks(self) -> "Blocks":
        return self

    def to_sparse(self) -> sparse.csr_array:
        every = np.arange(len(self))
        rows = np.concatenate([every, *(np.repeat(index, len(index)) for index in self.members)])
        columns = np.concatenate([every, *(np.tile(index, len(index)) for index in self.members)])
        values = np.concatenate([self.diagonal, *(matrix.ravel() for matrix in self.matrices)])
        return sparse.csr_array((values, (rows, columns)), shape=(len(self),) * 2)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            "diagonal": self.diagonal,
            "block_sizes": np.array([len(index) for index in self.members], dtype=np.int64),
            "block_members": np.concatenate([np.zeros(0, dtype=np.int64), *self.members]),
            "block_entries": np.concatenate([np.zeros(0), *(matrix.ravel() for matrix in self.matrices)]),
        }

    @cached_property
    def _places(self) -> Ints:
        """(2, assets): each asset's block, or -1, and its position in that block."""
        places = np.full((2, len(self)), -1)
        for number, index in enumerate(self.members):
            places[0, index], places[1, index] = number, np.arange(len(index))
        return places


@dataclass(frozen=True, eq=False)
class Sparse:
    """A symmetric residual of any pattern."""

    array: sparse.csr_array

    def __len__(self) -> int:
        return int(self.array.shape[0])

    @cached_property
    def variances(self) -> Floats:
        return np.asarray(self.array.diagonal())

    @cached_property
    def linked(self) -> Bools:
        return np.asarray(np.diff(self.array.indptr) > (self.variances != 0))

    def times(self, vectors: Floats) -> Floats:
        return np.asarray(self.array @ vectors)

    def entries(self, rows: Ints, columns: Ints) -> Floats:
        return np.asarray(self.array[rows][:, columns].toarray())

    def subset(self, assets: Ints) -> "Sparse":
        return Sparse(self.array[assets][:, assets])

    def scaled(self, factor: float) -> "Sparse":
        return Sparse(self.array * factor)

    def plus_diagonal(self, extra: Floats) -> "Sparse":
        return Sparse(sparse.csr_array(self.array + sparse.diags_array(extra)))

    def sum_of_squares(self) -> float:
        return float(self.array.data @ self.array.data)

    def factorize(self) -> Factorization | None:
        """LU with the pivots kept on the diagonal, which is Cholesky's elimination: SciPy has no sparse Cholesky."""
        try:
            lu = splu(self.array.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        pivots = lu.U.diagonal()[lu.perm_c]
        return Factorization(lu.solve, pivots) if np.array_equal(lu.perm_r, lu.perm_c) and (pivots > 0).all() else None

    def matrix(self) -> Floats:
        return np.asarray(self.array.toarray(order="C"))

    def to_blocks(self) -> Blocks:
        """One dense block for each group of assets that entries connect."""
        labels = connected_components(self.array, directed=False)[1]
        sizes = np.bincount(labels)
        members = [np.flatnonzero(labels == label) for label in np.flatnonzero(sizes > 1)]
        return Blocks(np.where(sizes[labels] > 1, 0, self.variances), members, [self.entries(i, i) for i in members])

    def to_sparse(self) -> sparse.csr_array:
        return self.array

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"sparse_entries": self.array.data, "columns": self.array.indices, "row_starts": self.array.indptr}


Residual = Blocks | Sparse


def solve_in_blocks(variances: Floats, factors: Sequence[tuple[Ints, Floats]], vectors: Floats) -> Floats:
    """`factors` are each block's members and lower Cholesky factor. The other assets have only their variances."""
    result = vectors / by_row(variances, vectors)
    for index, lower in factors:
        result[index] = cholesky_solve(lower, vectors[index])
    return result


def residual_from_arrays(arrays: dict[str, np.ndarray]) -> Residual:
    """The inverse of either `to_arrays`."""
    if "sparse_entries" in arrays:
        parts = arrays["sparse_entries"], arrays["columns"], arrays["row_starts"]
        return Sparse(sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2))
    sizes = arrays["block_sizes"]
    entries = np.split(arrays["block_entries"], np.cumsum(sizes**2))[:-1]
    matrices = [flat.reshape(size, size) for flat, size in zip(entries, sizes, strict=True)]
    return Blocks(arrays["diagonal"], np.split(arrays["block_members"], np.cumsum(sizes))[:-1], matrices)
