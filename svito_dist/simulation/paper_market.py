"""The market of the paper's simulation study (section 5.1): dX = L df + du, with SV-Itô factors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from svito_dist.arrays import Floats
from svito_dist.simulation.randomness import Purpose, Seed, log_prices_from, steps_with_total, stream
from svito_dist.simulation.sv_ito import SvIto

PAPER_PROCESS = SvIto(
    alpha0=np.diag([0.5, 0.4, 0.3]),
    alphas=np.array([[[0.2, 0.5, 0.8], [0.0, 0.5, -0.5], [0.0, -0.2, 0.3]]]),
    nu=0.5 * np.eye(3),
)
_OWN_VARIANCE = 0.1
_NEIGHBOUR_CORRELATION = 0.5


@dataclass(frozen=True, eq=False)
class PaperDay:
    """Log prices (bars + 1, assets) before noise, and the day's integrated factor covariance Psi (3, 3)."""

    log_prices: Floats
    factor_covariance: Floats


class PaperMarket:
    """Day k's true covariance is L Psi_k L' + Gamma^s, with Gamma^s_ij = 0.1 x 0.5^|i - j|."""

    typical_noise = 0.005
    process = PAPER_PROCESS

    def __init__(self, assets: int, bars: int, seed: Seed) -> None:
        self.bars, self.seed = bars, seed
        angle = 2 * np.pi * np.arange(1, assets + 1) / assets
        self.loadings = np.column_stack([np.sqrt(2) * np.cos(angle), np.sqrt(2) * np.sin(angle), np.ones(assets)])
        self.relative_noise = np.ones(assets)
        # The paper's market has no sectors. Own risk is shared between neighbours, so runs of them come closest.
        self.sectors = tuple(f"Block {index // 20 + 1}" for index in range(assets))

    def days(self, start: int = 0) -> Iterator[PaperDay]:
        """The days from `start` on, without end. Earlier days cost only their factors."""
        rng = stream(self.seed, Purpose.BETWEEN_DAYS)
        assets, size = len(self.loadings), np.full(self.bars, self.bars**-0.5)
        opening = np.zeros(assets)
        for day, sigma in enumerate(self.process.days(rng, self.bars)):
            shocks = rng.standard_normal(sigma.shape[:2]) * size[0]
            factors = np.einsum("tab,tb->at", np.linalg.cholesky(sigma), shocks)
            total = rng.standard_normal(assets)
            if day >= start:
                own = steps_with_total(stream(self.seed, Purpose.WITHIN_DAY, day), total, size)
                returns = _own_returns(own, size[0])
                returns += self.loadings @ factors
                yield PaperDay(log_prices_from(opening, returns), sigma.mean(axis=0))
            opening = opening + self.loadings @ factors.sum(axis=1) + _own_returns(total, 1.0)

    def covariance(self, factor_covariance: Floats) -> Floats:
        """L Psi L' + Gamma^s (assets, assets)."""
        own = scipy.linalg.toeplitz(_OWN_VARIANCE * _NEIGHBOUR_CORRELATION ** np.arange(len(self.loadings)))
        return self.loadings @ factor_covariance @ self.loadings.T + own

    def parameters(self) -> dict[str, Any]:
        """The true parameters, as JSON values."""
        beta0, betas = self.process.beta
        return {
            "alpha0": self.process.alpha0.tolist(),
            "alphas": self.process.alphas.tolist(),
            "nu": self.process.nu.tolist(),
            "beta0": beta0.tolist(),
            "betas": betas.tolist(),
            "loadings": self.loadings.tolist(),
            "own_variance": _OWN_VARIANCE,
            "neighbour_correlation": _NEIGHBOUR_CORRELATION,
        }


def _own_returns(draws: Floats, scale: float) -> Floats:
    """N(0, 1) draws (assets, ...) become, in place, returns of covariance scale^2 Gamma^s: an AR(1) along assets."""
    draws[0] *= scale * np.sqrt(_OWN_VARIANCE)
    draws[1:] *= scale * np.sqrt(_OWN_VARIANCE * (1 - _NEIGHBOUR_CORRELATION**2))
    for asset in range(1, len(draws)):
        draws[asset] += _NEIGHBOUR_CORRELATION * draws[asset - 1]
    return draws
