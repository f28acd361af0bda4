"""The report's first section: who won, by how much, and whether that is more than chance."""

from collections.abc import Iterator, Sequence

import xarray as xr

from svito_dist.report.blocks import MISSING, Block, Cell, Paragraph, Section, Table, Tone, counted, listed, number
from svito_dist.report.labels import day_range, exposure_phrase, p_value
from svito_dist.scoring.comparison import LEVEL, Finding, Standing
from svito_dist.scoring.period import Period
from svito_dist.scoring.significance import MIN_DAYS
from svito_dist.scoring.summary import portfolio_figures, yardstick_figures

TONES: dict[Finding, Tone] = {
    Finding.BEST: "best",
    Finding.TIED: "plain",
    Finding.UNCLEAR: "warn",
    Finding.WORSE: "bad",
    Finding.ERRATIC: "warn",
    Finding.UNTESTED: "quiet",
}
_CALIBRATED = 0.15
"""How far realized over predicted risk may be from 1 before the forecast is called high or low."""
_UNSCORED = 0.01


def verdict_section(periods: Sequence[Period]) -> Section:
    period = periods[0]
    blocks: list[Block] = [headline(period), *findings(periods)]
    if period.models:
        blocks.append(_ranking(period))
    return Section("Verdict", blocks)


def headline(period: Period) -> Paragraph:
    if not period.models:
        return Paragraph("The report lists the reasons.", lead="No model gave a forecast to score.", tone="bad")
    accurate, safest = period.by_qlike[0].model, period.by_variance(period.headline_exposure)[0].model
    days = f"{counted(period.n_days, 'day')}, {day_range(period.common['day'].values)}"
    if len(period.models) == 1:
        return Paragraph(f"It covers {days}.", lead=f"Only {accurate} was scored, so there is no ranking.", tone="best")
    portfolio = "and the least risky portfolio" if accurate == safest else f"and {safest} the least risky portfolio"
    lead = f"{accurate} gave the most accurate forecasts, {portfolio}."
    return Paragraph(f"{_firmness(period)} The ranking covers {days}.", lead, tone="best")


def _firmness(period: Period) -> str:
    if period.n_days < MIN_DAYS:
        return "There are too few days to test either lead."
    accuracy, risk = (
        all(standing.finding == Finding.WORSE for standing in standings[1:])
        for standings in (period.by_qlike, period.by_variance(period.headline_exposure))
    )
    if accuracy == risk:
        return "Both leads are significant." if accuracy else "Neither lead is significant against every rival."
    return f"Only the lead in {'accuracy' if accuracy else 'risk'} is significant against every rival."


def findings(periods: Sequence[Period]) -> Iterator[Paragraph]:
    """The verdict in sentences, on the longest period. The terminal prints the same ones."""
    period = periods[0]
    if not period.models:
        return
    exposure = period.headline_exposure
    figures = portfolio_figures(period).sel(exposure=exposure)
    by_variance = period.by_variance(exposure)
    if len(period.models) > 1:
        yield Paragraph(_separation(period.by_qlike, "QLIKE") + _other_origins(periods), lead="Accuracy.")
    safest = figures.sel(model=by_variance[0].model)
    risk = (
        f"With {exposure_phrase(exposure)}, the portfolio of {by_variance[0].model} had an annualised open-to-close "
        f"risk of {float(safest['risk']):.2%}, against {number(float(yardstick_figures(period)['risk']), '.2%')} for "
        f"equal weights, and traded {number(float(safest['turnover']), '.1%')} of its value a day."
    )
    if len(period.models) > 1:
        risk += f" {_separation(by_variance, 'portfolio variance')}"
    yield Paragraph(risk, lead="Portfolio risk.")
    yield Paragraph(_calibration(period, figures["realized_to_predicted"]), lead="Predicted risk.")
    if cautions := list(_cautions(period, figures)):
        yield Paragraph(" ".join(cautions), lead="Read with care.", tone="warn")


def _separation(standings: Sequence[Standing], loss: str) -> str:
    best = standings[0].model
    named = {finding: [s.model for s in standings if s.finding == finding] for finding in Finding}
    if named[Finding.UNTESTED]:
        return f"{best} leads on {loss}, but under {MIN_DAYS} days are too few to tell skill from chance."
    if len(named[Finding.WORSE]) == len(standings) - 1:
        return f"On {loss}, {best} is significantly better than every other model."
    if worse := named[Finding.WORSE]:
        sentences = [f"On {loss}, {best} is significantly better than {listed(worse)}."]
    else:
        sentences = [f"On {loss}, {best} is not significantly better than any other model."]
    if worse and (tied := named[Finding.TIED]):
        sentences.append(f"Its lead over {listed(tied)} could be chance.")
    if unclear := named[Finding.UNCLEAR]:
        sentences.append(f"Only one of the two tests separates it from {listed(unclear)}.")
    if erratic := named[Finding.ERRATIC]:
        sentences.append(f"The gap to {listed(erratic)} is wider than a significant one, but too erratic to be proved.")
    return " ".join(sentences)


