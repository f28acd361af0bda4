"""Ledoit and Wolf's quadratic-inverse shrinkage of a sample covariance matrix."""

from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.errors import NumericalError

_ROUNDING = 1e-11


@dataclass(frozen=True)
class Spectrum:
    """A matrix with eigenvalues `values` along `vectors`, and `rest` in every other direction."""

    vectors: Floats  # (assets, rank), orthonormal
    values: Floats  # (rank,), none under `rest`
    rest: float

    def loadings(self) -> Floats:
        """L, such that the matrix is L L' + rest I."""
        return np.asarray(self.vectors * np.sqrt(self.values - self.rest))

    def matrix(self) -> Floats:
        loadings = self.loadings()
        matrix = loadings @ loadings.T
        matrix[np.diag_indices_from(matrix)] += self.rest
        return matrix


def nonlinear_shrinkage(returns: Floats, freedom: int, most: int | None = None) -> Spectrum:
    """From (days, assets) returns of mean 0, with `freedom` = days, or one less if their mean was taken out.

    The work is at the smaller of the two sizes. With `most`, only so many eigenvalues are kept above the rest, which
    is then the next one.
    """
    n_days, n_assets = returns.shape
    wide = n_assets > n_days
    squares, vectors = np.linalg.eigh(returns @ returns.T if wide else returns.T @ returns)
    kept = np.flatnonzero(squares > _ROUNDING * squares.max(initial=0))[::-1]
    if not len(kept):
        raise NumericalError("no daily return in the window differs from 0")
    values, rest = _shrunk(squares[kept] / max(freedom, 1), n_assets, freedom)
    if most is not None and most < len(kept):
        kept, values, rest = kept[:most], np.maximum(values[:most], values[most]), values[most]
    vectors = returns.T @ (vectors[:, kept] / np.sqrt(squares[kept])) if wide else vectors[:, kept]
    return Spectrum(vectors, values, float(rest))


def _shrunk(sample: Floats, n_assets: int, freedom: int) -> tuple[Floats, float]:
    """What replaces the positive sample eigenvalues, and what replaces those of 0."""
    rank = len(sample)
    if n_assets > freedom and n_assets > rank:
        # A day without any move adds no rank, and so does not count as a day.
        ratio = n_assets / rank
        rest = 1 / ((ratio - 1) * np.mean(1 / sample))
        # None may be under the rest, or the matrix would not be factors plus a multiple of the identity.
        values = np.maximum(sample / np.abs(_smoothed(sample, ratio, n_assets)) ** 2, rest)
    else:
        # Likewise an asset that never moves, or copies others. It is given the least variance that is found.
        ratio = rank / max(freedom, rank)
        values = sample / np.abs(1 - ratio + ratio * _smoothed(sample, ratio, rank)) ** 2
        rest = values.min()
    scale = sample.sum() / (values.sum() + (n_assets - rank) * rest)
    return values * scale, rest * scale


def _smoothed(sample: Floats, ratio: float, size: int) -> np.ndarray:
    """The smoothed Stein shrinker of the inverse eigenvalues, with its conjugate as the imaginary part."""
    inverse = 1 / sample
    width = min(ratio, 1 / ratio) ** 0.7 / size**0.35
    return np.asarray(np.mean(inverse / (inverse * (1 - 1j * width) - inverse[:, None]), axis=1))
