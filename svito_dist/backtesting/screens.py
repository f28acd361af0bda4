"""Keep to the assets that can be traded, by their traded value, price, stale bars and volatility on earlier days."""

import math
from collections.abc import Collection, Mapping
from functools import cache, partial

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.config.backtest import ModelSettings
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError
from svito_dist.scoring.losses import DAYS_A_YEAR
from svito_dist.storage.packing import Arrays

_TRAILING_DAYS = 22
_WITHOUT_TRADES = {"traded_value": 0.0, "stale": 1.0}
# The buffers. An asset that failed a screen must pass it for this many days in a row.
_DAYS_TO_RETURN = 10
# An asset among the top N stays until its rank is this share beyond N, and another displaces it from this far within.
_RANK_BUFFER = 0.2

# A holding is thin if most of its bars are stale, or it trades under this share of the upper quartile's value.
_MOSTLY_STALE = 0.5
_LITTLE_VALUE = 0.01
# It is like cash if its volatility is under this share of the median asset's.
_LITTLE_VOLATILITY = 0.15
_WARNING_SHARE = 0.25
_NAMED = 5
_NOTES = {
    "min_value": "{:,.0f} traded a day",
    "max_stale": "{:.0%} of bars stale",
    "min_volatility": "volatility {:.1%}",
}

#: Each screen's setting, and the cube variable that it reads.
VARIABLES = {
    "min_value": "traded_value",
    "min_price": "close",
    "max_stale": "stale",
    "min_volatility": "open_to_close",
    "top": "traded_value",
}


class Screens:
    """The screens that the settings ask for. Their buffers start with the cube, so no origin can change them."""

    def __init__(self, cube: CubeReader, settings: ModelSettings) -> None:
        self.bounds = {name: bound for name in VARIABLES if (bound := getattr(settings, name)) is not None}
        for name in self.bounds:
            cube.require(VARIABLES[name], flag(name))
        if "min_volatility" in self.bounds and not cube.has_returns:
            raise DataError(f"--min-volatility needs open-to-close returns, and {cube.location} has none.")
        names = sorted({VARIABLES[name] for name in self.bounds})
        self._days = ((day, cube.read_arrays(day, ["traded", *names])) for day in range(len(cube.days)))
        self._trailing = _Trailing(len(cube.assets), names, settings)
        self._waits = {name: np.zeros(len(cube.assets), dtype=np.int64) for name in self.bounds if name != "top"}
        self._top = np.zeros(len(cube.assets), dtype=bool)

    def next_day(self, eligible: Bools) -> dict[str, Bools]:
        """For each screen, which of the `eligible` assets it is the first to leave out. Call it from day 1 on."""
        self._trailing.add(*next(self._days))
        figures, left_out = self._trailing.figures(), {}
        for name, waits in self._waits.items():
            figure, bound = figures[VARIABLES[name]], self.bounds[name]
            waits[:] = np.where(_fails(name, figure, bound), _DAYS_TO_RETURN, np.maximum(waits - 1, 0))
            left_out[name] = eligible & ((waits > 0) | np.isnan(figure))
            eligible = eligible & ~left_out[name]
        if "top" in self.bounds:
            self._top = _top(figures["traded_value"], np.flatnonzero(eligible), self._top, self.bounds["top"])
            left_out["top"] = eligible & ~self._top
        return left_out


