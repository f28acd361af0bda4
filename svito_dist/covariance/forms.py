"""A positive definite covariance, held as factors plus a residual or as a dense matrix, with one algebra for both."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.linalg import Operator, add_product, by_row, cholesky, cholesky_solve, submatrix, times
from svito_dist.covariance.residuals import Blocks, Factorization, Residual, residual_from_arrays, solve_in_blocks
from svito_dist.errors import NumericalError

#: Given some assets, the solve with their rows and columns alone, or None if those are singular.
SubsetSolver = Callable[[Ints], Operator | None]

# Up to this many assets, or as many as there are factors, a dense solve is quicker than Woodbury's.
_FEW_ASSETS = 16


@dataclass(frozen=True, eq=False)
class Covariance(ABC):
    """S = `loadings @ factor_covariance @ loadings.T + residual`, positive definite. Made by the repair.

    `vectors` are (assets,) or columns (assets, n). `weights` and `returns` are (..., assets).
    """

    loadings: Floats  # (assets, factors), with no columns if the model has no factors
    factor_covariance: Floats  # (factors, factors)
    repairs: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.loadings)

    def __getstate__(self) -> dict[str, object]:
        """Factorizations stay behind: they are large, and quick to make again."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __mul__(self, factor: float) -> Self:
        return self.scaled(factor)

    __rmul__ = __mul__

    @property
    @abstractmethod
    def residual(self) -> Residual | Floats:
        """`Blocks` (a plain diagonal if it has no members), `Sparse`, or a dense matrix."""

    @property
    @abstractmethod
    def variances(self) -> Floats: ...

    @property
    def specific_variances(self) -> Floats:
        """The diagonal of the residual."""
        return self.variances - np.einsum("ik,ik->i", self.loadings @ self.factor_covariance, self.loadings)

    @abstractmethod
    def times(self, vectors: Floats) -> Floats:
        """S vectors."""

    @abstractmethod
    def solve(self, vectors: Floats) -> Floats:
        """S^-1 vectors."""

    @abstractmethod
    def variance(self, weights: Floats) -> Floats:
        """w'Sw, shaped (...)."""

    @abstractmethod
    def mahalanobis(self, returns: Floats) -> Floats:
        """r'S^-1 r, shaped (...)."""

    @property
    @abstractmethod
    def log_determinant(self) -> float: ...

    @abstractmethod
    def rows(self, assets: Ints, columns: Ints | None = None) -> Floats:
        """These rows of S: in full, or at `columns`."""

    @abstractmethod
    def matrix(self) -> Floats:
        """S as (assets, assets). Do not write to it: a dense covariance returns its own."""

    @abstractmethod
    def subset(self, assets: Ints) -> Self:
        """The covariance of the assets at these positions, in their order."""

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """S times a positive number."""

    @abstractmethod
    def subset_solver(self) -> SubsetSolver:
        """For an optimiser, which solves on one subset after another. It may keep work from the subset before."""

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Plain arrays, from which `from_arrays` makes an equal covariance."""
        repairs = np.array(self.repairs, dtype=str)
        return {"loadings": self.loadings, "factor_covariance": self.factor_covariance, "repairs": repairs}

    @staticmethod
    def from_arrays(arrays: Mapping[str, np.ndarray]) -> "Covariance":
        common = arrays["loadings"], arrays["factor_covariance"], tuple(map(str, arrays["repairs"]))
        residual = residual_from_arrays(dict(arrays)) if {"diagonal", "sparse_entries"} & set(arrays) else None
        if "matrix" in arrays or residual is None:
            return DenseCovariance(*common, arrays["matrix"], residual)
        return FactorCovariance(*common, residual)


@dataclass(frozen=True, eq=False)
class DenseCovariance(Covariance):
    """Works on the whole matrix and its Cholesky factor."""

    whole: Floats
    structured: Residual | None = None  # the residual, where it is not dense

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        return cls(np.zeros((len(matrix), 0)), np.zeros((0, 0)), (), matrix)

    @cached_property
    def cholesky(self) -> Floats:
        """The upper triangular U with U'U = S."""
        if (factor := cholesky(self.whole)) is None:
            raise NumericalError("the forecast is not positive definite")
        return factor

    @property
    def residual(self) -> Residual | Floats:
        if self.structured is not None:
            return self.structured
        residual = self.whole.copy()
        if self.loadings.size:
            add_product(residual, -self.loadings @ self.factor_covariance, self.loadings)
        return residual

    @property
    def variances(self) -> Floats:
        return self.whole.diagonal()

    def times(self, vectors: Floats) -> Floats:
        return times(self.whole, vectors)

    def solve(self, vectors: Floats) -> Floats:
        return cholesky_solve(self.cholesky.T, vectors)

    def variance(self, weights: Floats) -> Floats:
        return _dot(weights @ self.whole, weights)

    def mahalanobis(self, returns: Floats) -> Floats:
        whitened = blas.dtrsm(1.0, self.cholesky.T, returns.reshape(-1, len(self)).T, lower=True).T
        return _dot(whitened, whitened).reshape(returns.shape[:-1])

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self.cholesky.diagonal()).sum())

    def rows(self, assets: Ints, columns: Ints | None = None) -> Floats:
        return self.whole[assets] if columns is None else self.whole[assets[:, None], columns]

    def matrix(self) -> Floats:
        return self.whole

    def subset(self, assets: Ints) -> Self:
        if np.array_equal(assets, np.arange(len(self))):
            return self
        structured = None if self.structured is None else self.structured.subset(assets)
        return replace(self, loadings=self.loadings[assets], whole=submatrix(self.whole, assets), structured=structured)

    def scaled(self, factor: float) -> Self:
        if factor == 1:
            return self
        structured = None if self.structured is None else self.structured.scaled(factor)
        return replace(
            self, factor_covariance=factor * self.factor_covariance, whole=factor * self.whole, structured=structured
        )

    def subset_solver(self) -> SubsetSolver:
        return lambda assets: _cholesky_solver(submatrix(self.whole, assets))

    def to_arrays(self) -> dict[str, np.ndarray]:
        residual = {} if self.structured is None else self.structured.to_arrays()
        return super().to_arrays() | residual | {"matrix": self.whole}


