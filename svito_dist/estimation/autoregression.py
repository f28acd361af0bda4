"""A fitted vector autoregression, x_k = intercept + sum_j betas[j] x_{k-1-j}, run forward over a horizon."""

import numpy as np

from svito_dist.arrays import Floats

# What is left of a fit that would explode: a half-life of 34 days.
_DAMPED_PERSISTENCE = 0.98


def persistence(betas: Floats) -> float:
    """The spectral radius of the companion matrix of (lags, d, d) coefficients. Under 1, the process is stationary."""
    lags, size, _ = betas.shape
    companion = np.eye(lags * size, k=-size)
    companion[:size] = np.hstack(list(betas))
    return spectral_radius(companion)


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def expected_path(intercept: Floats, betas: Floats, recent: Floats, usual: Floats, days: int) -> Floats:
    """(days, d): `recent[0]`, which is tomorrow's forecast, and the expected values of the days after it.

    `recent` is (lags, d), newest first. A fit that is not stationary is damped, and reverts to `usual`.
    """
    if days > 1 and (radius := persistence(betas)) >= 1:
        betas = betas * (_DAMPED_PERSISTENCE / radius) ** np.arange(1, len(betas) + 1)[:, None, None]
        intercept = usual - betas.sum(axis=0) @ usual
    path = list(recent[::-1])
    for _ in range(days - 1):
        path.append(intercept + np.einsum("jab,jb->a", betas, path[: -len(betas) - 1 : -1]))
    return np.array(path[-days:])
