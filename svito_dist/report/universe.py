"""Who could be held, who was left out, and why."""

import numpy as np
import xarray as xr

from svito_dist.backtesting.universe import Standing
from svito_dist.report.blocks import Block, Chart, Panel, Paragraph, Section, Table, counted, listed
from svito_dist.report.charts import GREY, PALETTE, legend, line_plot
from svito_dist.report.series import averaged_line, averaged_note

_LISTED = 25


def universe_section(results: xr.Dataset) -> Section:
    states = results["universe"].values
    sizes = results["universe_size"].values
    n_left_out = int(states.any(axis=0).sum())
    blocks: list[Block] = [Paragraph(universe_sentence(results))]
    if n_left_out or (results["scored_size"].values != sizes).any():
        blocks.append(_sizes(results))
    if n_left_out:
        blocks.append(_left_out(results["asset"].values, states, n_left_out))
    return Section("Universe", blocks)


def universe_sentence(results: xr.Dataset) -> str:
    states, sizes = results["universe"].values, results["universe_size"].values
    held = f"{sizes.min():,}" if sizes.min() == sizes.max() else f"between {sizes.min():,} and {sizes.max():,}"
    text = f"Of the cube's {counted(states.shape[1], 'asset')}, {held} could be held on each day."
    counts = {_reason(code): int((states == code).any(axis=0).sum()) for code in _codes(states)}
    if not counts:
        return f"{text} No asset was ever left out."
    return f"{text} Left out at least once: {listed([f'{n:,} ({why})' for why, n in counts.items()], limit=12)}."


def _codes(states: np.ndarray) -> list[int]:
    return [code for code in Standing if code != Standing.ELIGIBLE and (states == code).any()]


def _reason(code: int) -> str:
    return "did not trade the day before" if code == Standing.NOT_TRADING else Standing(code).label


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
    codes = _codes(states)
    days_out = np.stack([(states == code).sum(axis=0) for code in codes], axis=1)
    # Each reason shows its own worst cases, or the commonest would fill the table.
    places = np.where(days_out > 0, np.argsort(np.argsort(-days_out, axis=0, kind="stable"), axis=0), len(assets))
    most = np.argsort(places.min(axis=1), kind="stable")[: min(n_left_out, _LISTED)]
    most = most[np.lexsort((-days_out[most].sum(axis=1), days_out[most].argmax(axis=1)))]
    rows = [[str(assets[a]), *(f"{days:,}" for days in days_out[a]), _reason(states[-1, a])] for a in most]
    rows.append(
        ["All assets", *(f"{days:,}" for days in days_out.sum(axis=0)), f"{int((states[-1] > 0).sum()):,} left out"]
    )
    caption = "The results' universe variable has every asset and day."
    if n_left_out > _LISTED:
        caption = f"The {_LISTED} assets that were left out most often, for each reason. {caption}"
    return Table(
        ["Asset", *(_reason(code).capitalize() for code in codes), "On the last day"],
        rows,
        caption,
        spans=[("", 1), ("Days left out", len(codes)), ("", 1)],
    )
