"""The report's first section: what the holder saw, and whether any model's lead is more than chance."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from svito_dist.report.blocks import MISSING, Block, Cell, Paragraph, Section, Table, Tone, counted, listed, number
from svito_dist.report.cautions import cautions
from svito_dist.report.holder import band, breach_sentence, holder_figures, holder_table, yardstick_row
from svito_dist.report.labels import LOSSES, capital, day_label, day_range, horizon_phrase, p_value, portfolio_phrase
from svito_dist.scoring.comparison import LEVEL, Rank, Separation, has_winner
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.summary import BASIS_POINTS

TONES: dict[Separation, Tone] = {
    Separation.BEST: "plain",
    Separation.TIED: "plain",
    Separation.UNCLEAR: "warn",
    Separation.WORSE: "bad",
    Separation.ERRATIC: "warn",
    Separation.UNTESTED: "quiet",
}
_CALIBRATED = 0.15
"""How far realized over predicted risk may be from 1 before the forecast is called high or low."""


class Contest(NamedTuple):
    """The models ranked on one `loss`. `prize` is what its winner gave."""

    title: str
    loss: str
    prize: str
    ranks: list[Rank]


def verdict_section(evaluations: Sequence[Evaluation], guessed: pd.DataFrame) -> Section:
    scores = evaluations[0]
    blocks: list[Block] = [*opening(scores, guessed)]
    if scores.models:
        blocks += [holder_table(scores)] if scores.has_returns else []
        blocks += [*findings(evaluations), _ranking(scores)]
    return Section("Verdict", blocks)


def opening(scores: Evaluation, guessed: pd.DataFrame) -> list[Paragraph]:
    """What the holder saw, what weakens the figures, and who won. The terminal prints the same paragraphs."""
    if not scores.models:
        if scores.unfinished.all():
            return [Paragraph("Use an earlier origin.", f"No period of {scores.horizon} days has ended yet.", "bad")]
        return [Paragraph("The report lists the reasons.", "No model gave a forecast to score.", "bad")]
    figures = holder_figures(scores)
    return [_headline(scores, figures), *cautions(scores, figures, guessed), _winner(scores)]


def findings(evaluations: Sequence[Evaluation]) -> Iterator[Paragraph]:
    """What each test found, from the earliest origin."""
    scores = evaluations[0]
    for place, contest in enumerate(_contests(scores) if len(scores.models) > 1 else ()):
        yield Paragraph(_separation(contest) + ("" if place else _other_origins(evaluations)), f"{contest.title}.")
    if scores.models:
        yield Paragraph(_calibration(scores, holder_figures(scores)), "Predicted risk.")


def _headline(scores: Evaluation, figures: pd.DataFrame) -> Paragraph:
    model, figure, yardstick = str(figures.index[0]), figures.iloc[0], yardstick_row(scores)
    measure = "volatility" if scores.has_returns else "risk"
    seen = "A holder saw a volatility" if scores.has_nights else "Daily returns without the night had a volatility"
    if not scores.has_returns:
        seen = f"The {scores.period} risk was a mean"
    lead = f"{seen} of {figure[measure]:.2%} a year"
    if "horizon_volatility" in figure:
        lead += f" by the day and {figure['horizon_volatility']:.2%} over {scores.horizon} days"
    lead += f", against {figure['predicted_risk']:.2%} predicted"
    lead += " from open to close." if scores.has_returns and scores.has_nights and not scores.close_to_close else "."
    days = (scores.returns if scores.has_returns else scores.common)["day"].values
    sentences = [
        f"That is the portfolio of {model}{f', the lowest of {len(figures)}' * (len(figures) > 1)}, with "
        f"{portfolio_phrase(scores)}, over {counted(len(days), 'day')}, {day_range(days)}. "
        f"Equal weights ran at {number(yardstick[measure], '.2%')}."
    ]
    if scores.has_returns:
        bound = "its 99% value at risk" if scores.close_to_close else "the normal 99% bound of that prediction"
        returns = scores.returns["portfolio_return"].sel(model=model, exposure=scores.headline_exposure)
        worst = day_label(returns["day"].values[returns.values.argmin()])
        sentences += [
            breach_sentence(scores.track_record(model, scores.headline_exposure), scores.horizon, bound),
            f"The worst day was {figure['worst_day']:+.2%}, on {worst}.",
        ]
    costs = [f"{figure[f'annual_cost_at_{points}bp']:.1%} a year at {points} bp" for points in BASIS_POINTS]
    sentences.append(f"It traded {figure['turnover']:.1%} of its value a day, which would cost {listed(costs)}.")
    return Paragraph(" ".join(sentences), lead, "best")


def _contests(scores: Evaluation) -> list[Contest]:
    exposure = scores.headline_exposure
    contests = [Contest("Accuracy", LOSSES[scores.accuracy], "the most accurate forecasts", scores.by_accuracy)]
    if scores.has_returns:
        ranks = scores.by_volatility(exposure)
        contests.append(Contest("Volatility", "the variance of returns", "the least volatile portfolio", ranks))
    if not (scores.close_to_close and scores.has_returns):
        ranks = scores.by_variance(exposure)
        contests.append(Contest("Realized risk", "portfolio variance", f"the lowest {scores.period} risk", ranks))
    return contests


def _winner(scores: Evaluation) -> Paragraph:
    """Names a model only for a lead that is significant against every rival."""
    if len(scores.models) == 1:
        return Paragraph("", f"Only {scores.models[0]} was scored, so there is no ranking.")
    contests = _contests(scores)
    prizes: dict[str, list[str]] = {}
    for contest in contests:
        if has_winner(contest.ranks):
            prizes.setdefault(contest.ranks[0].model, []).append(contest.prize)
    if all(contest.ranks[1].separation == Separation.UNTESTED for contest in contests):
        return Paragraph("There are too few days to test any lead.", "No clear winner.")
    if not prizes:
        return Paragraph("No model leads every rival significantly, in accuracy or in risk.", "No clear winner.")
    lead = "; ".join(f"{model} gave {listed(won)}" for model, won in prizes.items())
    text = f"{'That' if sum(map(len, prizes.values())) == 1 else 'Each'} lead is significant against every rival."
    if undecided := [contest.title.lower() for contest in contests if not has_winner(contest.ranks)]:
        text += f" In {listed(undecided)} there is no clear winner."
    return Paragraph(text, f"{lead}.", "good")


def _separation(contest: Contest) -> str:
    best, loss = contest.ranks[0].model, contest.loss
    named = {separation: [s.model for s in contest.ranks if s.separation == separation] for separation in Separation}
    if named[Separation.UNTESTED]:
        return f"{best} leads on {loss}, but the days are too few to tell skill from chance."
    if has_winner(contest.ranks):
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
    best = evaluations[0].by_accuracy[0].model
    leaders = [(later.by_accuracy[0].model, later.origin) for later in evaluations[1:] if later.models]
    if others := [f"{model} from origin {origin}" for model, origin in leaders if model != best]:
        return f" The leader depends on the origin: it is {listed(others, limit=4)}."
    return f" From every later origin too, the leader is {best}." if leaders else ""


def _calibration(scores: Evaluation, figures: pd.DataFrame) -> str:
    if scores.close_to_close and scores.has_returns:
        return _bias(scores, figures)
    best, *others = (rank.model for rank in scores.by_accuracy)
    ratio = figures["realized_to_predicted"]
    sentences = [f"Realized {scores.period} risk averaged {ratio[best]:.2f} times what {best} predicted for it."]
    if low := [f"{model} ({ratio[model]:.2f})" for model in others if ratio[model] > 1 + _CALIBRATED]:
        sentences.append(f"It was more than {_CALIBRATED:.0%} above the prediction of {listed(low)}.")
    if high := [f"{model} ({ratio[model]:.2f})" for model in others if ratio[model] < 1 - _CALIBRATED]:
        sentences.append(f"It was more than {_CALIBRATED:.0%} below the prediction of {listed(high)}.")
    return " ".join(sentences)


def _bias(scores: Evaluation, figures: pd.DataFrame) -> str:
    first = figures.index[0]
    record = scores.track_record(first, scores.headline_exposure)
    sentences = [
        f"The bias statistic of {first} is {number(record.bias, '.2f')}, and {number(record.raw_bias, '.2f')} before "
        f"calibration; right forecasts give {band(record)}."
    ]
    for faulty, fault in (
        (figures["bias"] > figures["bias_high"], "Risk was understated by"),
        (figures["bias"] < figures["bias_low"], "Risk was overstated by"),
    ):
        if names := [f"{model} ({bias:.2f})" for model, bias in figures["bias"][faulty].items()]:
            sentences.append(f"{fault} {listed(names)}.")
    rejected = figures[["kupiec_pvalue", "christoffersen_pvalue"]].min(axis=1) < LEVEL
    if rejected.any():
        sentences.append(f"A test of breaches rejects the value at risk of {listed(list(figures.index[rejected]))}.")
    return " ".join(sentences)


def _ranking(scores: Evaluation) -> Table:
    accuracy, *risks = _contests(scores)
    loss, risk = LOSSES[scores.accuracy], risks[-1]
    figures = holder_figures(scores)
    measure, title = ("risk", "Mean risk") if risk.title == "Realized risk" else ("volatility", "Volatility")
    by_model, lowest = {rank.model: rank for rank in risk.ranks}, risk.ranks[0].mean
    rows: list[list[str | Cell]] = []
    for place, rank in enumerate(accuracy.ranks, start=1):
        variance = by_model[rank.model]
        rows.append(
            [
                f"{place}. {rank.model}",
                number(rank.mean, ".4f"),
                *_test_cells(rank, number(rank.gap, "+.4f"), accuracy.ranks),
                number(figures[measure][rank.model], ".2%"),
                *_test_cells(variance, number(variance.gap / lowest if lowest > 0 else 0.0, "+.1%"), risk.ranks),
                number(figures["realized_to_predicted"][rank.model], ".2f"),
            ]
        )
    tests = ["DM p", "MCS p", "Finding"]
    meaning = "QLIKE scores the whole covariance forecast"
    if scores.accuracy != "qlike":
        meaning = f"Likelihood is -2 log density of the returns over {horizon_phrase(scores.horizon)}, per asset"
    return Table(
        ["Model", capital(loss), "Above best", *tests, title, "Variance above best", *tests, "Realized / predicted"],
        rows,
        spans=[("", 1), ("Forecast accuracy", 5), (f"Portfolio with {portfolio_phrase(scores)}", 6)],
        caption=(
            f"{meaning}: lower is better, and only differences mean anything. DM is "
            "the Diebold-Mariano test against the best model, with autocorrelation-robust errors and Holm's correction "
            "for the number of models. MCS is the model confidence set. A model is called worse only when both reject "
            f"at {LEVEL:.0%}. Not separable does not mean equal: look at the size of the gap too."
        ),
    )


def _test_cells(rank: Rank, gap: str, ranks: Sequence[Rank]) -> list[str | Cell]:
    if len(ranks) == 1:
        return [MISSING] * 4
    finding = Cell(rank.separation.value, TONES[rank.separation])
    if rank.separation == Separation.BEST:
        gap, finding = MISSING, Cell("best", "best") if has_winner(ranks) else Cell("leads")
    return [gap, p_value(rank.adjusted_p), p_value(rank.set_p), finding]
