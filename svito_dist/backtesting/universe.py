"""Who may be held on a day, from the days before it."""

from enum import IntEnum
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools

_USUAL_DAYS = 5


class Standing(IntEnum):
    ELIGIBLE = 0
    TOO_LITTLE_HISTORY = 1
    NOT_TRADING = 2
    NOT_A_MEMBER = 3


def standings(traded: Bools, days: range, window: int | None, min_history: int, members: Bools) -> NDArray[np.int8]:
    """(len(days), assets): each asset's Standing. `traded` starts at day 0, and `members` has a row for each of `days`.

    An asset must have traded on the last whole day. It needs `min_history` days in the window, or as
    many as the best-covered asset has while that is fewer.
    """
    result = np.full((len(days), traded.shape[1]), Standing.NOT_TRADING, dtype=np.int8)
    counts = np.zeros(traded.shape[1], dtype=np.int64)
    start = stop = 0
    for row, member, day in zip(result, members, days, strict=True):
        first = max(0, day - (window or day))
        counts += traded[stop:day].sum(axis=0) - traded[start:first].sum(axis=0)
        start, stop = first, day
        trading = _last_whole_day(traded[start:stop], member)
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
