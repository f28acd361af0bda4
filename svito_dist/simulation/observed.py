"""Prices as an observer sees them: with lags, noise, daily limits, skipped trades, listings and delistings."""

from collections.abc import Iterator

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.config.simulation import SimulateSettings
from svito_dist.simulation.equity import EquityDay, EquityMarket
from svito_dist.simulation.frictions import lagged, limited
from svito_dist.simulation.paper_market import PaperDay, PaperMarket
from svito_dist.simulation.randomness import Purpose, stream

Market = EquityMarket | PaperMarket
NEVER = np.iinfo(np.int64).max
_MINUTES_A_DAY = 390
_LAG_SPREAD = 0.7  # of the log half-lives


def make_market(settings: SimulateSettings) -> Market:
    kind = PaperMarket if settings.market == "paper" else EquityMarket
    return kind(settings.assets, settings.bars, (settings.seed,))


def asset_names(assets: int) -> list[str]:
    width = max(4, len(str(assets)))
    return [f"S{number:0{width}d}" for number in range(1, assets + 1)]


def observed_log_prices(settings: SimulateSettings, start: int = 0) -> Iterator[Floats]:
    """In memory, days start..days - 1 as log prices (bars + 1, assets), NaN where an asset does not trade."""
    market = make_market(settings)
    first, stop = listed_days(settings)
    for index, prices in zip(range(start, settings.days), _quoted(market, settings, start), strict=False):
        if settings.missing:
            prices[stream(market.seed, Purpose.MISSING, index).random(prices.shape) < settings.missing] = np.nan
        prices[:, (index < first) | (index >= stop)] = np.nan
        yield prices


def _quoted(market: Market, settings: SimulateSettings, start: int) -> Iterator[Floats]:
    """Noisy prices from day `start` on. Lags and limits carry over the night, so they replay every earlier bar."""
    first = 0 if settings.lag or settings.price_limit else start
    spread = stream(market.seed, Purpose.LAG).lognormal(0, _LAG_SPREAD, settings.assets)
    days: Iterator[EquityDay | PaperDay] = market.days(first)
    for index, day in enumerate(days, first):
        prices = day.log_prices
        if index == first:
            adjusted = close = prices[0]
        if settings.lag:
            prices = lagged(prices, adjusted, spread * settings.lag * settings.bars / _MINUTES_A_DAY)
            adjusted = prices[-1]
        prices = with_noise(prices, market, index, settings.noise)
        if settings.price_limit:
            prices = limited(prices, close, settings.price_limit)
            close = prices[-1].copy()
        if index >= start:
            yield prices


def with_noise(log_prices: Floats, market: Market, day: int, noise: float | None = None) -> Floats:
    """Equation 3.1: independent normal noise on each log price, at the market's own level unless `noise` is given."""
    observed = stream(market.seed, Purpose.NOISE, day).standard_normal(log_prices.T.shape).T
    observed *= (market.typical_noise if noise is None else noise) * market.relative_noise
    observed += log_prices
    return observed


def listed_days(settings: SimulateSettings) -> tuple[Ints, Ints]:
    """Each asset's first day, and the day after its last (or NEVER). Half of the churn lists, half delists."""
    first, stop = np.zeros(settings.assets, dtype=np.int64), np.full(settings.assets, NEVER)
    # One asset stays throughout, so that no day is empty.
    if changing := min(round(settings.churn * settings.assets), settings.assets - 1):
        rng = stream((settings.seed,), Purpose.CHURN)
        chosen = rng.permutation(settings.assets)[:changing]
        when = rng.integers(1, settings.churn_horizon, changing)
        first[chosen[::2]], stop[chosen[1::2]] = when[::2], when[1::2]
    return first, stop
