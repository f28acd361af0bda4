"""A clean market of wide prices, and the ways in which a vendor's file of it goes wrong."""

import numpy as np
import pandas as pd

BARS = 26
HOURS = "09:30-16:00"


def clean_prices(seed, n_days, n_assets):
    """(days, BARS + 1, assets). Volatility rises from the first asset to the last, and wanders from day to day."""
    random = np.random.default_rng(seed)
    own = random.standard_normal((n_days, BARS + 1, n_assets)) * np.linspace(0.8, 1.8, n_assets)
    moves = own + random.standard_normal((n_days, BARS + 1, 1))
    moves *= 0.01 / np.sqrt(BARS) * np.exp(0.2 * random.standard_normal((n_days, 1, 1)))
    moves *= np.exp(0.08 * random.standard_normal((n_days, 1, n_assets)).cumsum(axis=0))
    moves[:, 0] *= 2  # the night
    return 80 * np.exp(moves.reshape(-1, n_assets).cumsum(axis=0)).reshape(moves.shape)


def frame(prices):
    days = pd.bdate_range("2024-01-01", periods=len(prices))
    stamps = days.values[:, None] + pd.to_timedelta(570 + np.arange(BARS + 1) * 15, unit="min").values
    names = [f"S{number:02d}" for number in range(prices.shape[2])]
    return pd.DataFrame(prices.reshape(-1, len(names)), pd.DatetimeIndex(stamps.ravel(), name="time"), names)


# Each changes one asset's (days, BARS + 1) prices in place, on the days from `day`.
def feed_stops(prices, day):
    prices[day:, 5:] = np.nan


def feed_starts_late(prices, day):
    prices[day:, :-5] = np.nan


def feed_freezes(prices, day):
    prices[day:, 5:] = prices[day:, 4:5]


def halted(prices, day):
    """It reopens where it stopped. Had it jumped, the day would hold its variance."""
    prices[day:, -3:] *= prices[day:, 2:3] / prices[day:, -3:-2]
    prices[day:, 3:-3] = np.nan


def locked(prices, day):
    """At a limit of 10% a day, with one tick off it."""
    prices[day:] = prices[day - 1, -1] * 0.9 ** np.arange(1, len(prices) - day + 1)[:, None]
    prices[day:, 7] += 0.01


def flickering(prices, day):
    """Suspended, while the quote moves between two ticks all day."""
    prices[day:] = prices[day - 1, -1] + 0.01 * (np.arange(BARS + 1) % 2)


def other_hours(prices, day):
    prices[:, 9:] = np.nan


def changes_units(prices, day):
    prices[day, 12:] /= 100
    prices[day + 1 :] /= 100


def redenominated(prices, day):
    prices[day:] *= 320


def split_within_the_day(prices, day):
    prices[day, 12:] /= 4
    prices[day + 1 :] /= 4


PARTIAL = [feed_stops, feed_starts_late, feed_freezes, halted, locked, flickering, other_hours]
JUMPS = [changes_units, redenominated, split_within_the_day]
