"""A cube's day as a model may use it, and as a holder lived it."""

from dataclasses import replace

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.cube.reader import CubeReader
from svito_dist.history.day import Day


def model_day(cube: CubeReader, day: int) -> Day:
    """What models learn from. A suspected split counts as a night without a move."""
    stored = cube.read_day(day)
    return replace(stored, overnight=_overnight(cube, day)) if cube.has_overnight else stored


def observed(cube: CubeReader, stop: int) -> Bools:
    """(days before `stop`, assets): the `traded` of each `model_day`."""
    return cube.read_variable("traded", 0, stop)


def holding_returns(cube: CubeReader, day: int) -> Floats:
    """Simple returns from the last close. NaN for an asset that did not trade; a split counts as 0."""
    traded, inside = (cube.read_variable(name, day, day + 1)[0] for name in ("traded", "open_to_close"))
    return np.where(traded, np.expm1(np.nan_to_num(inside) + np.nan_to_num(_overnight(cube, day))), np.nan)


def _overnight(cube: CubeReader, day: int) -> Floats:
    overnight, split = (cube.read_variable(name, day, day + 1)[0] for name in ("overnight", "suspected_split"))
    return np.where(split, 0.0, overnight)
