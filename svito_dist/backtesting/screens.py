"""Keep to the assets that can be traded, by their traded value, price and stale bars on earlier days."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.config.backtest import ModelSettings
from svito_dist.cube.reader import CubeReader

_TRAILING_DAYS = 22
# The buffers. An asset that failed a screen must pass it for this many days in a row.
_DAYS_TO_RETURN = 10
# An asset among the top N stays until its rank is this share beyond N, and another displaces it from this far within.
_RANK_BUFFER = 0.2

# A holding is thin if most of its bars are stale, or it trades under this share of the upper quartile's value.
_MOSTLY_STALE = 0.5
_LITTLE_VALUE = 0.01
_WARNING_SHARE = 0.25
_NAMED = 5

#: Each screen's setting, and the cube variable that it reads.
VARIABLES = {"min_value": "traded_value", "min_price": "close", "max_stale": "stale", "top": "traded_value"}


class Screens:
    """The screens that the settings ask for. Their buffers start with the cube, so no origin can change them."""

    def __init__(self, cube: CubeReader, settings: ModelSettings) -> None:
        self.bounds = {name: bound for name in VARIABLES if (bound := getattr(settings, name)) is not None}
        for name in self.bounds:
            cube.require(VARIABLES[name], flag(name))
        self._trailing = _trailing(cube, sorted({VARIABLES[name] for name in self.bounds}), 0)
        self._waits = {name: np.zeros(len(cube.assets), dtype=np.int64) for name in self.bounds if name != "top"}
        self._top = np.zeros(len(cube.assets), dtype=bool)

    def next_day(self, eligible: Bools) -> dict[str, Bools]:
        """For each screen, which of the `eligible` assets it is the first to leave out. Call it from day 1 on."""
        figures, left_out = next(self._trailing), {}
        for name, waits in self._waits.items():
            figure, bound = figures[VARIABLES[name]], self.bounds[name]
            fails = figure > bound if name == "max_stale" else figure < bound
            waits[:] = np.where(fails, _DAYS_TO_RETURN, np.maximum(waits - 1, 0))
            left_out[name] = eligible & ((waits > 0) | np.isnan(figure))
            eligible = eligible & ~left_out[name]
        if "top" in self.bounds:
            self._top = _top(figures["traded_value"], np.flatnonzero(eligible), self._top, self.bounds["top"])
            left_out["top"] = eligible & ~self._top
        return left_out


def flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def thin_holdings(cube: CubeReader, held: Mapping[int, Floats], settings: ModelSettings) -> list[str]:
    """A warning if much of the weight is in stale or barely traded assets, and no screen is set against that.

    `held` has the (..., assets) weights of some days. Each day is judged by the month before it.
    """
    most_stale = _MOSTLY_STALE if settings.max_stale is None else 1.0
    by_value = settings.min_value is not None or settings.top is not None
    shares, notes, flags = np.zeros(len(cube.assets)), {}, {}
    for day, weights in held.items():
        stale, value = _activity(cube, day)
        least = _LITTLE_VALUE * np.quantile(value[value > 0], 0.75) if (value > 0).any() and not by_value else 0.0
        gross = np.abs(np.nan_to_num(weights)).reshape(-1, len(shares)).sum(axis=0)
        thin = np.flatnonzero((gross > 0) & ((stale > most_stale) | (value < least)))
        shares[thin] += gross[thin] / gross.sum() / len(held)
        for asset in thin.tolist():
            if stale[asset] > most_stale:
                notes[asset], flags["max_stale"] = f"{stale[asset]:.0%} of bars stale", f"{_MOSTLY_STALE}"
            else:
                notes[asset], flags["min_value"] = f"{value[asset]:,.0f} traded a day", f"{math.ceil(least)}"
    if shares.sum() < _WARNING_SHARE:
        return []
    largest = sorted(notes, key=lambda asset: -shares[asset])[:_NAMED]
    named = ", ".join(f"{cube.assets[asset]} ({shares[asset]:.0%}; {notes[asset]})" for asset in largest)
    flags |= {"top": "N"} if cube.has("traded_value") and not by_value else {}
    rerun = "" if cube.has("stale") else ", after running the cube's command again"
    return [
        f"{shares.sum():.0%} of the weight is in stale or barely traded assets, whose risk is understated: {named}. "
        f"Screen them out with {' or '.join(f'{flag(name)} {bound}' for name, bound in flags.items())}{rerun}."
    ]


def _activity(cube: CubeReader, day: int) -> tuple[Floats, Floats]:
    """The share of stale bars and the traded value before `day`. An older cube has one share for all days."""
    unknown = np.full(len(cube.assets), np.nan)
    if not cube.has("stale"):
        return cube.read_whole()["stale_share"], unknown
    names = [name for name in ("stale", "traded_value") if cube.has(name)]
    *_, figures = _trailing(cube, names, max(0, day - _TRAILING_DAYS), day)
    return figures["stale"], figures.get("traded_value", unknown)


def _top(values: Floats, candidates: Ints, before: Bools, count: int) -> Bools:
    ranked = candidates[np.argsort(-values[candidates], kind="stable")]
    rank, buffer = np.arange(len(ranked)), math.ceil(_RANK_BUFFER * count)
    claim = np.where(rank < count - buffer, 0, np.where(before[ranked] & (rank < count + buffer), 1, 2))
    chosen = np.zeros(len(values), dtype=bool)
    chosen[ranked[np.argsort(claim, kind="stable")[:count]]] = True
    return chosen


def _trailing(
    cube: CubeReader, names: Sequence[str], start: int, stop: int | None = None
) -> Iterator[dict[str, Floats]]:
    """After each day: the last close, and the medians of the last month. NaN before an asset's first trade.

    From then on, a day without a trade has a value of 0 and only stale bars.
    """
    size, absent = len(cube.assets), {"traded_value": 0.0, "stale": 1.0}
    recent = {name: np.full((size, _TRAILING_DAYS), np.nan) for name in names if name in absent}
    close, age = np.full(size, np.nan), np.zeros(size, dtype=np.int64)
    for day in range(len(cube.days))[start:stop]:
        arrays = cube.read_arrays(day, ["traded", *names])
        age += arrays["traded"] | (age > 0)
        known = np.minimum(age, _TRAILING_DAYS)[:, None]
        middle = np.hstack([(known - 1) // 2, known // 2])
        figures = {}
        for name, table in recent.items():
            table[:, day % _TRAILING_DAYS] = np.where(age > 0, np.nan_to_num(arrays[name], nan=absent[name]), np.nan)
            # NaN sorts last, and this is many times quicker than nanmedian.
            figures[name] = np.take_along_axis(np.sort(table), middle, axis=1).mean(axis=1)
        if "close" in names:
            figures["close"] = close = np.where(np.isnan(arrays["close"]), close, arrays["close"])
        yield figures
