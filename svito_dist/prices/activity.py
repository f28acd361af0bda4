"""When in the session each asset's price moved: what tells a whole day from one that was only partly seen."""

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
    if moved.shape[1] > MOST_SLOTS:
        moved = np.logical_or.reduceat(moved, np.arange(MOST_SLOTS) * moved.shape[1] // MOST_SLOTS, axis=1)
    by_slot = np.ascontiguousarray(moved.T).view(np.uint8)
    moves = by_slot.sum(axis=0, dtype=np.uint8)
    latest, pause = np.zeros((2, len(moved)), np.uint8)
    for number, row in enumerate(by_slot, 1):
        np.maximum(pause, (number - 1 - latest) * row * (latest > 0), out=pause)
        np.maximum(latest, row * number, out=latest)
    first = moved.argmax(axis=1).astype(np.uint8) if moved.size else latest
    return Activity((moves > 0) * np.uint8(len(by_slot)), moves, latest - first, pause)
