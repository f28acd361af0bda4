"""The report's first section: who won, by how much, and whether that is more than chance."""

from collections.abc import Iterator, Sequence

import xarray as xr

from svito_dist.report.blocks import MISSING, Block, Cell, Paragraph, Section, Table, Tone, counted, listed, number
from svito_dist.report.labels import day_range, exposure_phrase, p_value
from svito_dist.scoring.comparison import LEVEL, Rank, Separation
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.significance import MIN_DAYS
from svito_dist.scoring.summary import portfolio_figures, yardstick_figures

TONES: dict[Separation, Tone] = {
    Separation.BEST: "best",
    Separation.TIED: "plain",
    Separation.UNCLEAR: "warn",
    Separation.WORSE: "bad",
    Separation.ERRATIC: "warn",
    Separation.UNTESTED: "quiet",
}
_CALIBRATED = 0.15
"""How far realized over predicted risk may be from 1 before the forecast is called high or low."""
_UNSCORED = 0.01


def verdict_section(evaluations: Sequence[Evaluation]) -> Section:
    scores = evaluations[0]
    blocks: list[Block] = [headline(scores), *findings(evaluations)]
    if scores.models:
        blocks.append(_ranking(scores))
    return Section("Verdict", blocks)


def headline(scores: Evaluation) -> Paragraph:
    if not scores.models:
        return Paragraph("The report lists the reasons.", lead="No model gave a forecast to score.", tone="bad")
    accurate, safest = scores.by_qlike[0].model, scores.by_variance(scores.headline_exposure)[0].model
    days = f"{counted(scores.n_days, 'day')}, {day_range(scores.common['day'].values)}"
    if len(scores.models) == 1:
        return Paragraph(f"It covers {days}.", lead=f"Only {accurate} was scored, so there is no ranking.", tone="best")
    portfolio = "and the least risky portfolio" if accurate == safest else f"and {safest} the least risky portfolio"
    lead = f"{accurate} gave the most accurate forecasts, {portfolio}."
    return Paragraph(f"{_firmness(scores)} The ranking covers {days}.", lead, tone="best")


def _firmness(scores: Evaluation) -> str:
    if scores.n_days < MIN_DAYS:
        return "There are too few days to test either lead."
    accuracy, risk = (
        all(rank.separation == Separation.WORSE for rank in ranks[1:])
        for ranks in (scores.by_qlike, scores.by_variance(scores.headline_exposure))
    )
    if accuracy == risk:
        return "Both leads are significant." if accuracy else "Neither lead is significant against every rival."
    return f"Only the lead in {'accuracy' if accuracy else 'risk'} is significant against every rival."


def findings(evaluations: Sequence[Evaluation]) -> Iterator[Paragraph]:
    """The verdict in sentences, from the earliest origin. The terminal prints the same ones."""
    scores = evaluations[0]
    if not scores.models:
        return
    exposure = scores.headline_exposure
    figures = portfolio_figures(scores).sel(exposure=exposure)
    by_variance = scores.by_variance(exposure)
    if len(scores.models) > 1:
        yield Paragraph(_separation(scores.by_qlike, "QLIKE") + _other_origins(evaluations), lead="Accuracy.")
    safest = figures.sel(model=by_variance[0].model)
    risk = (
        f"With {exposure_phrase(exposure)}, the portfolio of {by_variance[0].model} had an annualised open-to-close "
        f"risk of {float(safest['risk']):.2%}, against {number(float(yardstick_figures(scores)['risk']), '.2%')} for "
        f"equal weights, and traded {number(float(safest['turnover']), '.1%')} of its value a day."
    )
    if len(scores.models) > 1:
        risk += f" {_separation(by_variance, 'portfolio variance')}"
    yield Paragraph(risk, lead="Portfolio risk.")
    yield Paragraph(_calibration(scores, figures["realized_to_predicted"]), lead="Predicted risk.")
    if cautions := list(_cautions(scores, figures)):
        yield Paragraph(" ".join(cautions), lead="Read with care.", tone="warn")


