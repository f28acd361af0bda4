"""When in the session each asset's price moved: what tells a whole day from one that was only partly seen."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools

MOST_SLOTS = 100  # finer grids are judged in slots of several bars, so that bursts of trades count once


class Activity(NamedTuple):
    """(assets,) counts of the session's slots, all 0 for an asset whose price never moved."""

    slots: NDArray[np.uint8]  # in the whole session
    moves: NDArray[np.uint8]  # in which the price moved
    span: NDArray[np.uint8]  # from the first move to the last, both included
    pause: NDArray[np.uint8]  # the longest run without a move between them


def activity(moved: Bools) -> Activity:
    """From the (assets, bars) marks of the returns that are not 0."""
    by_slot = np.ascontiguousarray(moved.T).view(np.uint8)
    if (bars := len(by_slot)) > MOST_SLOTS:
        edges = np.arange(MOST_SLOTS + 1) * bars // MOST_SLOTS
        by_slot = by_slot[np.minimum(edges[:-1] + np.arange(np.diff(edges).max())[:, None], edges[1:] - 1)].max(axis=0)
    moves = by_slot.sum(axis=0, dtype=np.uint8)
    pause, span = np.zeros((2, len(moved)), np.uint8)
    numbers = np.arange(1, len(by_slot) + 1, dtype=np.uint8)[:, None]
    if len(by_slot):
        latest = by_slot * numbers  # the number of the last slot with a move, so far
        for before, row in itertools.pairwise(latest):
            np.maximum(before, row, out=row)
        pause = ((numbers[:-1] - latest[:-1]) * by_slot[1:] * (latest[:-1] > 0)).max(axis=0, initial=0)
        span = (latest[-1] - (latest == 0).sum(axis=0, dtype=np.uint8)) * (moves > 0)
    return Activity((moves > 0) * np.uint8(len(by_slot)), moves, span, pause)