@dataclass(frozen=True, eq=False)
class FactorCovariance(Covariance):
    """Works on B = `root` and a positive definite residual R, by Woodbury's identity:

    S^-1 = R^-1 - R^-1 B C^-1 B' R^-1 and det S = det R det C, with the capacitance matrix C = I + B' R^-1 B.
    """

    structured: Residual

    @property
    def residual(self) -> Residual:
        return self.structured

    @cached_property
    def root(self) -> Floats:
        """(assets, factors): B, with B B' = S - R."""
        variances = self.factor_covariance.diagonal()
        if np.count_nonzero(self.factor_covariance) == np.count_nonzero(variances):
            return np.multiply(self.loadings, np.sqrt(np.maximum(variances, 0)), order="C")
        if (upper := cholesky(self.factor_covariance)) is not None:
            return self.loadings @ upper.T
        values, vectors = np.linalg.eigh(self.factor_covariance)
        return np.asarray(self.loadings @ (vectors * np.sqrt(np.maximum(values, 0))))

    @cached_property
    def variances(self) -> Floats:
        return _dot(self.root, self.root) + self.structured.variances

    @cached_property
    def residual_factors(self) -> Factorization | None:
        return self.structured.factorize()

    def times(self, vectors: Floats) -> Floats:
        return self.root @ (self.root.T @ vectors) + self.structured.times(vectors)

    def solve(self, vectors: Floats) -> Floats:
        residual, capacitance = self._woodbury
        solved = residual.solve(vectors)
        exposures = cholesky_solve(capacitance.T, self.root.T @ solved)
        if self.structured.linked.any():
            return solved - self._solved_root @ exposures
        return solved - residual.solve(self.root @ exposures)

    def variance(self, weights: Floats) -> Floats:
        flat = weights.reshape(-1, len(self))
        exposures = flat @ self.root
        return (_dot(exposures, exposures) + _dot(self.structured.times(flat.T).T, flat)).reshape(weights.shape[:-1])

    def mahalanobis(self, returns: Floats) -> Floats:
        (residual, capacitance), flat = self._woodbury, returns.reshape(-1, len(self))
        solved = residual.solve(flat.T).T
        exposures = solved @ self.root
        explained = _dot(cholesky_solve(capacitance.T, exposures.T).T, exposures)
        return (_dot(solved, flat) - explained).reshape(returns.shape[:-1])

    @property
    def log_determinant(self) -> float:
        residual, capacitance = self._woodbury
        return float(np.log(residual.pivots).sum() + 2 * np.log(capacitance.diagonal()).sum())

    def sum_of_squares(self) -> float:
        """The square of the Frobenius norm."""
        gram = self.root.T @ self.root
        mixed = np.vdot(self.root, self.structured.times(self.root))
        return float(np.vdot(gram, gram) + 2 * mixed + self.structured.sum_of_squares())

    def rows(self, assets: Ints, columns: Ints | None = None) -> Floats:
        across = self.root if columns is None else self.root[columns]
        columns = np.arange(len(self)) if columns is None else columns
        return self.root[assets] @ across.T + self.structured.entries(assets, columns)

    def matrix(self) -> Floats:
        matrix = self.structured.matrix()
        if self.root.size:
            add_product(matrix, self.root, self.root)
        return matrix

    def subset(self, assets: Ints) -> Self:
        if np.array_equal(assets, np.arange(len(self))):
            return self
        return replace(self, loadings=self.loadings[assets], structured=self.structured.subset(assets))

    def scaled(self, factor: float) -> Self:
        if factor == 1:
            return self
        residual = self.structured.scaled(factor)
        return replace(self, factor_covariance=factor * self.factor_covariance, structured=residual)

    def subset_solver(self) -> SubsetSolver:
        residual = self.structured
        if not residual.linked.any():
            woodbury: SubsetSolver = _DiagonalSolver(self.root, residual.variances)
        else:
            woodbury = _BlockSolver(self.root, residual) if isinstance(residual, Blocks) else self._solver_of

        def solver(assets: Ints) -> Operator | None:
            few = len(assets) <= max(_FEW_ASSETS, self.root.shape[1])
            return _cholesky_solver(self.rows(assets, assets)) if few else woodbury(assets)

        return solver

    def to_arrays(self) -> dict[str, np.ndarray]:
        return super().to_arrays() | self.structured.to_arrays()

    def _solver_of(self, assets: Ints) -> Operator | None:
        part = self.subset(assets)
        return None if part.residual_factors is None else part.solve

    @cached_property
    def _solved_root(self) -> Floats:
        """R^-1 B, which saves each solve a pass over the residual."""
        assert self.residual_factors is not None
        return self.residual_factors.solve(self.root)

    @cached_property
    def _woodbury(self) -> tuple[Factorization, Floats]:
        """The factored residual, and the upper Cholesky factor of the capacitance matrix."""
        if (residual := self.residual_factors) is None:
            raise NumericalError("the residual of the forecast is not positive definite")
        if self.structured.linked.any():
            gram = self.root.T @ self._solved_root
        else:
            whitened = self.root / np.sqrt(residual.pivots)[:, None]
            gram = whitened.T @ whitened
        if (capacitance := cholesky(gram + np.eye(len(gram)))) is None:
            raise NumericalError("the residual of the forecast is too near to singular")
        return residual, capacitance


