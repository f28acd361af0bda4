"""A market that looks like US stocks, for demos, tests and benchmarks.

Returns are a market factor, two style factors, a factor a sector and an asset's own risk. Each has a log volatility
that is a persistent AR(1) plus a shock of the day, and all but the market's also follow the market's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.simulation.randomness import Purpose, Seed, log_prices_from, steps_with_total, stream

_SECTORS = (
    "Technology", "Financials", "Health", "Industrials", "Energy", "Retail",
    "Staples", "Materials", "Utilities", "Property", "Media",
)  # fmt: skip
_ASSETS_A_SECTOR = 6
_COMMON_VOLATILITY = (0.008, 0.004, 0.003)
_SECTOR_VOLATILITY = 0.004
_OWN_VOLATILITY = 0.011


@dataclass(frozen=True)
class VolatilityLaw:
    """The spreads are standard deviations of log volatility. Overnight volatility is a multiple of the day's."""

    persistence: float = 0.97
    market_spread: float = 0.35
    other_spread: float = 0.2
    daily_spread: float = 0.12
    market_spillover: float = 0.5
    overnight_multiple: float = 0.6


@dataclass(frozen=True, eq=False)
class EquityDay:
    """Log prices (bars + 1, assets) before noise, and the open-to-close volatilities that drove them."""

    log_prices: Floats
    factor_volatility: Floats
    own_volatility: Floats


class EquityMarket:
    """Day k's true covariance is loadings diag(factor_volatility^2) loadings' + diag(own_volatility^2)."""

    typical_noise = 1.5e-4
    law = VolatilityLaw()

    def __init__(self, assets: int, bars: int, seed: Seed) -> None:
        self.bars, self.seed = bars, seed
        rng = stream(seed, Purpose.PARAMETERS)
        n_sectors = int(np.clip(assets // _ASSETS_A_SECTOR, 1, len(_SECTORS)))
        sector = rng.permutation(np.arange(assets) % n_sectors)
        self.sectors = tuple(_SECTORS[index] for index in sector)
        self.loadings = np.column_stack(
            [
                rng.lognormal(-0.05, 0.3, assets),
                rng.standard_normal((assets, 2)),
                np.eye(n_sectors)[sector] * rng.uniform(0.5, 1.5, (assets, 1)),
            ]
        )
        self.factor_volatility = np.array([*_COMMON_VOLATILITY, *[_SECTOR_VOLATILITY] * n_sectors])
        self.own_volatility = _OWN_VOLATILITY * rng.lognormal(0, 0.4, assets)
        self.relative_noise = rng.lognormal(0, 0.4, assets)
        self._first_close = np.log(60) + 0.8 * rng.standard_normal(assets)

    def days(self, start: int = 0) -> Iterator[EquityDay]:
        """The days from `start` on, without end. Earlier days cost a few draws an asset."""
        law, rng = self.law, stream(self.seed, Purpose.BETWEEN_DAYS)
        typical = np.concatenate([self.factor_volatility, self.own_volatility])
        spread = np.r_[law.market_spread, np.full(len(typical) - 1, law.other_spread)]
        level = spread * rng.standard_normal(len(typical))
        close, split = self._first_close, len(self.factor_volatility)
        for day in count():
            lasting, passing, overnight, total = rng.standard_normal((4, len(typical)))
            level = law.persistence * level + np.sqrt(1 - law.persistence**2) * spread * lasting
            log_volatility = level + law.daily_spread * passing
            log_volatility[1:] += law.market_spillover * log_volatility[0]
            volatility = typical * np.exp(log_volatility)
            opening = close + self._asset_returns(law.overnight_multiple * volatility * overnight)
            close = opening + self._asset_returns(volatility * total)
            if day >= start:
                size = _bar_volatility(self.bars)
                shocks = steps_with_total(stream(self.seed, Purpose.WITHIN_DAY, day), total, size)
                returns = self._asset_returns(shocks * np.outer(volatility, size))
                yield EquityDay(log_prices_from(opening, returns), volatility[:split], volatility[split:])

    def parameters(self) -> dict[str, Any]:
        """The true parameters, as JSON values. Volatilities are daily medians."""
        return {
            "loadings": self.loadings.tolist(),
            "factor_volatility": self.factor_volatility.tolist(),
            "own_volatility": self.own_volatility.tolist(),
            "relative_noise": self.relative_noise.tolist(),
            **vars(self.law),
        }

    def _asset_returns(self, shocks: Floats) -> Floats:
        """From shocks (factors + assets, ...) to returns (assets, ...)."""
        split = len(self.factor_volatility)
        return self.loadings @ shocks[:split] + shocks[split:]


def _bar_volatility(bars: int) -> Floats:
    """Highest at the open and raised at the close. Its squares sum to 1."""
    time = (np.arange(bars) + 0.5) / bars
    shape = 1 + np.exp(-10 * time) + 0.4 * np.exp(-10 * (1 - time))
    return shape / np.linalg.norm(shape)
