"""Small random markets, and dense twins of what History computes."""

from dataclasses import replace

import numpy as np

from svito_dist.history.day import Day
from svito_dist.history.day_buffer import DayBuffer
from svito_dist.history.window import RollingWindow


def random_days(n_days=40, n_assets=12, bars=20, seed=0, traded=None, signed=False):
    rng = np.random.default_rng(seed)
    loadings = rng.normal([1, 0, 0], [0.3, 0.5, 0.4], (n_assets, 3))
    own = rng.uniform(0.5, 1.5, n_assets)
    volatility = np.zeros(3)
    days = []
    for index in range(n_days):
        volatility = 0.7 * volatility + 0.3 * rng.standard_normal(3)
        factors = rng.standard_normal((bars, 3)) * np.exp(volatility)
        returns = 0.01 * (factors @ loadings.T + own * rng.standard_normal((bars, n_assets))) / np.sqrt(bars)
        present = np.ones(n_assets, bool) if traded is None else traded[index]
        sign = np.ones(bars)
        if signed:
            sign[-3:] = -1
        days.append(Day(returns * present, sign, present, np.where(present, returns.sum(axis=0), np.nan), bars))
    return days


def with_nights(days, seed=3):
    """The days with overnight returns, which the first day lacks."""
    rng = np.random.default_rng(seed)
    nights = 0.005 * (rng.standard_normal((len(days), 1)) + rng.standard_normal((len(days), len(days[0].traded))))
    nights[0] = np.nan
    return [
        replace(day, overnight=np.where(day.traded, night, np.nan)) for day, night in zip(days, nights, strict=True)
    ]


def dense(day):
    return (day.root.T * day.sign) @ day.root


def rolling(days, length=None, cached_days=8, sectors=None, first=0, **options):
    """A buffer that has seen no day yet, and a window on it."""
    assets = np.arange(len(days[0].traded))
    rank = max(len(day.sign) for day in days)
    buffer = DayBuffer(days.__getitem__, assets, first=first, max_rank=rank, cached_days=cached_days, **options)
    return buffer, RollingWindow(buffer, length, [f"A{asset}" for asset in assets], sectors)


def assert_close(actual, expected, tolerance=1e-9):
    """Equal up to `tolerance` times the largest entry."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())
