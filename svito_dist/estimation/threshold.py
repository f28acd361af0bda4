"""POET: leading principal components, and a sparse version of what they leave."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.linalg import ROWS_A_STEP, add_product
from svito_dist.covariance.residuals import Blocks
from svito_dist.history.day import gram_factor
from svito_dist.history.history import History

Threshold = Literal["sector", "soft", "hard"]

_ALONE_A_STEP = 64


def window_residual(history: History, n_factors: int, rule: Threshold | None) -> Blocks | Floats:
    """The window's mean less its leading components, thresholded at sqrt(2 log p / (n sqrt(m) + m))."""

    def compute() -> Blocks | Floats:
        bars = history.bars.mean()
        level = np.sqrt(2 * np.log(history.n_assets) / (history.n_days * np.sqrt(bars) + bars))
        return _thresholded(history.mean_block, *history.mean_eigenpairs(n_factors), rule, level, history.sectors)

    return history.shared(("window residual", n_factors, rule), compute)


def last_day_parts(history: History, n_factors: int, rule: Threshold | None) -> tuple[Floats, Floats, Blocks | Floats]:
    """Yesterday's leading eigenvalues and eigenvectors, and its residual thresholded at sqrt(2 log p / sqrt(m))."""

    def compute() -> tuple[Floats, Floats, Blocks | Floats]:
        root, sign = history.root()
        values, vectors = day_eigenpairs(root, sign, n_factors)
        level = np.sqrt(2 * np.log(history.n_assets) / np.sqrt(max(history.bars[-1], 1)))

        def block(assets: Ints) -> Floats:
            columns = root.take(assets, axis=1)
            return (columns.T * sign) @ columns

        return values, vectors, _thresholded(block, values, vectors, rule, level, history.sectors)

    return history.shared(("last day parts", n_factors, rule), compute)


def residual_share(rule: Threshold | None, sector_share: float | None) -> float:
    """The share of an (assets, assets) matrix that the thresholded residual is stored in."""
    return 1.0 if sector_share is None or rule in ("soft", "hard") else sector_share


def day_eigenpairs(root: Floats, sign: Floats, count: int) -> tuple[Floats, Floats]:
    """The leading eigenpairs of root' diag(sign) root, at the size of the rank. Padded with zeros past the rank."""
    factor = gram_factor(root)
    small_values, small_vectors = np.linalg.eigh((factor * sign) @ factor.T)
    order = np.argsort(small_values)[::-1][:count]
    order = order[small_values[order] > 1e-12 * small_values.max(initial=0)]
    values, vectors = np.zeros(count), np.zeros((root.shape[1], count))
    values[: len(order)] = small_values[order]
    vectors[:, : len(order)] = root.T @ ((factor * sign).T @ small_vectors[:, order]) / small_values[order]
    return values, vectors * np.where(vectors.sum(axis=0) < 0, -1.0, 1.0)


def _thresholded(
    block: Callable[[Ints], Floats],
    values: Floats,
    vectors: Floats,
    rule: Threshold | None,
    level: float,
    sectors: Ints | None,
) -> Blocks | Floats:
    """A matrix, whose `block` at any assets can be had, less these components. `level` applies to correlations.

    No rule means sector where known, else soft. By sector, nothing outside the sectors' blocks is formed.
    """

    def residual(assets: Ints) -> Floats:
        matrix = block(assets)
        add_product(matrix, -vectors[assets] * values, vectors[assets])
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0))
        return matrix

    every = np.arange(len(vectors))
    if (rule or ("soft" if sectors is None else "sector")) != "sector":
        return _sparsified(residual(every), rule == "hard", level)
    _, groups, sizes = np.unique(every if sectors is None else sectors, return_inverse=True, return_counts=True)
    members = [np.flatnonzero(groups == group) for group in np.flatnonzero(sizes > 1)]
    diagonal, alone = np.zeros(len(every)), np.flatnonzero(sizes[groups] == 1)
    for start in range(0, len(alone), _ALONE_A_STEP):
        assets = alone[start : start + _ALONE_A_STEP]
        diagonal[assets] = residual(assets).diagonal()
    return Blocks(diagonal, members, [residual(assets) for assets in members])


def _sparsified(residual: Floats, hard: bool, level: float) -> Floats:
    """Threshold in place, and freeze."""
    variances = residual.diagonal().copy()
    deviations = np.sqrt(variances)
    for start in range(0, len(residual), ROWS_A_STEP):
        rows, bound = residual[start : start + ROWS_A_STEP], level * deviations[start : start + ROWS_A_STEP, None]
        bound = bound * deviations
        if hard:
            rows *= np.abs(rows) >= bound
        else:
            rows -= np.clip(rows, -bound, bound)
    np.fill_diagonal(residual, variances)
    residual.flags.writeable = False
    return residual