def _other_origins(periods: Sequence[Period]) -> str:
    best = periods[0].by_qlike[0].model
    leaders = [(later.by_qlike[0].model, later.origin) for later in periods[1:] if later.models]
    if others := [f"{model} from origin {origin}" for model, origin in leaders if model != best]:
        return f" The leader depends on the period: it is {listed(others, limit=4)}."
    return f" From every later origin too, the leader is {best}." if leaders else ""


def _calibration(period: Period, ratios: xr.DataArray) -> str:
    best, *others = (standing.model for standing in period.by_qlike)
    ratio = ratios.to_series()
    sentences = [f"Realized risk averaged {ratio[best]:.2f} times what {best} predicted for its portfolio."]
    if low := [f"{model} ({ratio[model]:.2f})" for model in others if ratio[model] > 1 + _CALIBRATED]:
        sentences.append(f"It was more than {_CALIBRATED:.0%} above the prediction of {listed(low)}.")
    if high := [f"{model} ({ratio[model]:.2f})" for model in others if ratio[model] < 1 - _CALIBRATED]:
        sentences.append(f"It was more than {_CALIBRATED:.0%} below the prediction of {listed(high)}.")
    return " ".join(sentences)


def _cautions(period: Period, figures: xr.Dataset) -> Iterator[str]:
    if period.set_aside:
        yield f"{listed(period.set_aside)} failed on too many days to be ranked."
    if dropped := period.forecasts.sizes["day"] - period.n_days:
        yield f"Every figure leaves out {counted(dropped, 'day')} on which a ranked model has no score."
    fell_back = (period.common["status"] == "fell back").sum("day").to_series()
    if names := [f"{model} ({counted(days, 'day')})" for model, days in fell_back.items() if days]:
        yield f"Some forecasts could not be made as their settings ask: {listed(names)}."
    if (unscored := float(figures["unscored_weight"].max())) > _UNSCORED:
        yield f"Up to {unscored:.1%} of a model's weight, on average, was in assets that did not trade, unscored."


def _ranking(period: Period) -> Table:
    exposure = period.headline_exposure
    figures = portfolio_figures(period).sel(exposure=exposure).to_dataframe()
    variances = period.by_variance(exposure)
    by_model = {standing.model: standing for standing in variances}
    rows: list[list[str | Cell]] = []
    for rank, accuracy in enumerate(period.by_qlike, start=1):
        variance = by_model[accuracy.model]
        excess = variance.gap / variances[0].mean if variances[0].mean > 0 else 0.0
        rows.append(
            [
                f"{rank}. {accuracy.model}",
                number(accuracy.mean, ".4f"),
                *_test_cells(accuracy, number(accuracy.gap, "+.4f"), len(variances)),
                number(figures["risk"][accuracy.model], ".2%"),
                *_test_cells(variance, number(excess, "+.1%"), len(variances)),
                number(figures["realized_to_predicted"][accuracy.model], ".2f"),
            ]
        )
    tests = ["DM p", "MCS p", "Finding"]
    return Table(
        ["Model", "QLIKE", "Above best", *tests, "Mean risk", "Variance above best", *tests, "Realized / predicted"],
        rows,
        spans=[("", 1), ("Forecast accuracy", 5), (f"Portfolio with {exposure_phrase(exposure)}", 6)],
        caption=(
            "QLIKE scores the whole covariance forecast: lower is better, and only differences mean anything. DM is "
            "the Diebold-Mariano test against the best model, with autocorrelation-robust errors and Holm's correction "
            "for the number of models. MCS is the model confidence set. A model is called worse only when both reject "
            f"at {LEVEL:.0%}. Not separable does not mean equal: look at the size of the gap too."
        ),
    )


def _test_cells(standing: Standing, gap: str, n_models: int) -> list[str | Cell]:
    if n_models == 1:
        return [MISSING] * 4
    return [
        MISSING if standing.finding == Finding.BEST else gap,
        p_value(standing.adjusted_p),
        p_value(standing.set_p),
        Cell(standing.finding.value, TONES[standing.finding]),
    ]
