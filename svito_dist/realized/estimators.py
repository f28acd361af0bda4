"""The daily estimators. Each is R'WR, with R the (bars, assets) returns, and is defined here by its W."""

from functools import lru_cache
from math import isqrt

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.realized.band import Band, sum_over_windows

_SPARSE_SECONDS = 20 * 60


@lru_cache(maxsize=4)
def rc(bars: int) -> Band:
    """Realized covariance: the sum of r r'."""
    return Band(np.ones((bars, 1)), semidefinite=True)


@lru_cache(maxsize=4)
def prvm(bars: int, paper_scale: bool = False) -> Band:
    """Pre-averaging: (1/c) sum_k (Ybar_k Ybar_k' - Yhat_k / 2) over windows of K = floor(sqrt(bars)) returns.

    Ybar weighs returns by g(l/K), g(x) = min(x, 1 - x), and Yhat weighs r r' by the squared steps of g.
    c makes trace(W) = bars; the paper's c = K/12 gives less (by 6.4% at 390 bars).
    """
    size = isqrt(bars)
    position = np.arange(size + 1) / size
    tent = np.minimum(position, 1 - position)
    entries = sum_over_windows(np.outer(tent[1:], tent[1:]) - np.diag(np.diff(tent) ** 2) / 2, bars)
    return Band(entries * 12 / size) if paper_scale else Band(entries).with_unit_mean_diagonal()


@lru_cache(maxsize=4)
def msrvm(bars: int) -> Band:
    """Multi-scale: sum_j a_j V(j) + M / ((bars + 1)(M - 1)) (V(1) - V(M)), with M = floor(sqrt(bars)).

    V(j) is the sum of all squared j-bar returns over j, and a_j = 12 j (j - (M + 1)/2) / (M (M^2 - 1)).
    """
    count = isqrt(bars)
    scales = np.arange(1, count + 1)
    mix = 12 * scales * (scales - (count + 1) / 2) / (count * (count**2 - 1))
    mix[[0, -1]] += np.array([1, -1]) * count / ((bars + 1) * (count - 1))
    entries = np.zeros((bars, count))
    for scale, share in zip(scales, mix, strict=True):
        entries[:, :scale] += sum_over_windows(np.full((scale, scale), share / scale), bars)
    return Band(entries).with_unit_mean_diagonal()


def krvm(bars: int, bandwidth: float) -> Band:
    """Realized kernel: W_st = k(|s - t| / (H + 1)), with k the Parzen kernel and H the bandwidth."""
    distance = np.arange(min(bars, int(np.ceil(bandwidth + 1)))) / (bandwidth + 1)
    kernel = np.where(distance <= 0.5, 1 - 6 * distance**2 + 6 * distance**3, 2 * (1 - distance) ** 3)
    return Band(np.broadcast_to(kernel, (bars, len(kernel))), semidefinite=True)


def kernel_bandwidth(returns: Floats, seconds_per_bar: float) -> float:
    """H: the mean over assets of 3.51 (noise / variance)^(2/5) bars^(3/5), each at most the day's length.

    noise = RV / (2 x non-zero returns); variance is from 20-minute returns, averaged over their starting bars.
    """
    bars = len(returns)
    step = max(1, min(round(_SPARSE_SECONDS / seconds_per_bar), bars // 2))
    prices = np.vstack([np.zeros(returns.shape[1]), returns.cumsum(axis=0)])
    variance = ((prices[step:] - prices[:-step]) ** 2).mean(axis=0) * bars / step
    moved = variance > 0
    if not moved.any():
        return 0.0
    noise = (returns**2).sum(axis=0)[moved] / (2 * np.count_nonzero(returns, axis=0)[moved])
    return float(np.minimum(3.51 * (noise / variance[moved]) ** 0.4 * bars**0.6, bars).mean())
