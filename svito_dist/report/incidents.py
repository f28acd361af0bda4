"""What did not go as planned: repairs, fallbacks, failures, and weight that could not be scored."""

import re

import numpy as np
import xarray as xr

from svito_dist.report.blocks import Block, Cell, Paragraph, Section, Table, Tone, counted, listed, number
from svito_dist.report.labels import day_range
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.summary import day_counts

_SEVERITY: dict[str, Tone] = {"failed": "bad", "fell back": "warn", "repaired": "plain"}
_REASONS = 40
_REASON_LENGTH = 400
_FIGURE = re.compile(r"\d[\d.,]*(?:e[-+]?\d+)?")


def incidents_section(scores: Evaluation) -> Section:
    blocks: list[Block] = [_counts(scores)]
    if (scores.forecasts["status"] != "fine").any():
        blocks.append(_reasons(scores.forecasts))
        share = (scores.forecasts["status"] == "repaired").mean("day").to_series()
        if names := list(share.index[share > 0.5]):
            text = f"Most forecasts of {listed(names)} were repaired, so the figures also judge the repair."
            blocks.insert(0, Paragraph(text, tone="warn"))
    else:
        blocks.insert(0, Paragraph("Every forecast was used as its model made it.", tone="good"))
    return Section("Repairs and failures", blocks)


def _counts(scores: Evaluation) -> Table:
    unscored = scores.forecasts["unscored_weight"].to_series().groupby("model")
    means, peaks = unscored.mean(), unscored.max()
    rows: list[list[str | Cell]] = [
        [
            str(model),
            f"{counts['days']:,}",
            _count(counts["days_repaired"], "plain"),
            _count(counts["days_fell_back"], "warn"),
            _count(counts["days_failed"], "bad"),
            _count(counts["solver_fallbacks"], "plain"),
            number(means[model], ".2%"),
            number(peaks[model], ".2%"),
        ]
        for model, counts in day_counts(scores).to_dataframe().iterrows()
    ]
    return Table(
        ["Model", "In all", "Repaired", "Fell back", "Failed", "Solver fallbacks", "Mean", "Largest"],
        rows,
        spans=[("", 1), ("Days", 4), ("", 1), ("Unscored weight", 2)],
        caption=(
            "A repaired forecast was made positive definite before use. One that fell back could not be made just as "
            "its settings ask. A failed day has no forecast. A solver fallback is a portfolio that the general "
            "solver found in place of the fast one, which costs only time. Unscored weight, taken over all exposures, "
            "was held in assets that did not trade that day: it earns nothing and adds no realized risk."
        ),
    )


def _count(count: int, tone: Tone) -> Cell:
    return Cell(f"{count:,}", tone if count else "quiet")


def _reasons(forecasts: xr.Dataset) -> Table:
    """Reasons that differ only in their figures are one row, shown by the latest of them."""
    events = forecasts[["status", "reason"]].to_dataframe().reset_index()
    events = events[events["status"].isin(list(_SEVERITY))]
    kinds = [_FIGURE.sub("", reason) for reason in events["reason"]]
    groups = [group for _, group in events.assign(kind=kinds).groupby(["model", "status", "kind"], sort=False)]
    groups.sort(key=lambda group: (list(_SEVERITY).index(group["status"].iloc[0]), -len(group)))
    rows: list[list[str | Cell]] = []
    for group in groups[:_REASONS]:
        latest = group.iloc[-1]
        reason = latest["reason"][:_REASON_LENGTH] + "..." * (len(latest["reason"]) > _REASON_LENGTH)
        status = Cell(latest["status"], _SEVERITY[latest["status"]])
        rows.append([latest["model"], reason, status, f"{len(group):,}", day_range(np.asarray(group["day"]))])
    caption = "Each day's own reason is in the results' reason variable."
    if len(groups) > _REASONS:
        caption += f" {counted(len(groups) - _REASONS, 'rarer or milder reason')} did not fit here."
    return Table(["Model", "Latest reason of its kind", "Status", "Days", "When"], rows, caption, text_columns=(0, 1))
