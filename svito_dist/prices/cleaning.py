"""Clean one day's rows, counting by asset and reason what is dropped.

Rows come grouped by asset and in time order. No rule depends on the order of rows that share a stamp.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.prices.rows import CORRECTED, IRREGULAR, Rows, run_starts
from svito_dist.prices.spikes import ABSURD, JUMP, outliers, spikes, tick_size

REASONS = (
    "outside_hours",
    "unreadable",
    "not_positive",
    "corrected",
    "irregular",
    "duplicate",
    "conflicting",
    "same_stamp",
    "outlier",
    "spike",
)

_FEWEST_CONFLICTS = 5
_SAME_SERIES = 1e-3  # two feeds of one asset agree more closely than this on most bars


class TwoSeriesError(Exception):
    """The asset numbered `asset` has different prices at over a third of its stamps. The caller knows its name."""

    def __init__(self, asset: int) -> None:
        super().__init__(asset)
        self.asset = asset


class Dropped:
    """Counts of dropped rows, (reason, asset)."""

    def __init__(self, n_assets: int) -> None:
        self.counts = np.zeros((len(REASONS), n_assets), np.int64)

    def count(self, reason: str, assets: np.ndarray) -> None:
        self.counts[REASONS.index(reason)] += np.bincount(assets, minlength=self.counts.shape[1])

    def remove(self, reason: str, rows: Rows, bad: Bools) -> Rows:
        """`rows` without the bad ones."""
        if not bad.any():
            return rows
        self.count(reason, rows.asset[bad])
        return rows[~bad]


@dataclass(frozen=True)
class CleanPrices:
    """At most one price an asset and time, grouped by asset. `open` is the bars' open, not yet in logs.

    `value` is the money traded at each price, NaN where unknown.
    """

    asset: NDArray[np.int32]
    time: Ints
    log_price: Floats
    open: Floats | None
    value: Floats | None

    def __getitem__(self, index: np.ndarray) -> "CleanPrices":
        opens, value = (None if column is None else column[index] for column in (self.open, self.value))
        return CleanPrices(self.asset[index], self.time[index], self.log_price[index], opens, value)

    def first_prices(self, starts: np.ndarray, dropped: Dropped) -> Floats:
        """The log price before each row of `starts`: its bar's open where that is usable, or else its own price."""
        own = self.log_price[starts]
        if self.open is None:
            return own
        opens = _log_or_nan(self.open[starts])
        absurd = np.abs(opens - own) >= ABSURD
        dropped.count("spike", self.asset[starts[absurd]])
        dropped.count("not_positive", self.asset[starts[self.open[starts] <= 0]])
        return np.where(absurd | np.isnan(opens), own, opens)


def clean_bars(rows: Rows, dropped: Dropped) -> CleanPrices:
    """Drop bad prices, repeats and spikes. Clean bars pass unchanged."""
    rows = _valid(rows, dropped)
    if _has_shared_stamps(rows):
        rows = _settle_conflicts(_distinct(rows, dropped), dropped)
    return _without_spikes(rows, dropped)


def clean_trades(rows: Rows, dropped: Dropped) -> CleanPrices:
    """The rules of Barndorff-Nielsen, Hansen, Lunde and Shephard (2009), then the rule for spikes."""
    rows = _valid(rows, dropped)
    if not len(rows):
        return _without_spikes(rows, dropped)
    ticks = [tick_size(prices) for prices in np.split(rows.price, run_starts(rows.asset)[1:])]
    if _has_shared_stamps(rows):
        rows = _distinct(rows, dropped)
        starts = run_starts(rows.asset, rows.time)
        dropped.count("same_stamp", np.delete(rows.asset, starts))
        volume = None if rows.volume is None else known_sums(rows.volume, starts)
        rows = replace(rows[starts], price=_medians(rows.price, starts), volume=volume)
    by_asset = np.split(rows.price, run_starts(rows.asset)[1:])
    far = np.concatenate([outliers(prices, tick) for prices, tick in zip(by_asset, ticks, strict=True)])
    return _without_spikes(dropped.remove("outlier", rows, far), dropped)


def known_sums(values: Floats, starts: np.ndarray) -> Floats:
    """The sum of each run of `values` without its NaNs, and NaN for a run that has nothing else."""
    sums = np.add.reduceat(values, starts)
    if np.isnan(sums).any():
        unknown = np.isnan(values)
        sums = np.add.reduceat(np.where(unknown, 0.0, values), starts)
        sums[np.logical_and.reduceat(unknown, starts)] = np.nan
    return sums


