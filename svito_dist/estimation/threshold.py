"""POET: leading principal components, and a sparse version of what they leave."""

from typing import Literal

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.linalg import ROWS_A_STEP, add_product
from svito_dist.history.day import gram_factor
from svito_dist.history.history import History

Threshold = Literal["sector", "soft", "hard"]


def window_residual(history: History, n_factors: int, rule: Threshold | None) -> Floats:
    """The window's mean less its leading components, thresholded at sqrt(2 log p / (n sqrt(m) + m))."""

    def compute() -> Floats:
        values, vectors = history.mean_eigenpairs(n_factors)
        residual = history.mean().copy()
        add_product(residual, -vectors * values, vectors)
        bars = history.bars.mean()
        level = np.sqrt(2 * np.log(history.n_assets) / (history.n_days * np.sqrt(bars) + bars))
        return sparsify(residual, rule, level, history.sectors)

    return history.shared(("window residual", n_factors, rule), compute)


def last_day_parts(history: History, n_factors: int, rule: Threshold | None) -> tuple[Floats, Floats, Floats]:
    """Yesterday's leading eigenvalues and eigenvectors, and its residual thresholded at sqrt(2 log p / sqrt(m))."""

    def compute() -> tuple[Floats, Floats, Floats]:
        root, sign = history.root()
        values, vectors = day_eigenpairs(root, sign, n_factors)
        residual = (root.T * sign) @ root
        add_product(residual, -vectors * values, vectors)
        level = np.sqrt(2 * np.log(history.n_assets) / np.sqrt(max(history.bars[-1], 1)))
        return values, vectors, sparsify(residual, rule, level, history.sectors)

    return history.shared(("last day parts", n_factors, rule), compute)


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


def sparsify(residual: Floats, rule: Threshold | None, level: float, sectors: Ints | None) -> Floats:
    """Threshold in place, and freeze. `level` applies to correlations. No rule means sector where known, else soft."""
    rule = rule or ("soft" if sectors is None else "sector")
    variances = np.maximum(residual.diagonal(), 0)
    deviations = np.sqrt(variances)
    groups = np.arange(len(residual)) if sectors is None else sectors
    for start in range(0, len(residual), ROWS_A_STEP):
        chosen = slice(start, start + ROWS_A_STEP)
        rows = residual[chosen]
        if rule == "sector":
            rows *= groups[chosen, None] == groups
            continue
        bound = level * deviations[chosen, None] * deviations
        if rule == "hard":
            rows *= np.abs(rows) >= bound
        else:
            rows -= np.clip(rows, -bound, bound)
    np.fill_diagonal(residual, variances)
    residual.flags.writeable = False
    return residual
