"""Plots in the pages' one style."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal

import numpy as np
from bokeh.models import (
    ColumnDataSource,
    DatetimeTicker,
    DatetimeTickFormatter,
    FixedTicker,
    HoverTool,
    NumeralTickFormatter,
    Range1d,
)
from bokeh.plotting import figure
from numpy.typing import NDArray

PALETTE = ("#0b62a4", "#e07b00", "#14936b", "#c8372d", "#7b57b2", "#45b0dc", "#8a5a3c", "#d670ad", "#a3a200", "#2b3540")
GREY = "#8d98a5"
_FEW_DAYS = 5
"""Up to this many days are each given a tick, since bokeh would mark the hours between them."""
_FONT = "Helvetica, Arial, sans-serif"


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
) -> figure:
    """Lines that name themselves under the pointer. The first is drawn on top.

    Formats are numbro patterns such as "0.0%", and `x_ticks` are (position, label). Give a user's text as a line's
    name only: bokeh may read labels as mathematics.
    """
    dated = any(line.x.dtype.kind == "M" for line in lines)
    plot = figure(
        height=height,
        sizing_mode="stretch_width",
        x_axis_type="datetime" if dated else "linear",
        y_axis_type=y_scale,
        x_axis_label=x_label or None,
        y_axis_label=y_label or None,
        tools="",
        toolbar_location=None,
    )
    drawn: list[Any] = []
    for line in reversed(lines):
        source = ColumnDataSource({"x": line.x, "y": line.y.astype(np.float32)})
        if line.labels is not None:
            source.data["label"] = line.labels.tolist()
        style: dict[str, Any] = {"source": source, "name": line.name, "color": line.colour}
        mark: Any = None
        if line.joined:
            mark = plot.line("x", "y", line_width=1.8, line_dash="dashed" if line.dashed else "solid", **style)
        if markers or len(line.x) == 1 or not line.joined:
            mark = plot.scatter("x", "y", size=line.size, marker="square" if line.dashed else "circle", **style)
        drawn.append(mark)
    labelled = [("", "@label")] if any(line.labels is not None for line in lines) else []
    value = "@y{%.3g}" if y_scale == "log" else f"@y{{{y_format}}}"
    plot.add_tools(
        HoverTool(
            renderers=drawn,
            tooltips=[("", "$name"), *labelled, *([("", "@x{%F}")] if dated else []), ("", value)],
            formatters={"@x": "datetime", "@y": "printf" if y_scale == "log" else "numeral"},
        )
    )
    if y_scale == "linear":
        plot.yaxis.formatter = NumeralTickFormatter(format=y_format)
    else:
        _mark_decades(plot, lines)
    if x_format:
        plot.xaxis.formatter = NumeralTickFormatter(format=x_format)
    if y_limits:
        plot.y_range = Range1d(start=y_limits[0], end=y_limits[1])
    if dated:
        plot.xaxis.formatter = DatetimeTickFormatter(days="%d %b", months="%b %Y")
        plot.xaxis.ticker = DatetimeTicker(desired_num_ticks=4)
        days = np.unique(np.concatenate([line.x for line in lines])).astype("datetime64[D]")
        if len(days) <= _FEW_DAYS:
            x_ticks = [(float(day.astype("datetime64[ms]").astype(np.int64)), f"{day.item():%d %b}") for day in days]
    if x_ticks:
        plot.xaxis.ticker = FixedTicker(ticks=[position for position, _ in x_ticks])
        plot.xaxis.major_label_overrides = dict(x_ticks)
    _style(plot)
    return plot


def _mark_decades(plot: figure, lines: Sequence[Line]) -> None:
    """Span whole powers of ten. Left alone, bokeh crowds a short logarithmic axis with linear ticks."""
    powers = np.log10([value for line in lines for value in line.y if value > 0])
    if powers.size:
        decades = 10.0 ** np.arange(np.floor(powers.min() - 0.05), np.ceil(powers.max() + 0.05) + 1)
        plot.y_range = Range1d(decades[0], decades[-1])
        plot.yaxis.ticker = FixedTicker(ticks=decades.tolist())


def _style(plot: figure) -> None:
    plot.outline_line_color = None
    plot.min_border_top = 10
    plot.min_border_right = 24
    plot.xgrid.visible = False
    plot.ygrid.grid_line_color = "#e6eaee"
    plot.yaxis.axis_line_color = None
    plot.yaxis.major_tick_line_color = None
    plot.xaxis.axis_line_color = GREY
    plot.xaxis.major_tick_line_color = GREY
    for axis in plot.axis:
        axis.update(
            minor_tick_line_color=None,
            axis_label_text_font=_FONT,
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
            axis_label_text_color="#566270",
            major_label_text_font=_FONT,
            major_label_text_color="#566270",
        )
