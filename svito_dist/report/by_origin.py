"""The paper's empirical results: mean prediction errors, and risk against exposure, from each origin."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from svito_dist.report.blocks import Block, Cell, Chart, Heading, Panel, Section, Table, Tone, number
from svito_dist.report.charts import Line, line_plot
from svito_dist.report.labels import LOSSES, capital, exposure_label, horizon_phrase, origin_label
from svito_dist.report.series import charted_models, charted_note
from svito_dist.scoring.comparison import Separation
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.summary import mean_losses, portfolio_figures, volatility_name, yardstick_figures

_ORIGINS_ACROSS = 3
_MAX_ORIGINS = 12
_MAX_TICKS = 6


def by_origin_section(evaluations: Sequence[Evaluation]) -> Section:
    shown = [scores for scores in evaluations if scores.models][:_MAX_ORIGINS]
    models = list(dict.fromkeys(rank.model for scores in shown for rank in scores.by_accuracy))
    groups = [shown[start : start + _ORIGINS_ACROSS] for start in range(0, len(shown), _ORIGINS_ACROSS)]
    caption = (
        "An origin is the number of days before the first forecast. Spectral, Frobenius and max are mean relative "
        "errors, norm(forecast - realized) / norm(realized). They reward forecasts that are too low, so the verdict "
        f"rests on {LOSSES[shown[0].accuracy]}. The lowest of each column is in bold."
    )
    if len(evaluations) > _MAX_ORIGINS:
        caption += f" Origins after the first {_MAX_ORIGINS} are in summary.csv."
    blocks: list[Block] = [
        Heading("Prediction errors"),
        *(_errors(models, group, caption if group is groups[-1] else "") for group in groups),
        Heading("Annualised risk against exposure"),
        _risk_against_exposure(shown),
        _risk_table(shown[0]),
    ]
    return Section("Results by origin", blocks)


def _errors(models: Sequence[str], evaluations: Sequence[Evaluation], caption: str) -> Table:
    rows: dict[str, list[str | Cell]] = {model: [model] for model in models}
    titles = {name: capital(LOSSES[name]) for name in evaluations[0].study["metric"].values}
    for scores in evaluations:
        means = pd.DataFrame(mean_losses(scores).to_pandas()).reindex(models)
        for name in titles:
            lowest = means[name].min()
            for model, loss in means[name].items():
                rows[model].append(Cell(number(loss, ".4f"), "best" if loss == lowest else "plain"))
    spans = [("", 1), *((origin_label(scores), len(titles)) for scores in evaluations)]
    return Table(["Model", *list(titles.values()) * len(evaluations)], list(rows.values()), caption, spans=spans)


def _measure(scores: Evaluation) -> str:
    """Close to close, realized covariance can miss much of what the holder bears."""
    return volatility_name(scores) if scores.close_to_close and scores.has_returns else "risk"


def _risk_against_exposure(evaluations: Sequence[Evaluation]) -> Chart:
    first = evaluations[0]
    palette = charted_models(first)
    positions, ticks = _exposure_axis(first.exposures)
    panels = []
    for scores in evaluations:
        risk = portfolio_figures(scores).get(_measure(first))
        if risk is None:
            continue
        risk = risk.sel(exposure=first.exposures)
        lines = [
            Line(model, np.array(positions), risk.sel(model=model).values, colour)
            for model, colour in palette.items()
            if model in scores.models
        ]
        plot = line_plot(
            lines, x_label="Limit on gross exposure", y_format="0.0[0]%", x_ticks=ticks, markers=True, height=330
        )
        panels.append(Panel(origin_label(scores), plot))
    meaning = "The volatility of each portfolio's daily returns."
    if _measure(first) == "risk":
        meaning = (
            f"The mean of sqrt({first.days_a_year:g} w'Gw) for the day's portfolio w and the mean {first.period} "
            f"realized covariance G over {horizon_phrase(first.horizon)}."
        )
    caption = (
        f"{meaning} Exposure 1 is long only. Equal weights ran at "
        f"{number(float(yardstick_figures(first)[_measure(first)]), '.2%')} from origin {first.origin}. Where lines "
        f"coincide, the model ranked higher is on top.{charted_note(first)}"
    )
    return Chart(panels, list(palette.items()), caption)


def _exposure_axis(exposures: Sequence[float]) -> tuple[list[float], list[tuple[float, str]]]:
    """Where ascending exposures are drawn, and the (position, label) of ticks. No limit goes past the highest limit."""
    limits = [exposure for exposure in exposures if math.isfinite(exposure)]
    beyond = limits[-1] + (0.25 * (limits[-1] - limits[0]) or 1.0) if limits else 1.0
    marked = [*limits[:: math.ceil(len(limits) / _MAX_TICKS) or 1], *exposures[len(limits) :]]
    return [min(e, beyond) for e in exposures], [(min(e, beyond), exposure_label(e)) for e in marked]


def _risk_table(scores: Evaluation) -> Table:
    measure = _measure(scores)
    risk, title = portfolio_figures(scores)[measure].to_pandas(), "Mean risk" if measure == "risk" else "Volatility"
    tones: dict[Separation, Tone] = {Separation.BEST: "best", Separation.WORSE: "bad", Separation.ERRATIC: "warn"}
    rows: dict[str, list[str | Cell]] = {rank.model: [rank.model] for rank in scores.by_accuracy}
    for exposure in scores.exposures:
        for rank in scores.by_risk(exposure):
            text = number(float(risk[exposure][rank.model]), ".2%")
            rows[rank.model].append(Cell(text, tones.get(rank.separation, "plain")))
    return Table(
        ["Model", *map(exposure_label, scores.exposures)],
        list(rows.values()),
        spans=[("", 1), (f"{title} from origin {scores.origin}, by limit on gross exposure", len(scores.exposures))],
        caption=(
            "Bold marks the lowest mean variance, red a significantly higher one, and amber one that is higher still "
            "but erratic."
            + " Variance weighs wild days more than risk does, so the bold figure is not always the lowest."
            * (measure == "risk")
        ),
    )