def _valid(rows: Rows, dropped: Dropped) -> Rows:
    if len(rows) and not (rows.price.min() > 0 and rows.price.max() < np.inf):
        rows = dropped.remove("unreadable", rows, ~np.isfinite(rows.price))
        rows = dropped.remove("not_positive", rows, rows.price <= 0)
    if rows.flags.max(initial=0) >= IRREGULAR:
        rows = dropped.remove("corrected", rows, rows.flags & CORRECTED > 0)
        rows = dropped.remove("irregular", rows, rows.flags & IRREGULAR > 0)
    return rows


def _has_shared_stamps(rows: Rows) -> bool:
    repeats = np.flatnonzero(rows.time[1:] == rows.time[:-1])
    return bool((rows.asset[repeats] == rows.asset[repeats + 1]).any())


def _distinct(rows: Rows, dropped: Dropped) -> Rows:
    """Without exact duplicates, and with the rows of one stamp in order of price."""
    same = (rows.time[1:] == rows.time[:-1]) & (rows.asset[1:] == rows.asset[:-1])
    stamp = np.r_[0, np.cumsum(~same)]
    shared = np.flatnonzero(np.r_[same, False] | np.r_[False, same])
    # As integers, positive prices keep their order and NaN equals itself.
    values = [column[shared].view(np.int64) for column in (rows.size, rows.open, rows.price) if column is not None]
    keys = [*values, stamp[shared]]
    # Of copies that differ in volume alone, the largest is kept: the others were taken while the bar was open.
    ranked = np.lexsort(keys if rows.volume is None else [-rows.volume[shared], *keys])
    order = np.arange(len(rows))
    order[shared] = shared[ranked]
    repeats = np.delete(shared, run_starts(*(key[ranked] for key in keys)))
    dropped.count("duplicate", rows.asset[repeats])
    return rows[np.delete(order, repeats)]


def _medians(prices: Floats, starts: np.ndarray) -> Floats:
    sizes = np.diff(starts, append=len(prices))
    return (prices[starts + (sizes - 1) // 2] + prices[starts + sizes // 2]) / 2


def _settle_conflicts(rows: Rows, dropped: Dropped) -> Rows:
    """Of the versions of a bar, keep the one nearest the bars beside it."""
    starts = run_starts(rows.asset, rows.time)
    if len(starts) == len(rows):
        return rows
    sizes = np.diff(starts, append=len(rows))
    stamp = np.repeat(np.arange(len(starts)), sizes)
    assets, middle = rows.asset[starts], _medians(rows.price, starts)
    joined = assets[1:] == assets[:-1]
    before = np.r_[np.nan, np.where(joined, middle[:-1], np.nan)]
    after = np.r_[np.where(joined, middle[1:], np.nan), np.nan]
    distance = np.nansum(np.abs(np.log(rows.price / np.stack([before, after])[:, stamp])), axis=0)
    keep = np.zeros(len(rows), bool)
    keep[np.lexsort((distance, stamp))[starts]] = True
    # Two series under one name, such as adjusted and raw prices: a mix of them would be made-up variance.
    disputed = np.bincount(assets, rows.price[starts + sizes - 1] > rows.price[starts] * (1 + _SAME_SERIES))
    if (mixed := (disputed >= _FEWEST_CONFLICTS) & (3 * disputed > np.bincount(assets))).any():
        raise TwoSeriesError(int(mixed.argmax()))
    return dropped.remove("conflicting", rows, ~keep)


def _without_spikes(rows: Rows, dropped: Dropped) -> CleanPrices:
    value = None if rows.volume is None else rows.price * rows.volume
    prices = CleanPrices(rows.asset, rows.time, np.log(rows.price), rows.open, value)
    starts = run_starts(rows.asset)
    opens = np.full(len(starts), np.nan) if rows.open is None else _log_or_nan(rows.open[starts])
    found = spikes(prices.log_price, starts, opens)
    if not found.any():
        return prices
    dropped.count("spike", rows.asset[found])
    if rows.open is not None:
        # Many feeds open a bar at the close before it.
        tainted = np.r_[False, found[:-1]] & (np.abs(_log_or_nan(rows.open) - prices.log_price) >= JUMP)
        tainted[starts] = False
        prices = replace(prices, open=np.where(tainted, np.nan, rows.open))
    return prices[~found]


def _log_or_nan(prices: Floats) -> Floats:
    return np.log(np.where((prices > 0) & (prices < np.inf), prices, np.nan))
