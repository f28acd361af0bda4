"""Random streams that depend on what they are for, never on who draws them or when."""

from enum import IntEnum

import numpy as np

from svito_dist.arrays import Floats

Seed = tuple[int, ...]


class Purpose(IntEnum):
    PARAMETERS = 0
    BETWEEN_DAYS = 1
    WITHIN_DAY = 2
    NOISE = 3
    MISSING = 4
    CHURN = 5
    LAG = 6


def stream(seed: Seed, purpose: Purpose, day: int = 0) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed[0], spawn_key=(*seed[1:], purpose, day))))


def steps_with_total(rng: np.random.Generator, total: Floats, size: Floats) -> Floats:
    """Independent N(0, 1) draws z (series, bars), conditioned on z @ size = total (series,). `size` has norm 1.

    Markets draw each day's total first, so that a task finds any day's opening prices without the bars before it.
    """
    draws = rng.standard_normal((len(total), len(size)))
    draws += np.outer(total - draws @ size, size)
    return draws


def log_prices_from(opening: Floats, returns: Floats) -> Floats:
    """Log prices (bars + 1, assets) from the opening (assets,) and the returns (assets, bars)."""
    prices = np.empty((len(opening), returns.shape[1] + 1))
    prices[:, 0] = opening
    prices[:, 1:] = returns
    return np.cumsum(prices, axis=1, out=prices).T
