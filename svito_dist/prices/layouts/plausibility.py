"""Checks that the values bear out what the header suggested. Each failure would otherwise be a silent misread."""

from itertools import permutations

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Floats, Ints
from svito_dist.errors import DataError
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.reader import BadCell, TableReader
from svito_dist.tables.zones import DAY

_JUDGED_ROWS = 200_000
_MAX_FIELDS = 40  # more columns than this are not the fields of one asset


def sampled(table: TableReader, column: int, numbers: NumberParser) -> Floats:
    try:
        return numbers.read(pa.array([cell or None for cell in table.sample(column)], pa.string()))
    except BadCell as error:
        raise DataError(f"{table.path}, column {column + 1}: {error}") from None


def is_bar(open: Floats, high: Floats, low: Floats, close: Floats) -> bool:
    known = (open > 0) & (high > 0) & (low > 0) & (close > 0)
    enclosed = (high >= np.maximum(open, close)) & (low <= np.minimum(open, close))
    # Four assets may happen to be in that order too, but they are not within a few percent of one another.
    return bool(known.any() and enclosed[known].mean() >= 0.9 and np.median(high[known] / low[known]) < 1.1)


def may_be_bar(open: Floats, high: Floats, low: Floats, close: Floats, *, by_default: bool) -> bool:
    """As `is_bar`, but opens may be missing, and a row or two prove nothing. A wild bar still touches its bounds."""
    open = np.where(open > 0, open, close)
    known = (high > 0) & (low > 0) & (close > 0)
    touches = ((open == high) | (open == low) | (close == high) | (close == low))[known]
    return by_default if len(touches) < 3 else touches.mean() > 0.25 or is_bar(open, high, low, close)


def is_daily(clock: Ints) -> bool:
    """Every stamp is at midnight, or days follow one another with one stamp each, at a set hour."""
    if not len(clock):
        return False
    first, last = clock[0], clock[-1]
    if any(
        0 < abs(other - first) < DAY // 2 for other in (last, clock[len(clock) // 2], clock[min(1, len(clock) - 1)])
    ):
        return False
    stamps = np.unique(clock)
    times = np.unique(stamps % DAY)
    if not times.any():
        return True
    gaps = np.diff(stamps)
    # Three set hours allow for a clock change and for half days.
    return bool(len(gaps) >= 4 and len(times) <= 3 and gaps.min() > DAY // 2 and np.median(gaps) < 1.5 * DAY)


def is_newest_first(clock: Ints) -> bool:
    earlier, later = clock[:_JUDGED_ROWS][:-1], clock[1:_JUDGED_ROWS]
    return bool(np.count_nonzero(later < earlier) > np.count_nonzero(later > earlier))


def is_close_first(opens: Floats, closes: Floats, assets: np.ndarray) -> bool:
    """Whether the two columns follow on from each other the wrong way round. Rows are oldest first."""
    same = assets[1:] == assets[:-1]
    gaps, swapped = np.abs(opens[1:] - closes[:-1])[same], np.abs(closes[1:] - opens[:-1])[same]
    return len(gaps) >= 10 and bool((swapped < gaps / 2).sum() > max(4 * (gaps < swapped / 2).sum(), len(gaps) / 2))


def separates_assets(groups: np.ndarray, clock: Ints, price: Floats, *, one_per_stamp: bool) -> bool:
    """Whether rows with different `groups` are different series: they leap between groups, or share their stamps."""
    usable = price > 0
    groups, clock, level = groups[usable], clock[usable], np.log(price[usable])
    changes = groups[1:] != groups[:-1]
    order = np.argsort(groups, kind="stable")
    within = groups[order][1:] == groups[order][:-1]
    if not changes.any() or within.mean() < 0.5:
        return False
    if one_per_stamp and len(np.unique(clock)) < 0.7 * len(clock) and (np.diff(clock[order])[within] != 0).mean() > 0.9:
        return True
    # Between the days of one asset the price leaps too, but then time has moved on.
    at_once = changes & (np.diff(clock) * (-1 if is_newest_first(clock) else 1) < DAY // 24)
    if not at_once.any():
        return False
    between, inside = np.abs(np.diff(level))[at_once], np.abs(np.diff(level[order]))[within]
    # Buys and sells are a tick or two apart, and bars may leap where a session starts.
    floor = 0.05 if one_per_stamp else max(0.002, 3 * inside[inside > 0].min(initial=0.02))
    return bool(np.median(between) > max(floor, 5 * np.quantile(inside, 0.75)))


def unlike_assets(prices: Floats, *, named_like_tickers: bool) -> tuple[int, str] | None:
    """A column of `prices` (columns, rows) that is no asset's price, and why."""
    if len(prices) > _MAX_FIELDS:
        return None
    prices = prices[:, :2000]
    for column, values in enumerate(prices):
        values = values[np.isfinite(values)]
        if len(values) > 3 and (values < 0).mean() > 0.2:
            return column, "is often negative, as a return is"
        values = values[values > 0]
        if len(values) > 3 and np.median(np.abs(np.diff(np.log(values)))) > 0.2:
            return column, "leaps from row to row, as a volume does"
    for high, low in permutations(range(min(len(prices), 8)), 2):
        if _bound_a_bar(prices, prices[high], prices[low], named_like_tickers):
            return high, "is always the highest of four close columns, as a bar's high is"
    return None


def _bound_a_bar(prices: Floats, high: Floats, low: Floats, named_like_tickers: bool) -> bool:
    """Two other columns stay between `high` and `low`, and either touch both or have very little room."""
    enclosed = ((prices <= high) & (prices >= low)).all(axis=1)
    inner = prices[enclosed & (prices != high).any(axis=1) & (prices != low).any(axis=1)]
    if len(inner) < 2 or len(high) < 4:
        return False
    # The first row does not count: indexed prices all start at 100.
    touches = min((inner[:, 1:] == bound[1:]).any(axis=0).mean() for bound in (high, low))
    return bool(touches > 0.1 or (not named_like_tickers and np.median(high - 1.01 * low) < 0))
