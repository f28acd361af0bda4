"""A cube's day as a model may use it, and as a holder lived it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.cube.findings import mostly_partial
from svito_dist.cube.reader import CubeReader
from svito_dist.cube.schema import DAY_VARIABLES
from svito_dist.history.day import Day

_NIGHT = ("overnight", "suspected_split", "close_to_close")
_RETURNS = ("traded", "open_to_close", *_NIGHT)


class Guess(NamedTuple):
    """A log move that may be no return. A `jump` was booked as one, and the other kinds were not."""

    asset: int
    kind: str  # suspected_split, unit_change or jump
    move: float


class HolderDay(NamedTuple):
    """A day as the accounts book it."""

    returns: Floats  # the `holding_returns`
    stuck: Bools  # who has a last price but cannot be traded at it: locked, halted or no longer seen
    guesses: list[Guess]  # on which some of the returns rest


def model_day(cube: CubeReader, day: int) -> Day:
    """What models learn from.

    A suspected split counts as a night without a move. An asset that was only partly seen has not traded, and keeps
    only its return from close to close.
    """
    arrays = _read(cube, day, [*DAY_VARIABLES, *_NIGHT, "partial"])
    root, traded, inside = arrays["root"], arrays["traded"], arrays["open_to_close"]
    overnight, whole = arrays["overnight"] if cube.has_overnight else None, arrays.get("close_to_close")
    if (partial := arrays["partial"]).any():
        root[:, partial], traded = 0.0, traded & ~partial
        whole = np.where(partial, inside + arrays["overnight"], np.nan)
        inside[partial] = arrays["overnight"][partial] = np.nan
    return Day(root, arrays["sign"], traded, inside, int(cube.bars[day]), overnight=overnight, close_to_close=whole)


def scored_day(cube: CubeReader, day: int, seen: Day) -> Day:
    """What forecasts are scored on, given the `model_day`. The two differ if the day was partly seen for most assets.

    The part that was seen is then scaled to the whole session, so that it does not pass for a calm day.
    """
    if seen.close_to_close is None or not cube.has("coverage") or not is_partial(cube, day):
        return seen
    arrays = _read(cube, day, [*DAY_VARIABLES, *_NIGHT, "partial", "coverage"])
    root, partial = arrays["root"], arrays["partial"]
    root[:, partial] /= np.sqrt(max(np.median(arrays["coverage"][partial]), 1 / seen.bars))
    return Day(
        root, arrays["sign"], arrays["traded"], arrays["open_to_close"], seen.bars, overnight=arrays["overnight"]
    )


def observed(cube: CubeReader, stop: int) -> tuple[Bools, Bools]:
    """(days before `stop`, assets) each: the `traded` of each `model_day`, and who was `stuck`."""
    arrays = cube.read_variables(["traded", "partial"] if cube.has("partial") else ["traded"], 0, stop)
    traded, partial = arrays["traded"], arrays.get("partial", np.zeros_like(arrays["traded"]))
    for day, row in enumerate(cube.rows[:stop].tolist()):
        if marks := cube.inferred_marks.get(row):
            partial[day] |= _mask(cube, marks.partial)
    whole_days = np.array([not mostly_partial(*day) for day in zip(partial, traded, strict=True)], dtype=bool)
    return traded & ~partial, partial & whole_days[:, None]


def holding_returns(cube: CubeReader, day: int) -> Floats:
    """Simple returns from the last close. NaN for an asset that did not trade; a suspected split counts as 0."""
    return _simple_returns(_read(cube, day, _RETURNS))


def holder_day(cube: CubeReader, day: int) -> HolderDay:
    arrays = _read(cube, day, [*_RETURNS, "partial", "unit_change", "jump"])
    stuck = arrays["partial"] & (not mostly_partial(arrays["partial"], arrays["traded"]))
    guesses = [
        Guess(asset, kind, float(arrays[name][asset]))
        for kind, name in (("suspected_split", "left_out"), ("unit_change", "unit_change"), ("jump", "jump"))
        if name in arrays
        for asset in np.flatnonzero(arrays[name]).tolist()
    ]
    return HolderDay(_simple_returns(arrays), stuck, guesses)


def is_partial(cube: CubeReader, day: int = -1) -> bool:
    """Whether a day, by default the last, was only partly seen for most of its assets."""
    arrays = _read(cube, day, ["traded", "overnight", "suspected_split", "partial"])
    return mostly_partial(arrays["partial"], arrays["traded"])


def day_tokens(cube: CubeReader) -> list[str]:
    """For each day, a token of all that `model_day` uses. It is the day's digest unless some asset is marked."""
    stored, inferred = cube.manifest.facts.get("marks"), cube.inferred_marks
    return [
        digest + (inferred[row].token if row in inferred else stored[row] if stored else "")
        for row, digest in zip(cube.rows.tolist(), cube.digests, strict=True)
    ]


def _read(cube: CubeReader, day: int, names: Sequence[str]) -> dict[str, NDArray[Any]]:
    """Those of `names` that the cube has, with `partial` in any case, and suspected splits moved to `left_out`."""
    arrays = cube.read_arrays(day, [name for name in names if cube.has(name)])
    arrays.setdefault("partial", np.zeros(len(cube.assets), bool))
    split = arrays["suspected_split"]
    if marks := cube.inferred_marks.get(int(cube.rows[day])):
        arrays["partial"] = _mask(cube, marks.partial)
        split |= _mask(cube, marks.splits)
    arrays["left_out"] = np.where(split, arrays["overnight"], 0.0)
    arrays["overnight"][split] = 0.0
    return arrays


def _simple_returns(arrays: dict[str, NDArray[Any]]) -> Floats:
    returns = np.nan_to_num(arrays["open_to_close"]) + np.nan_to_num(arrays["overnight"])
    returns = np.where(arrays["traded"], returns, np.nan)
    if (whole := arrays.get("close_to_close")) is not None:
        returns = np.where(np.isnan(whole), returns, whole)
    return np.asarray(np.expm1(returns))


def _mask(cube: CubeReader, stored: Ints) -> Bools:
    """The selected assets that are among those at these places in the store."""
    return np.isin(np.arange(len(cube.assets)) if cube.columns is None else cube.columns, stored)
