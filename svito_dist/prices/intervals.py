"""The length of bars: how it is written, and how it is found from stamps."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.prices.clocks import HOUR, MINUTE, SECOND
from svito_dist.prices.rows import STYLE, Rows, Style

_UNITS = {
    HOUR: ("h", "hr", "hour", "hours"),
    MINUTE: ("min", "m", "t", "mins", "minute", "minutes"),
    SECOND: ("s", "sec", "secs", "second", "seconds"),
    SECOND // 1000: ("ms",),
}
_ENOUGH_GAPS = 20
_ROUNDING = SECOND // 1000
_USUAL = np.array([1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 180, 300, 600, 900, 1200, 1800, 3600, 7200, 14400]) * SECOND


@dataclass(frozen=True)
class Spacing:
    """Stamps are `step` nanoseconds apart, or None for ticks that come at any time. `style` is that of most rows."""

    step: int | None
    style: Style
    sure: bool = field(default=True, repr=False)  # whether enough stamps show the step to overrule the user

    @property
    def are_bars(self) -> bool:
        return self.style in (Style.START_BAR, Style.END_BAR)


def parse_interval(text: str) -> int:
    """Nanoseconds of a text such as 5min, 30s or 1h. Raises ValueError for anything else."""
    match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+)\s*", text.lower())
    for unit, names in _UNITS.items():
        if match and match[2] in names and (length := round(float(match[1]) * unit / 10**6) * 10**6) > 0:
            return length
    raise ValueError(f"Cannot read the interval '{text}'. Give a length within a day, such as 30s, 5min or 1h.")


def interval_text(length: int) -> str:
    for unit, names in _UNITS.items():
        if length % unit == 0:
            return f"{length // unit}{names[0]}"
    return f"{length / SECOND:g}s"


def stamp_gaps(rows: Rows) -> Ints:
    """The times from each stamp to the same asset's next. Rows are grouped by asset and in time order."""
    gaps = np.diff(rows.time)
    return gaps[(rows.asset[1:] == rows.asset[:-1]) & (gaps > 0)]


def find_spacing(days: Iterable[Rows]) -> Spacing | None:
    """Of the rows in the first day's main style. None if no asset has two stamps on a day."""
    found, style = [], None
    for rows in days:
        style = Style(int(np.bincount(rows.flags & STYLE).argmax())) if style is None else style
        found.append(stamp_gaps(rows[rows.flags & STYLE == style].in_order()))
    gaps = np.concatenate(found)
    return spacing_of(gaps, style) if len(gaps) and style is not None else None


def spacing_of(gaps: Ints, style: Style) -> Spacing:
    return Spacing(_step(gaps, style), style, sure=len(gaps) >= _ENOUGH_GAPS)


def _step(gaps: Ints, style: Style) -> int | None:
    """The longest step of which nearly all `gaps` are multiples, so that missing bars and stray stamps do no harm."""
    # A session cut into equal parts, with the stamps rounded. Rounding the step up keeps each stamp in its own cell.
    even = gaps[np.abs(gaps - np.median(gaps)) <= _ROUNDING]
    if len(even) >= 0.9 * len(gaps) and SECOND < even.min() < even.max() and np.abs(_USUAL - even[0]).min() > _ROUNDING:
        return int(even.max())
    lengths, counts = np.unique(gaps, return_counts=True)
    shares = counts / counts.sum()
    candidates = np.unique(np.r_[_USUAL, lengths[counts.argmax()]])[::-1]
    step = next((int(step) for step in candidates if shares[lengths % step == 0].sum() >= 0.9), None)
    filled = shares[lengths == step].sum() if step else 0.0
    if style in (Style.START_BAR, Style.END_BAR):
        # Stamps that wobble around a regular step share only the clock's resolution.
        nearest = int(_USUAL[np.abs(np.log(_USUAL / np.median(gaps))).argmin()])
        wobbly = filled < 0.5 and shares[np.abs(lengths - nearest) < 0.1 * nearest].sum() >= 0.75
        return nearest if wobbly or step is None else step
    regular = step is not None and (step >= MINUTE or (style == Style.PRICE and filled >= 0.9))
    return step if regular else None


def coarse_lengths(rows: Rows, starts: np.ndarray, interval: int, session_length: int) -> Ints:
    """For each asset, whose rows begin at `starts`: the length of its bars if they are longer than `interval`, else 0.

    Thin trading also leaves long gaps, but not equal ones that fill the session.
    """
    stops = np.r_[starts[1:], len(rows)]
    sizes = stops - starts
    lengths = np.zeros(len(starts), np.int64)
    few = np.flatnonzero((sizes > 5) & ((sizes - 1) * interval < 0.7 * session_length))
    second_gap = rows.time[starts[few] + 2] - rows.time[starts[few] + 1]
    for index in few[second_gap > interval]:
        gaps = np.diff(rows.time[starts[index] : stops[index]])
        least = gaps.min()
        if least > interval and least * sizes[index] >= 0.75 * session_length and not (gaps % least).any():
            lengths[index] = least
    return lengths