def _separation(ranks: Sequence[Rank], loss: str) -> str:
    best = ranks[0].model
    named = {separation: [s.model for s in ranks if s.separation == separation] for separation in Separation}
    if named[Separation.UNTESTED]:
        return f"{best} leads on {loss}, but under {MIN_DAYS} days are too few to tell skill from chance."
    if len(named[Separation.WORSE]) == len(ranks) - 1:
        return f"On {loss}, {best} is significantly better than every other model."
    if worse := named[Separation.WORSE]:
        sentences = [f"On {loss}, {best} is significantly better than {listed(worse)}."]
    else:
        sentences = [f"On {loss}, {best} is not significantly better than any other model."]
    if worse and (tied := named[Separation.TIED]):
        sentences.append(f"Its lead over {listed(tied)} could be chance.")
    if unclear := named[Separation.UNCLEAR]:
        sentences.append(f"Only one of the two tests separates it from {listed(unclear)}.")
    if erratic := named[Separation.ERRATIC]:
        sentences.append(f"The gap to {listed(erratic)} is wider than a significant one, but too erratic to be proved.")
    return " ".join(sentences)


def _other_origins(evaluations: Sequence[Evaluation]) -> str:
    best = evaluations[0].by_qlike[0].model
    leaders = [(later.by_qlike[0].model, later.origin) for later in evaluations[1:] if later.models]
    if others := [f"{model} from origin {origin}" for model, origin in leaders if model != best]:
        return f" The leader depends on the origin: it is {listed(others, limit=4)}."
    return f" From every later origin too, the leader is {best}." if leaders else ""


def _calibration(scores: Evaluation, ratios: xr.DataArray) -> str:
    best, *others = (rank.model for rank in scores.by_qlike)
    ratio = ratios.to_series()
    sentences = [f"Realized risk averaged {ratio[best]:.2f} times what {best} predicted for its portfolio."]
    if low := [f"{model} ({ratio[model]:.2f})" for model in others if ratio[model] > 1 + _CALIBRATED]:
        sentences.append(f"It was more than {_CALIBRATED:.0%} above the prediction of {listed(low)}.")
    if high := [f"{model} ({ratio[model]:.2f})" for model in others if ratio[model] < 1 - _CALIBRATED]:
        sentences.append(f"It was more than {_CALIBRATED:.0%} below the prediction of {listed(high)}.")
    return " ".join(sentences)


def _cautions(scores: Evaluation, figures: xr.Dataset) -> Iterator[str]:
    if scores.set_aside:
        yield f"{listed(scores.set_aside)} failed on too many days to be ranked."
    if dropped := scores.forecasts.sizes["day"] - scores.n_days:
        yield f"Every figure leaves out {counted(dropped, 'day')} on which a ranked model has no score."
    fell_back = (scores.common["status"] == "fell back").sum("day").to_series()
    if names := [f"{model} ({counted(days, 'day')})" for model, days in fell_back.items() if days]:
        yield f"Some forecasts could not be made as their settings ask: {listed(names)}."
    if (unscored := float(figures["unscored_weight"].max())) > _UNSCORED:
        yield f"Up to {unscored:.1%} of a model's weight, on average, was in assets that did not trade, unscored."


def _ranking(scores: Evaluation) -> Table:
    exposure = scores.headline_exposure
    figures = portfolio_figures(scores).sel(exposure=exposure).to_dataframe()
    variances = scores.by_variance(exposure)
    by_model = {rank.model: rank for rank in variances}
    rows: list[list[str | Cell]] = []
    for place, accuracy in enumerate(scores.by_qlike, start=1):
        variance = by_model[accuracy.model]
        excess = variance.gap / variances[0].mean if variances[0].mean > 0 else 0.0
        rows.append(
            [
                f"{place}. {accuracy.model}",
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


def _test_cells(rank: Rank, gap: str, n_models: int) -> list[str | Cell]:
    if n_models == 1:
        return [MISSING] * 4
    return [
        MISSING if rank.separation == Separation.BEST else gap,
        p_value(rank.adjusted_p),
        p_value(rank.set_p),
        Cell(rank.separation.value, TONES[rank.separation]),
    ]
