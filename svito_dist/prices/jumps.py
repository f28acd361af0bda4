"""Moves of several times the price within one day, and those of them that are a change of units."""

import numpy as np

from svito_dist.arrays import Bools, Floats

SEVERAL_TIMES = np.log(2.5)

_TEN = np.log(10.0)
_NEAR_A_POWER = 0.15
_BEYOND_NEWS = np.log(20.0)  # a real fall of nine tenths can happen
_TIMES_THE_REST = 8.0
_FEWEST_MOVES = 5


def unit_changes(moves: Floats) -> Floats:
    """The part of each of one asset's log price moves that is a change of units, such as from pence to pounds.

    Such a move is beyond any news, on a day that is otherwise calm. A crash is never calm. If it is near a power of
    ten, what remains of it is a return.
    """
    powers = np.round(moves / _TEN) * _TEN
    near = np.abs(moves - powers) <= _NEAR_A_POWER
    # With only a few moves, nothing shows that the day is calm, and a penny stock can do anything.
    possible = (np.abs(moves) >= _BEYOND_NEWS) & (near | (np.count_nonzero(moves) > _FEWEST_MOVES))
    changes = np.where(near, powers, moves) * possible
    return np.asarray(changes * (np.abs(changes) > _TIMES_THE_REST * np.linalg.norm(moves - changes)))


def stands_alone(jumps: Floats, variances: Floats, n_moves: np.ndarray) -> Bools:
    """Whether each jump came on an otherwise calm day, as a split booked in mid-session does and news does not."""
    return np.asarray((jumps**2 > _TIMES_THE_REST**2 * (variances - jumps**2)) & (n_moves > _FEWEST_MOVES))
