"""Who could be held, who was left out, and why."""

import numpy as np
import xarray as xr

from svito_dist.report.blocks import Block, Chart, Panel, Paragraph, Section, Table, counted
from svito_dist.report.charts import GREY, PALETTE, legend, line_plot
from svito_dist.report.series import averaged_line, averaged_note

_STATES = ("eligible", "too little history", "did not trade the day before", "not a member")
"""By their codes in the results' universe variable."""
_LISTED = 25


def universe_section(results: xr.Dataset) -> Section:
    states = results["universe"].values
    sizes = results["universe_size"].values
    held = f"{sizes.min():,}" if sizes.min() == sizes.max() else f"between {sizes.min():,} and {sizes.max():,}"
    n_left_out = int(states.any(axis=0).sum())
    text = f"Of the cube's {counted(states.shape[1], 'asset')}, {held} could be held on each day. "
    text += f"{n_left_out:,} had to be left out at least once." if n_left_out else "No asset was ever left out."
    blocks: list[Block] = [Paragraph(text)]
    if n_left_out or (results["scored_size"].values != sizes).any():
        blocks.append(_sizes(results))
    if n_left_out:
        blocks.append(_left_out(results["asset"].values, states, n_left_out))
    return Section("Universe", blocks)


def _sizes(results: xr.Dataset) -> Chart:
    days = results["day"].values
    lines = [
        averaged_line("Could be held", days, results["universe_size"].values.astype(float), PALETTE[0]),
        averaged_line("Then traded, and were scored", days, results["scored_size"].values.astype(float), GREY),
    ]
    panel = Panel(
        "Number of assets", line_plot(lines, y_format="0,0.[0]", y_limits=(0, 1.05 * lines[0].y.max()), height=200)
    )
    return Chart([panel], legend(lines), averaged_note(len(days)).strip())


def _left_out(assets: np.ndarray, states: np.ndarray, n_left_out: int) -> Table:
    days_out = np.stack([(states == code).sum(axis=0) for code in range(1, len(_STATES))], axis=1)
    most = np.argsort(-days_out.sum(axis=1), kind="stable")[: min(n_left_out, _LISTED)]
    rows = [[str(assets[a]), *(f"{days:,}" for days in days_out[a]), _STATES[states[-1, a]]] for a in most]
    rows.append(
        ["All assets", *(f"{days:,}" for days in days_out.sum(axis=0)), f"{int((states[-1] > 0).sum()):,} left out"]
    )
    caption = "The results' universe variable has every asset and day."
    if n_left_out > _LISTED:
        caption = f"The {_LISTED} assets that were left out most often. {caption}"
    return Table(
        ["Asset", *(state.capitalize() for state in _STATES[1:]), "On the last day"],
        rows,
        caption,
        spans=[("", 1), ("Days left out", len(_STATES) - 1), ("", 1)],
    )
