"""Who may be held on a day, from the days before it."""

from enum import IntEnum
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Dates
from svito_dist.backtesting.market import observed
from svito_dist.backtesting.screens import Screens, flag
from svito_dist.config.backtest import ModelSettings
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError
from svito_dist.prices.membership import read_membership

_USUAL_DAYS = _STUCK_DAYS = 5
# A run of days is cut where its assets outnumber any one day's by this much, or by the second if it is still short:
# each run must read and sum a window of its own.
_MOST_DRIFT, _MOST_EARLY_DRIFT = 1.4, 2.0
_SHORT_RUN = 40
_FEW_ASSETS = 256


class Standing(IntEnum):
    """The codes of the results' `universe`: why an asset could not be held."""

    ELIGIBLE = 0
    TOO_LITTLE_HISTORY = 1
    NOT_TRADING = 2
    NOT_A_MEMBER = 3
    TOO_LITTLE_TRADED_VALUE = 4
    PRICE_TOO_LOW = 5
    TOO_MANY_STALE_BARS = 6
    OUTSIDE_THE_TOP = 7
    VOLATILITY_TOO_LOW = 8

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


_SCREENED = {
    "min_value": Standing.TOO_LITTLE_TRADED_VALUE,
    "min_price": Standing.PRICE_TOO_LOW,
    "max_stale": Standing.TOO_MANY_STALE_BARS,
    "min_volatility": Standing.VOLATILITY_TOO_LOW,
    "top": Standing.OUTSIDE_THE_TOP,
}


def universe(
    cube: CubeReader, days: range, dates: Dates, shortest_window: int | None, settings: ModelSettings
) -> NDArray[np.int8]:
    """(days, assets): each asset's Standing on `days`, which fall on `dates`. The last may follow the cube's last.

    Raises:
        DataError: If no asset is eligible on any of the days, or the cube lacks what a screen needs.
    """
    screens = Screens(cube, settings)
    first = min(1, days.start) if screens.bounds else days.start
    members = np.ones((days.stop - first, len(cube.assets)), dtype=bool)
    if settings.membership is not None:
        every_date = np.concatenate([cube.days[first : days.start], dates])
        members = read_membership(settings.membership, settings.text_options).mask(every_date, cube.assets)
    traded, stuck = observed(cube, days.stop - 1)
    result = standings(traded, range(first, days.stop), shortest_window, settings.min_history, members, stuck)
    for row in result[first == 0 :] if screens.bounds else ():
        for name, left_out in screens.next_day(row == Standing.ELIGIBLE).items():
            row[left_out] = _SCREENED[name]
    result = result[days.start - first :]

    if not (result == Standing.ELIGIBLE).any():
        failed = [f"{flag(name)} {bound:g}" for name, bound in screens.bounds.items() if _SCREENED[name] in result]
        cause = "is a member" if (result == Standing.NOT_A_MEMBER).all() else "has traded in the window"
        cause = f"passes {' and '.join(failed)}" if failed else cause
        raise DataError(f"No asset of {cube.location} {cause} from {dates[0]} to {dates[-1]}.")
    return result


def steady_runs(eligible: Bools) -> list[range]:
    """Cut the rows of (days, assets) into runs that hold not many more assets than one day does.

    Models work on all the assets of a run, and a screen can drift through many times its size.
    """
    starts, seen, largest = [0], np.zeros(eligible.shape[1], dtype=bool), 0
    for day, row in enumerate(eligible):
        seen, largest = seen | row, max(largest, int(row.sum()))
        drift = _MOST_EARLY_DRIFT if day - starts[-1] < _SHORT_RUN else _MOST_DRIFT
        if np.count_nonzero(seen) > max(drift * largest, _FEW_ASSETS):
            starts.append(day)
            seen, largest = row, int(row.sum())
    return list(map(range, starts, [*starts[1:], len(eligible)]))


def widest_run(eligible: Bools) -> int:
    """The most assets that models work on at once."""
    return max(int(eligible[run.start : run.stop].any(axis=0).sum()) for run in steady_runs(eligible))


def standings(
    traded: Bools, days: range, window: int | None, min_history: int, members: Bools, stuck: Bools | None = None
) -> NDArray[np.int8]:
    """(len(days), assets): each asset's Standing. `traded` starts at day 0, and `members` has a row for each of `days`.

    An asset must have traded on the last whole day. It needs `min_history` days in the window, or as
    many as the best-covered asset has while that is fewer. One that is `stuck` stays for some days, since to sell it
    and buy it back would cost much, and a locked asset cannot be sold anyway.
    """
    present = traded.copy()
    if stuck is not None:
        for days_ago in range(1, _STUCK_DAYS + 1):
            present[days_ago:] |= stuck[days_ago:] & traded[:-days_ago]
    result = np.full((len(days), traded.shape[1]), Standing.NOT_TRADING, dtype=np.int8)
    counts = np.zeros(traded.shape[1], dtype=np.int64)
    start = stop = 0
    for row, member, day in zip(result, members, days, strict=True):
        first = max(0, day - (window or day))
        counts += traded[stop:day].sum(axis=0) - traded[start:first].sum(axis=0)
        start, stop = first, day
        trading = _last_whole_day(present[start:stop], member)
        if trading is not None:
            row[trading] = Standing.ELIGIBLE
            row[trading & (counts < min(min_history, counts[trading].max()))] = Standing.TOO_LITTLE_HISTORY
        row[counts == 0] = Standing.TOO_LITTLE_HISTORY
        row[~member] = Standing.NOT_A_MEMBER
    return result


def _last_whole_day(traded: Bools, member: Bools) -> Bools | None:
    """The members that traded on the last day when at least half the usual number did.

    A partial file would otherwise put the whole portfolio into the few assets that it holds.
    """
    recent = list(islice(filter(np.any, (day & member for day in traded[::-1])), _USUAL_DAYS))
    counts = [np.count_nonzero(day) for day in recent]
    return next((day for day, count in zip(recent, counts, strict=True) if 2 * count >= np.median(counts)), None)