def flag(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def thin_holdings(cube: CubeReader, held: Mapping[int, Floats], settings: ModelSettings) -> list[str]:
    """A warning if much of the weight is in assets that barely trade or move, and no screen is set against that.

    `held` has the (..., assets) weights of some days. Each day is judged by the month before it.
    """
    shares, notes, flags = np.zeros(len(cube.assets)), {}, {}
    names = ["open_to_close", *filter(cube.has, ("traded_value", "stale"))]
    read = cache(partial(cube.read_arrays, names=["traded", *names]))
    for day, weights in held.items():
        trailing = _Trailing(len(cube.assets), names, settings)
        for earlier in range(day)[-_TRAILING_DAYS:]:
            trailing.add(earlier, read(earlier))
        gross, thin = np.abs(np.nan_to_num(weights)).reshape(-1, len(shares)).sum(axis=0), set()
        for name, (figure, bound) in _thin_bounds(cube, trailing.figures(), settings).items():
            for asset in np.flatnonzero((gross > 0) & _fails(name, figure, bound)).tolist():
                notes[asset], flags[name] = _NOTES[name].format(figure[asset]), bound
                thin.add(asset)
        shares[list(thin)] += gross[list(thin)] / gross.sum() / len(held)
    if shares.sum() < _WARNING_SHARE:
        return []
    largest = sorted(notes, key=lambda asset: -shares[asset])[:_NAMED]
    named = ", ".join(f"{cube.assets[asset]} ({shares[asset]:.0%}; {notes[asset]})" for asset in largest)
    hints = [f"{flag(name)} {np.format_float_positional(flags[name], 2, False, False, '-')}" for name in sorted(flags)]
    top = ", or keep the most traded with --top N" if cube.has("traded_value") and not settings.top else ""
    rerun = " Run the cube's command again first." if cube.is_outdated and "max_stale" in flags else ""
    return [
        f"{shares.sum():.0%} of the weight is in assets that barely trade or barely move, so a low risk says little: "
        f"{named}. Screen them out with {' '.join(hints)}{top}.{rerun}"
    ]


def _thin_bounds(cube: CubeReader, figures: Arrays, settings: ModelSettings) -> dict[str, tuple[Floats, float]]:
    """For each screen that is not set and that could be: its figure, and where an asset counts as thin."""
    bounds = {}
    if (moving := figures["open_to_close"] > 0).any():
        usual = float(np.median(figures["open_to_close"][moving]))
        bounds["min_volatility"] = figures["open_to_close"], _LITTLE_VOLATILITY * usual
    if (value := figures.get("traded_value")) is not None and (value > 0).any() and not settings.top:
        bounds["min_value"] = value, _LITTLE_VALUE * float(np.quantile(value[value > 0], 0.75))
    # An older cube has one share of stale bars for all its days.
    bounds["max_stale"] = figures["stale"] if "stale" in figures else cube.read_whole()["stale_share"], _MOSTLY_STALE
    return {name: pair for name, pair in bounds.items() if getattr(settings, name) is None}


def _fails(name: str, figure: Floats, bound: float) -> Bools:
    return figure > bound if name == "max_stale" else figure < bound


def _top(values: Floats, candidates: Ints, before: Bools, count: int) -> Bools:
    ranked = candidates[np.argsort(-values[candidates], kind="stable")]
    rank, buffer = np.arange(len(ranked)), math.ceil(_RANK_BUFFER * count)
    claim = np.where(rank < count - buffer, 0, np.where(before[ranked] & (rank < count + buffer), 1, 2))
    chosen = np.zeros(len(values), dtype=bool)
    chosen[ranked[np.argsort(claim, kind="stable")[:count]]] = True
    return chosen


class _Trailing:
    """The last close, and the last month's volatility and medians. NaN before an asset's first trade.

    From then on, a day without a trade has a value of 0 and only stale bars.
    """

    def __init__(self, size: int, names: Collection[str], settings: ModelSettings) -> None:
        self._recent = {name: np.full((size, _TRAILING_DAYS), np.nan) for name in names if name != "close"}
        self._close, self._age = np.full(size, np.nan), np.zeros(size, dtype=np.int64)
        self._days_a_year = settings.days_a_year or DAYS_A_YEAR

    def add(self, day: int, arrays: Arrays) -> None:
        """`arrays` are the day's `traded` and the named variables."""
        self._age += arrays["traded"] | (self._age > 0)
        if "close" in arrays:
            self._close = np.where(np.isnan(arrays["close"]), self._close, arrays["close"])
        for name, table in self._recent.items():
            if name == "open_to_close":
                known, values = arrays["traded"], arrays[name] ** 2
            else:
                known, values = self._age > 0, np.where(np.isnan(arrays[name]), _WITHOUT_TRADES[name], arrays[name])
            table[:, day % _TRAILING_DAYS] = np.where(known, values, np.nan)

    def figures(self) -> dict[str, Floats]:
        figures, known = {"close": self._close}, np.minimum(self._age, _TRAILING_DAYS)[:, None]
        middle = np.hstack([(known - 1) // 2, known // 2])
        for name, table in self._recent.items():
            if name == "open_to_close":
                counts = np.isfinite(table).sum(axis=1)
                mean = np.nansum(table, axis=1) / np.where(counts > 0, counts, np.nan)
                figures[name] = np.sqrt(self._days_a_year * mean)
            else:  # NaN sorts last, and this is many times quicker than nanmedian.
                figures[name] = np.take_along_axis(np.sort(table), middle, axis=1).mean(axis=1)
        return figures
