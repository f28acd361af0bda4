"""Synchronise assets: by the previous tick on a clock grid, or at refresh times."""

from collections.abc import Callable

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.prices.rows import run_starts


def previous_tick(
    asset: np.ndarray, time: Ints, log_price: Floats, first: Floats, points: int, locate: Callable[[Ints], Ints]
) -> tuple[Floats, Ints]:
    """The (assets, points - 1) returns between grid points, and how many of each asset's saw a new price.

    Rows are grouped by asset and in time order; `locate` gives the first grid point at or after each time. `first`
    holds every asset's price before its first row (NaN for one without rows), so that returns are 0 until it trades.
    """
    starts = run_starts(asset)
    if _is_complete(time, starts, points, locate):
        return _differences(asset[starts], log_price.reshape(len(starts), -1), first, points)
    place = asset.astype(np.int64)
    place *= points
    place += locate(time)
    overtaken = place[1:] == place[:-1]
    if overtaken.any():
        last = np.flatnonzero(np.r_[~overtaken, True])
        asset, place, log_price = asset[last], place[last], log_price[last]
        starts = run_starts(asset)
    # A return is the move since the asset's previous row, and 0 where there is no row: nothing needs filling forward.
    moves = np.empty(len(place))
    np.subtract(log_price[1:], log_price[:-1], out=moves[1:])
    moves[starts] = log_price[starts] - first[asset[starts]]
    returns = np.zeros((len(first), points))
    returns.ravel()[place] = moves
    fresh = np.zeros(len(first), np.int64)
    fresh[asset[starts]] = np.diff(starts, append=len(place)) - (place[starts] % points == 0)
    return returns[:, 1:], fresh


def _is_complete(time: Ints, starts: np.ndarray, points: int, locate: Callable[[Ints], Ints]) -> bool:
    """Whether every asset has the same stamps, one for each grid point but perhaps the first."""
    width = len(time) // max(len(starts), 1)
    return (
        width >= 2
        and width in (points - 1, points)
        and np.array_equal(np.r_[starts, len(time)], np.arange(len(starts) + 1) * width)
        and np.array_equal(locate(time[:width]), np.arange(points - width, points))
        and bool((time.reshape(-1, width) == time[:width]).all())
    )


def _differences(present: np.ndarray, prices: Floats, first: Floats, points: int) -> tuple[Floats, Ints]:
    moves = np.empty((len(present), points - 1))
    moves[:, 0] = prices[:, 0] - first[present]
    np.subtract(prices[:, 1:], prices[:, :-1], out=moves[:, points - prices.shape[1] :])
    fresh = np.zeros(len(first), np.int64)
    fresh[present] = points - 1
    if np.array_equal(present, np.arange(len(first))):
        return moves, fresh
    returns = np.zeros((len(first), points - 1))
    returns[present] = moves
    return returns, fresh


def refresh_times(asset: np.ndarray, time: Ints) -> Ints:
    """The moments by which every asset has traded again. Rows are grouped by asset and in time order."""
    if not len(time):
        return time
    never = np.iinfo(np.int64).max
    starts = run_starts(asset)
    following = np.r_[time[1:], never]
    following[starts[1:] - 1] = never
    order = np.argsort(time, kind="stable")
    ordered = time[order]
    # The latest of the assets' next trades, as seen from each trade.
    awaited = np.maximum.accumulate(following[order])
    found = []
    moment = time[starts].max()
    while moment != never:
        found.append(moment)
        moment = awaited[ordered.searchsorted(moment, side="right") - 1]
    return np.array(found)
