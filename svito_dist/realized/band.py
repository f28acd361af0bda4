"""Symmetric band matrices: the form that every estimator's weights take."""

from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Floats

# Rows multiplied at a time: enough for matrix-multiply speed, few enough that little of a block is zeros.
_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Band:
    """W (bars, bars), held as `entries[t, lag] = W[t, t + lag]`. Entries that fall outside W are ignored."""

    entries: Floats
    semidefinite: bool = False

    def with_unit_mean_diagonal(self) -> "Band":
        """W rescaled so that trace(W) = bars, which is unbiased under constant covariance."""
        return Band(self.entries / self.entries[:, 0].mean(), self.semidefinite)

    def dense(self) -> Floats:
        half = self._half(0, len(self.entries))
        return half + half.T

    def quadratic_form(self, returns: Floats) -> Floats:
        """R'WR (assets, assets) for R (bars, assets), without forming W."""
        weighted = np.empty(returns.shape)
        for start in range(0, len(returns), _BLOCK):
            block = self._half(start, start + _BLOCK)
            np.matmul(block, returns[start : start + block.shape[1]], out=weighted[start : start + _BLOCK])
        half = returns.T @ weighted
        return half + half.T

    def times_triangle(self, lower: Floats) -> Floats:
        """WL for a lower triangular L, without the products of zeros."""
        dense, reach, result = self.dense(), self.entries.shape[1] - 1, np.zeros(lower.shape)
        for start in range(0, len(lower), _BLOCK):
            rows, inner = slice(start, start + _BLOCK), slice(max(start - reach, 0), start + _BLOCK + reach)
            result[rows, : inner.stop] = dense[rows, inner] @ lower[inner, : inner.stop]
        return result

    def _half(self, start: int, stop: int) -> Floats:
        """Rows start..stop of the upper triangular U with W = U + U', from column `start` to the band's edge."""
        rows, width = self.entries[start:stop].shape
        padded = np.zeros((rows, rows + width))
        padded[:, :width] = self.entries[start:stop]
        padded[:, 0] /= 2
        # Reading the same numbers as rows that are one shorter moves row t right by t.
        return padded.ravel()[:-rows].reshape(rows, -1)[:, : len(self.entries) - start]


def sum_over_windows(window: Floats, bars: int) -> Floats:
    """Band entries of the sum of `window` (K, K), placed at each of the bars - K + 1 positions along the diagonal."""
    size = len(window)
    running = np.zeros((size + 1, size))
    for row in range(size):
        running[row + 1] = running[row]
        running[row + 1, : size - row] += window[row, row:]
    bar = np.arange(bars)
    return running[np.minimum(bar + 1, size)] - running[np.maximum(bar - (bars - size), 0)]
