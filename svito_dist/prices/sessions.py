"""Where rows sit in their sessions: which end of a bar is stamped, opening auctions, and night sessions."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from svito_dist.arrays import Bools, Ints
from svito_dist.prices.clocks import DAY, MINUTE, to_instants
from svito_dist.prices.hours import Market, Schedule, parse_hours
from svito_dist.prices.rows import PriceRows, Rows, Stamp, Style, stable_order

_PAUSE = 15 * MINUTE  # the shortest break; and sessions open and close at multiples of it
_EARLY = 30 * MINUTE  # an auction may print so long before the open
_JUDGED_ROWS = 2_000_000  # of a file
_FEWEST_STAMPS = 8
_LONGEST_HOLIDAY = 10  # days
_SATURDAY = 2  # day 0 was a Thursday


def find_stamp(batches: Iterable[PriceRows], market: Market) -> Stamp | Literal["unclear"] | None:
    """Which end of its bars one file stamps, by its first days. None if it says so itself, or has too few.

    Bars stamped at their end stop at each close and resume one step after the open, and the others the other way round.
    """
    times, n_rows = np.zeros(0, np.int64), 0
    for prices in batches:
        if prices.kind != "bars" or prices.stamp:
            return None
        known, n_rows = len(times), n_rows + len(prices.clock)
        times = np.union1d(times, pd.unique(market.times(prices.clock, prices.utc_offset)))
        if len(times) == known or n_rows >= _JUDGED_ROWS or times[-1] - times[0] > 4 * DAY:
            break
    if len(times) < _FEWEST_STAMPS:
        return None
    gaps = np.diff(times)
    [(step, steady)] = Counter(gaps.tolist()).most_common(1)
    if steady < (0.5 if market.has_hours else 0.8) * len(gaps) or (step >= _PAUSE and not market.has_hours):
        return None
    # The file's two ends make one more pause.
    pauses = np.flatnonzero(gaps >= step + _PAUSE)
    last, first = times[np.r_[pauses, -1]], times[np.r_[pauses + 1, 0]]
    parts = market.schedule_around(times[0], times[-1]).parts

    def at(edge: int, moments: Ints) -> Bools:
        return np.isin(moments, parts[:, :, edge]) if market.has_hours else market.clock(moments) % _PAUSE == 0

    # A thin asset may miss the first bar and trade in the closing auction, but not on every day.
    never_at_open = ~np.isin(market.clock(first - step) % DAY, market.clock(times) % DAY)
    ends = at(1, last) & at(0, first - step) & never_at_open
    starts = at(0, first) & at(1, last + step)
    if ends.mean() >= 0.3 and starts[:-1].sum() <= 0.1 * len(starts):
        return "end"
    return "start" if starts.mean() >= 0.3 else "unclear"


def with_auctions(rows: Rows, schedule: Schedule) -> Rows:
    """A bar that ends at the open was traded before it. But where bars have no opens, its close is the first price."""
    opens, closes = schedule.parts[:, :, 0], schedule.parts[:, :, 1]
    found = np.flatnonzero(np.isin(rows.time, np.setdiff1d(opens, closes)))
    if rows.open is not None:
        found = found[~(rows.open[found] > 0)]
    if not len(found):
        return rows
    time, flags, bar_opens = rows.time.copy(), rows.flags.copy(), None if rows.open is None else rows.open.copy()
    time[found], flags[found] = time[found] + 1, Style.PRICE
    if bar_opens is not None:
        bar_opens[found] = np.nan
    return replace(rows, time=time, flags=flags, open=bar_opens)


def on_eves(rows: Rows, style: Style, market: Market) -> Rows:
    """Date each night session on the eve of its trading day, which is where the hours expect it.

    Vendors give it either its true date, which may be the Friday before a Monday, or the date of the trading day.
    """
    session = parse_hours(market.hours or "00:00-24:00")
    if session[0][0] >= 0:
        return rows
    clock = market.clock(rows.time) - (style == Style.END_BAR)
    day_start = session[0][0] - min(_EARLY, (DAY + session[0][0] - session[-1][1]) // 2)
    evening = clock % DAY >= DAY + day_start
    shift = -(evening & _is_dated_by_trading_day(rows.asset, clock, evening)).astype(np.int64)

    nights = [part for part in session if part[0] < 0]
    if len(nights) < len(session):
        days, time = np.divmod(clock + shift * DAY - day_start, DAY)
        at_night = time + day_start < (nights[-1][1] + session[len(nights)][0]) // 2
        for day, later in _lone_nights(set(np.unique(days[at_night]).tolist()), Counter(days[~at_night].tolist())):
            shift[at_night & (days == day)] += later - day
    if not shift.any():
        return rows
    moved = market.clock(rows.time) + shift * DAY
    moved = moved if market.zone is None else to_instants(moved, market.zone)
    return replace(rows, time=np.where(shift != 0, moved, rows.time))


def _is_dated_by_trading_day(assets: np.ndarray, clock: Ints, evening: Bools) -> bool:
    """Whether rows are in order, except that the clock goes back to the same date's morning after each evening."""
    order = stable_order(assets)
    assets, clock, evening = assets[order], clock[order], evening[order]
    same, back = assets[1:] == assets[:-1], clock[1:] < clock[:-1]
    turns = same & evening[:-1] & ~evening[1:]
    same_date = turns & (clock[1:] // DAY == clock[:-1] // DAY)
    return bool(2 * same_date.sum() > turns.sum() and (same & back & ~turns).sum() <= 0.05 * len(clock))


def _lone_nights(nights: set[int], day_rows: Counter[int]) -> list[tuple[int, int]]:
    """Each day that has a night session and no day session, with the later day to which the night belongs."""
    saturdays = [day for day in nights if day % 7 == _SATURDAY]
    rests = 2 * sum(day in day_rows for day in saturdays) <= len(saturdays)
    moves = []
    for day in nights - day_rows.keys():
        later = range(day + 1, day + _LONGEST_HOLIDAY + 1)
        following = next((other for other in later if other in nights or other in day_rows), day)
        if following not in nights and day_rows[following] >= _FEWEST_STAMPS:
            moves.append((day, following))
        elif rests and day in saturdays:
            moves.append((day, day + 2))
    return moves
