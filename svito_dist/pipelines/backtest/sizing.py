"""How a backtest is cut into tasks, and what a task needs."""

import math
from collections.abc import Sequence
from itertools import groupby

from svito_dist.backtesting.study import Study

# A task first sums its window, which costs about a day's work for every 40 days in it.
_LONGEST_RUN = 128
_SHORTEST_RUN = 4
_MAX_CACHE_BYTES = 5 << 28
# An expanding window keeps this many days, or as many as fit in these bytes if that is more.
_EXPANDING_CACHE_DAYS = 256
_EXPANDING_CACHE_BYTES = 1 << 28


def split(blocks: Sequence[int], block_days: int, slots: int) -> list[range]:
    """Runs of consecutive block numbers: as long as can be while every slot gets the same number of them."""
    days = len(blocks) * block_days
    tasks = min(slots * math.ceil(days / (slots * _LONGEST_RUN)), math.ceil(days / _SHORTEST_RUN))
    runs: list[range] = []
    for _, group in groupby(enumerate(blocks), key=lambda pair: pair[1] - pair[0]):
        numbers = [number for _, number in group]
        pieces = min(len(numbers), math.ceil(tasks * len(numbers) / len(blocks)))
        edges = [numbers[0] + len(numbers) * piece // pieces for piece in range(pieces + 1)]
        runs += map(range, edges, edges[1:])
    return runs


def working_bytes(study: Study, n_assets: int, last_day: int) -> int:
    """What a task holds besides cached roots: dense matrices, and a few numbers an asset and day of the window."""
    windows = {entry.window for entry in study.entries}
    matrices = 5 + 3 * len(windows) + sum(entry.model.dense_matrices for entry in study.entries)
    days = sum(min(window or last_day, last_day) for window in windows)
    return 8 * n_assets * (matrices * n_assets + 40 * days + 6 * study.cube.max_rank)


def root_bytes(study: Study, n_assets: int) -> int:
    return 8 * max(study.cube.max_rank, 1) * n_assets


def cached_days(study: Study, n_assets: int, last_day: int, memory: int) -> int:
    """How many of the newest roots a task keeps. Older ones are read again whenever a model needs them."""
    expanding = max(_EXPANDING_CACHE_DAYS, _EXPANDING_CACHE_BYTES // root_bytes(study, n_assets))
    wanted = min(study.longest_window or expanding, last_day) + 1
    room = min(_MAX_CACHE_BYTES, (memory - working_bytes(study, n_assets, last_day)) * 3 // 4)
    return max(1, min(wanted, room // root_bytes(study, n_assets)))
