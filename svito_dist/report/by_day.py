"""What the means hide: when each model gained or lost, and how its predicted risk tracked the outcome."""

from collections.abc import Sequence

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.report.blocks import Block, Cell, Chart, Heading, Panel, Section, Table, listed, number
from svito_dist.report.charts import GREY, PALETTE, Line, legend, line_plot
from svito_dist.report.labels import LOSSES, capital, exposure_label, portfolio_phrase
from svito_dist.report.series import (
    averaged_line,
    averaged_note,
    breach_lines,
    breach_note,
    charted_models,
    charted_note,
    sampled_line,
)
from svito_dist.scoring.calibration import compound
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.summary import portfolio_figures

_MAX_PANELS = 6
_OFF_SCALE = 4.0
"""A line that reaches this many times as far as the median line is let off the chart, or it would flatten the rest."""


def by_day_section(scores: Evaluation) -> Section:
    blocks: list[Block] = []
    if len(scores.models) > 1:
        blocks += [Heading("Cumulative loss differences"), _cumulative_differences(scores)]
    if scores.close_to_close and scores.has_returns:
        blocks += [Heading("Returns against value at risk"), _breaches(scores), _biases(scores)]
    blocks += [Heading("Predicted against realized risk"), _predicted_against_realized(scores), _ratios(scores)]
    return Section("Day by day", blocks)


def _cumulative_differences(scores: Evaluation) -> Chart:
    exposure = scores.headline_exposure
    palette = charted_models(scores)
    best = scores.by_accuracy[0].model
    shown = scores.common.sel(model=list(palette))

    def panel(title: str, unit: str, losses: Floats) -> Panel:
        totals = zip(palette.items(), np.cumsum(losses - losses[0], axis=1), strict=True)
        lines = [sampled_line(model, shown["day"].values, total, colour) for (model, colour), total in totals]
        limits, beyond = _focus(lines)
        ends = listed([f"{line.name} ends at {line.y[-1]:,.4g}" for line in beyond])
        note = f"Off the scale: {ends}." if beyond else ""
        return Panel(title, line_plot(lines, y_label=f"Sum of daily differences{unit}", y_limits=limits), note)

    variance = shown["risk"].sel(exposure=exposure).values ** 2 / scores.days_a_year
    if scores.close_to_close:
        variance = shown["portfolio_return"].sel(exposure=exposure).fillna(0.0).values ** 2
    panels = [
        panel(capital(LOSSES[scores.accuracy]), "", shown["loss"].sel(metric=scores.accuracy).values),
        panel(f"Portfolio variance, with {portfolio_phrase(scores)}", ", percent squared", 1e4 * variance),
    ]
    caption = (
        f"Each model's loss less that of {best}, summed over the days so far. A line rises while the model does worse "
        f"than {best}. A steady slope is a lasting difference; a step is the work of a few days."
    )
    return Chart(panels, list(palette.items()), caption + charted_note(scores))


def _focus(lines: Sequence[Line]) -> tuple[tuple[float, float] | None, list[Line]]:
    """The limits of an axis that suits the closer rivals of the first line, if any are needed, and who is beyond."""
    reaches = [float(np.abs(line.y).max()) for line in lines]
    bound = _OFF_SCALE * float(np.quantile(reaches[1:], 0.5, method="lower"))
    beyond = [line for line, reach in zip(lines, reaches, strict=True) if reach > bound]
    if not beyond or bound == 0.0:
        return None, []
    within = np.concatenate([line.y for line, reach in zip(lines, reaches, strict=True) if reach <= bound])
    margin = 0.08 * float(np.ptp(within))
    return (float(within.min()) - margin, float(within.max()) + margin), beyond


def _breaches(scores: Evaluation) -> Chart:
    panels = []
    for rank in scores.by_accuracy[:_MAX_PANELS]:
        returns, _, predicted = scores.predictions(rank.model, scores.headline_exposure)
        days, outcomes = scores.forecasts["day"].values, compound(returns, scores.horizon)
        bound = np.where(scores.predicted, predicted.value_at_risk, np.nan)
        lines = breach_lines(days, outcomes, bound)
        panels.append(Panel(rank.model, line_plot(lines, y_format="0.[0]%", height=200)))
    caption = f"With {portfolio_phrase(scores)}. {breach_note(len(days), scores.horizon)}"
    if len(scores.models) > _MAX_PANELS:
        caption += f" These are the {_MAX_PANELS} most accurate models."
    return Chart(panels, legend(lines), caption)


def _biases(scores: Evaluation) -> Table:
    rows: list[list[str | Cell]] = []
    for rank in scores.by_accuracy:
        records = (scores.track_record(rank.model, exposure) for exposure in scores.exposures)
        cells = (
            Cell(number(r.bias, ".2f"), "warn" if r.biased else "plain", number(r.raw_bias, ".2f")) for r in records
        )
        rows.append([rank.model, *cells])
    return Table(
        ["Model", *map(exposure_label, scores.exposures)],
        rows,
        spans=[("", 1), ("Bias statistic, by limit on gross exposure", len(scores.exposures))],
        caption="Amber is outside the band of right forecasts. The small figure is the same ratio before calibration.",
    )


def _predicted_against_realized(scores: Evaluation) -> Chart:
    exposure = scores.headline_exposure
    shown = scores.common.sel(exposure=exposure)
    days = shown["day"].values
    series = [("Predicted", "predicted_risk", PALETTE[0]), ("Realized", "risk", GREY)]
    lines = {
        model: [
            averaged_line(title, days, shown[name].sel(model=model).values, colour) for title, name, colour in series
        ]
        for model in (rank.model for rank in scores.by_accuracy[:_MAX_PANELS])
    }
    peaks = {model: max(float(line.y.max()) for line in pair) for model, pair in lines.items()}
    # One scale makes the panels comparable, but one model's disaster should not flatten the others.
    shared = max(peak for peak in peaks.values() if peak <= 1.5 * min(peaks.values()))
    panels = [
        Panel(model, line_plot(pair, y_format="0.[0]%", y_limits=(0.0, 1.05 * max(shared, peaks[model])), height=200))
        for model, pair in lines.items()
    ]
    caption = f"Annualised risk of each day's portfolio, with {portfolio_phrase(scores)}.{averaged_note(len(days))}"
    if len(scores.models) > _MAX_PANELS:
        caption += f" These are the {_MAX_PANELS} most accurate models."
    return Chart(panels, [(title, colour) for title, _, colour in series], caption)


def _ratios(scores: Evaluation) -> Table:
    ratios = portfolio_figures(scores)["realized_to_predicted"].to_pandas()[scores.exposures]
    return Table(
        ["Model", *map(exposure_label, scores.exposures)],
        [[s.model, *(number(ratio, ".2f") for ratio in ratios.loc[s.model])] for s in scores.by_accuracy],
        spans=[("", 1), ("Mean of realized / predicted risk, by limit on gross exposure", len(scores.exposures))],
        caption=(
            "Above 1, the portfolio was riskier than its model said. An optimiser leans on a forecast's errors, so the "
            "ratio tends to grow with the freedom that it is given."
        ),
    )
