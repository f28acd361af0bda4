"""Plots as plain data, which templates/plots.js draws with BokehJS.

Bokeh's Python side would take longer to load and to build them than a small backtest takes to run.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

PALETTE = ("#0b62a4", "#e07b00", "#14936b", "#c8372d", "#7b57b2", "#45b0dc", "#8a5a3c", "#d670ad", "#a3a200", "#2b3540")
GREY = "#8d98a5"
_FEW_DAYS = 5
"""Up to this many days are each given a tick, since bokeh would mark the hours between them."""

Plot = dict[str, Any]


@dataclass(frozen=True)
class Line:
    """`x` holds numbers or datetime64; NaN in `y` leaves a gap. `labels` name the points under the pointer."""

    name: str
    x: NDArray[Any]
    y: NDArray[Any]
    colour: str
    dashed: bool = False
    labels: NDArray[Any] | None = None
    joined: bool = True
    size: int = 6


def colours(names: Sequence[str]) -> dict[str, str]:
    return dict(zip(names, cycle(PALETTE)))


def legend(lines: Sequence[Line]) -> list[tuple[str, str]]:
    return [(line.name, line.colour) for line in lines]


def line_plot(
    lines: Sequence[Line],
    *,
    x_label: str = "",
    y_label: str = "",
    x_format: str = "",
    y_format: str = "0.[00000]",
    y_scale: Literal["linear", "log"] = "linear",
    y_limits: tuple[float, float] | None = None,
    x_ticks: Sequence[tuple[float, str]] = (),
    markers: bool = False,
    height: int = 290,
) -> Plot:
    """Lines that name themselves under the pointer. The first is drawn on top.

    Formats are numbro patterns such as "0.0%", and `x_ticks` are (position, label). Give a user's text as a line's
    name only: bokeh may read labels as mathematics.
    """
    dated = any(line.x.dtype.kind == "M" for line in lines)
    if dated and len(days := np.unique(np.concatenate([line.x for line in lines]))) <= _FEW_DAYS:
        x_ticks = [(_numbers(day)[0], f"{day[0].item():%d %b}") for day in days.astype("datetime64[D]")[:, None]]
    decades = _decades(lines) if y_scale == "log" else []
    return {
        "lines": [_plain(line) for line in lines],
        "dated": dated,
        "x_label": x_label,
        "y_label": y_label,
        "x_format": x_format,
        "y_format": y_format,
        "y_scale": y_scale,
        "y_limits": _numbers(np.array(y_limits or decades[:1] + decades[-1:])),
        "x_ticks": [(float(position), label) for position, label in x_ticks],
        "y_ticks": decades,
        "markers": markers,
        "height": height,
    }


def _plain(line: Line) -> dict[str, Any]:
    labels = None if line.labels is None else line.labels.tolist()
    return vars(line) | {"x": _numbers(line.x), "y": _numbers(line.y), "labels": labels}


def _numbers(values: NDArray[Any]) -> list[Any]:
    """For JSON: dates as days since 1970, and what is not finite as null."""
    if values.dtype.kind == "M":
        return values.astype("datetime64[D]").astype(np.int64).tolist()
    return [float(f"{value:.7g}") if math.isfinite(value) else None for value in values.tolist()]


def _decades(lines: Sequence[Line]) -> list[float]:
    """Whole powers of ten that span the lines. Left alone, bokeh crowds a short logarithmic axis with linear ticks."""
    powers = np.log10([value for line in lines for value in line.y if 0 < value < math.inf])
    if not powers.size:
        return []
    return (10.0 ** np.arange(np.floor(powers.min() - 0.05), np.ceil(powers.max() + 0.05) + 1)).tolist()