class _DiagonalSolver:
    """Woodbury with a diagonal residual. The capacitance matrix is updated by the assets that came and went."""

    def __init__(self, root: Floats, variances: Floats) -> None:
        self._scale = 1 / np.sqrt(variances)
        self._whitened = root * self._scale[:, None]
        self._inside = np.zeros(len(root), dtype=bool)
        self._capacitance = np.eye(root.shape[1])

    def __call__(self, assets: Ints) -> Operator | None:
        inside = np.zeros(len(self._inside), dtype=bool)
        inside[assets] = True
        whitened, scale = self._whitened[assets], self._scale[assets]
        if 2 * np.count_nonzero(inside != self._inside) < len(assets):
            came, went = self._whitened[inside & ~self._inside], self._whitened[self._inside & ~inside]
            self._capacitance += came.T @ came - went.T @ went
        else:
            self._capacitance = whitened.T @ whitened + np.eye(len(self._capacitance))
        self._inside = inside
        if (factor := cholesky(self._capacitance)) is None:
            return None

        def solve(vectors: Floats) -> Floats:
            scaled = by_row(scale, vectors) * vectors
            return by_row(scale, vectors) * (scaled - whitened @ cholesky_solve(factor.T, whitened.T @ scaled))

        return solve


class _BlockSolver:
    """Woodbury with a residual in blocks. A block is factored again only when its assets have changed."""

    def __init__(self, root: Floats, residual: Blocks) -> None:
        self._root, self._variances = root, residual.variances
        self._blocks = residual.whole_blocks()
        self._factored: dict[int, tuple[bytes, Floats]] = {}

    def __call__(self, assets: Ints) -> Operator | None:
        places = np.full(len(self._root), -1)
        places[assets] = np.arange(len(assets))
        variances, root, factors = self._variances[assets], self._root[assets], []
        for number, (members, matrix) in enumerate(self._blocks):
            if len(own := (places[members] >= 0).nonzero()[0]) < 2:
                continue
            if self._factored.get(number, (None,))[0] != own.tobytes():
                lower, failed = lapack.dpotrf(matrix[own].take(own, 1).T, lower=True, clean=False, overwrite_a=True)
                if failed:
                    return None
                self._factored[number] = own.tobytes(), lower
            factors.append((places[members[own]], self._factored[number][1]))

        solve_residual = partial(solve_in_blocks, variances, factors)
        solved = solve_residual(root)
        if (capacitance := cholesky(root.T @ solved + np.eye(root.shape[1]))) is None:
            return None
        return lambda vectors: solve_residual(vectors) - solved @ cholesky_solve(capacitance.T, solved.T @ vectors)


def _cholesky_solver(matrix: Floats) -> Operator | None:
    """Overwrites the matrix."""
    lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    return None if failed else partial(cholesky_solve, lower)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", left, right))
