"""Prices that cannot be real. Everything here sees one day's prices only."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from svito_dist.arrays import Bools, Floats

JUMP = np.log(1.2)  # the least move that is examined at all
ABSURD = np.log(4.0)  # a move that needs no later price to undo it
SHORT_RUN = 5
LONG_RUN = 30

NEIGHBOURS = 50
_FEWEST_NEIGHBOURS = 10
_DEVIATIONS = 10
_WINDOW_ROWS = 1 << 12


def spikes(log_prices: Floats, starts: np.ndarray, log_opens: Floats) -> Bools:
    """Which prices are spikes. Each asset's prices begin at its entry of `starts`; its open may be NaN."""
    found, stops = np.zeros(len(log_prices), bool), np.r_[starts[1:], len(log_prices)]
    for index in np.flatnonzero(ranges(log_prices, starts) >= JUMP):
        if np.abs(np.diff(log_prices[starts[index] : stops[index]])).max() < JUMP:
            continue
        prices, marks = log_prices[starts[index] : stops[index]], found[starts[index] : stops[index]]
        marks[:] = _absurd(prices)
        rest = np.flatnonzero(~marks)
        # The open shows what the first close moved away from.
        anchor = log_opens[index : index + 1] if len(rest) and rest[0] == 0 else np.empty(0)
        anchor = anchor[np.abs(anchor - prices[0]) < ABSURD]
        marks[rest] = _undone(np.r_[anchor, prices[rest]])[len(anchor) :]
    return found


def ranges(log_prices: Floats, starts: np.ndarray) -> Floats:
    """Each asset's highest price less its lowest."""
    if not len(starts):
        return np.zeros(0)
    return np.asarray(np.maximum.reduceat(log_prices, starts) - np.minimum.reduceat(log_prices, starts))


def _absurd(prices: Floats) -> Bools:
    """Short runs at a quarter or four times the day's median, entered and left by a jump of that size."""
    distance = prices - np.median(prices)
    side = np.sign(distance) * (np.abs(distance) >= ABSURD)
    edges = np.r_[0, np.flatnonzero(np.diff(side)) + 1, len(prices)]
    moves = np.r_[np.inf, np.abs(np.diff(prices)), np.inf]
    found = np.zeros(len(prices), bool)
    for start, stop in itertools.pairwise(edges):
        longest = SHORT_RUN if start == 0 or stop == len(prices) else LONG_RUN
        found[start:stop] = side[start] and stop - start <= longest and min(moves[start], moves[stop]) >= ABSURD
    return found


def _undone(prices: Floats) -> Bools:
    """Short runs that a jump enters and the next price undoes, far outside the range of the other prices."""
    jumps = np.flatnonzero(np.abs(np.diff(prices)) >= JUMP)
    runs: list[slice] = []
    for position, before in enumerate(jumps):
        if runs and before < runs[-1].stop:
            continue
        for last in jumps[position + 1 : np.searchsorted(jumps, before + SHORT_RUN, side="right")]:
            if (
                abs(prices[last + 1] - prices[before])
                < 0.5 * np.abs(prices[before + 1 : last + 1] - prices[before]).min()
            ):
                runs.append(slice(before + 1, last + 1))
                break
    found = np.zeros(len(prices), bool)
    for run in runs:
        found[run] = True
    # A penny stock bounces between two ticks tens of percent apart all day.
    if not runs or (len(runs) > 2 and found.mean() > 0.1):
        return np.zeros(len(prices), bool)
    low, high = prices[~found].min(), prices[~found].max()
    return found & (np.maximum(prices - high, low - prices) >= max(high - low, JUMP / 2))


def outliers(prices: Floats, tick: float) -> Bools:
    """Which of one asset's trades lie over 10 mean absolute deviations from the median of their 50 neighbours.

    The deviation is at least `tick`. Near the open and the close, the neighbours are the nearest 50 of the day.
    """
    count = min(NEIGHBOURS, len(prices) - 1)
    found = np.zeros(len(prices), bool)
    if count < _FEWEST_NEIGHBOURS:
        return found
    windows = sliding_window_view(prices, count + 1)
    for start in range(0, len(prices), _WINDOW_ROWS):
        rows = np.arange(start, min(start + _WINDOW_ROWS, len(prices)))
        first = np.clip(rows - count // 2, 0, len(windows) - 1)
        block = windows[first]
        block[np.arange(len(rows)), rows - first] = np.inf  # sorts the trade itself out of its neighbours
        block.sort(axis=1)
        median = (block[:, (count - 1) // 2] + block[:, count // 2]) / 2
        deviation = np.abs(block[:, :count] - median[:, None]).mean(axis=1)
        # The margin keeps a move of exactly ten ticks, whichever way its decimals were rounded.
        found[rows] = np.abs(prices[rows] - median) > _DEVIATIONS * np.maximum(deviation, tick) * (1 + 1e-6)
    return found


def tick_size(prices: Floats) -> float:
    """The least difference between two of one asset's prices; 0 if they are all the same."""
    steps = np.diff(np.unique(prices))
    steps = steps[steps > 1e-9 * prices[0]]
    return float(steps.min()) if len(steps) else 0.0
