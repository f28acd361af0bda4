"""The report of the paper's simulation study: its three tables and its chart, with the paper's figures beside ours."""

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from svito_dist.report.blocks import Block, Cell, Chart, Panel, Paragraph, Section, Table, counted, number
from svito_dist.report.charts import Line, colours, line_plot
from svito_dist.report.shell import render_page

_NORMS = {"spectral": "Spectral", "frobenius": "Frobenius", "max": "Max", "relative_frobenius": "Relative Frobenius"}
_CLOSE_SHARE = 0.15
_CLOSE_ERRORS = 3
_CLOSE = f"within {_CLOSE_SHARE:.0%} or {_CLOSE_ERRORS} standard errors"
_KEY = f"Mean, then ± its standard error and the paper's figure in brackets. Marked cells are not {_CLOSE} of it."


def replication_page(
    forecasts: pd.DataFrame, parameters: pd.DataFrame, *, assets: int, repeats: int, seed: int, notes: Sequence[str]
) -> str:
    """The page as text, from the tables of forecast_errors.csv and parameter_errors.csv."""
    findings: list[Block] = [Paragraph(line) for line in agreement(forecasts)]
    findings += [Paragraph(note, tone="warn") for note in notes]
    errors = _table(forecasts, ".1f", f"Relative errors against E(Γ(n+1) | past), times 100. {_KEY}")
    aligned = f"The fitted factors are first turned onto the true ones by orthogonal Procrustes. {_KEY}"
    sections = [
        Section("Against the paper", findings),
        Section("Forecast errors (Table 3)", [errors]),
        Section("Error against bars a day (Figure 1)", [_chart(forecasts)]),
        *(
            Section(f"Errors of {name} (Table {index})", [_table(rows, ".3f", aligned)])
            for index, (name, rows) in enumerate(parameters.groupby("parameter"), 1)
        ),
    ]
    subtitle = (
        f"{counted(assets, 'asset')}, {counted(repeats, 'repeat')} a cell, seed {seed}. "
        "Within a repeat, the shorter samples are the first days of the longest."
    )
    return render_page("The simulation study of Kim, Song and Wang", subtitle, sections)


def agreement(forecasts: pd.DataFrame) -> list[str]:
    """Sentences that say how many errors are close to the paper's, and which model is best."""
    lines = [
        f"{_NORMS[str(metric)]} errors: {len(rows) - _far(rows).sum()} of {len(rows)} are {_CLOSE} of the paper's."
        for metric, rows in forecasts.dropna(subset="paper").groupby("metric", sort=False)
    ] or ["The paper has no figures for these settings."]
    relative = forecasts[forecasts["metric"] == "relative_frobenius"]
    best = relative.sort_values("mean").drop_duplicates(["days", "bars"])["model"]
    winners = ", ".join(f"{model} in {count}" for model, count in best.value_counts().items())
    return [*lines, f"Lowest relative Frobenius error: {winners} of {counted(len(best), 'cell')}."]


def _far(rows: pd.DataFrame) -> pd.Series:
    gap = (rows["mean"] - rows["paper"]).abs()
    return rows["paper"].notna() & ~((gap <= _CLOSE_SHARE * rows["paper"]) | (gap <= _CLOSE_ERRORS * rows["se"]))


def _table(errors: pd.DataFrame, spec: str, caption: str) -> Table:
    rows: list[Sequence[str | Cell]] = []
    for metric, of_metric in errors.assign(far=_far(errors)).groupby("metric", sort=False):
        rows.append([f"{_NORMS[str(metric)]} norm"])
        for (days, bars), cell in of_metric.groupby(["days", "bars"]):
            rows.append([str(days), str(bars), *(_cell(entry, spec) for entry in cell.itertuples())])
    return Table(["Days", "Bars", *errors["model"].unique()], rows, caption, text_columns=(0, 1))


def _cell(entry: Any, spec: str) -> Cell:
    parts = [form.format(number(x, spec)) for form, x in (("±{}", entry.se), ("[{}]", entry.paper)) if math.isfinite(x)]
    return Cell(number(entry.mean, spec), "warn" if entry.far else "plain", " ".join(parts))


def _chart(forecasts: pd.DataFrame) -> Chart:
    relative = forecasts[forecasts["metric"] == "relative_frobenius"]
    colour = colours(list(relative["model"].unique()))
    ticks = [(float(bars), str(bars)) for bars in relative["bars"].unique()]
    panels = []
    for days, of_days in relative.groupby("days"):
        lines = [
            Line(f"{model}{suffix}", rows["bars"].to_numpy(), rows[column].to_numpy(), colour[model], bool(suffix))
            for column, suffix in (("mean", ""), ("paper", ", the paper"))
            for model, rows in of_days.dropna(subset=column).groupby("model", sort=False)
        ]
        plot = line_plot(lines, x_label="Bars a day", y_label="Error × 100", y_format="0", x_ticks=ticks, markers=True)
        panels.append(Panel(f"{days} days", plot))
    return Chart(panels, list(colour.items()), "Mean relative Frobenius error. Dashed lines are the paper's.")
