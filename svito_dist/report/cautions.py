"""What a reader must know before trusting the verdict."""

from collections.abc import Iterator

import pandas as pd

from svito_dist.report.blocks import Paragraph, counted, listed
from svito_dist.report.labels import day_label
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.risk_tests import bias_band

_FAR = 1.15
"""The ratio, either way, from which a holder's volatility is far from the open-to-close figure."""
_UNSCORED = 0.01
_FEW_ASSETS = 5


def cautions(scores: Evaluation, figures: pd.DataFrame, guessed: pd.DataFrame) -> Iterator[Paragraph]:
    """`figures` are the holder's, and `guessed` is what the portfolios held of the suspected splits."""
    if scores.has_returns and not scores.close_to_close and (gap := _gap_to_holder(scores, figures)):
        yield Paragraph(gap, "The open-to-close figures are far from the holder's.", "warn")
    unscored = figures["unscored_weight"]
    if unscored.max() > _UNSCORED:
        text = (
            f"On average {unscored.max():.1%} of the portfolio of {unscored.idxmax()} was in assets that did not trade "
            "that day. They add nothing to its realized risk, which is therefore too low."
        )
        yield Paragraph(text, "Much weight went unscored.", "warn")
    if scores.study.attrs.get("partial_last_day"):
        last = day_label(scores.study["day"].values[-1])
        text = f"The prices of {last} cover only part of its session. Update the cube and run again, or pass --end."
        yield Paragraph(text, "The last day is partial.", "warn")
    if others := [
        *_gaps(scores),
        *_trading(scores, figures),
        *_guesses(scores, guessed),
        *scores.study.attrs.get("warnings", ()),
    ]:
        yield Paragraph(" ".join(others), "Read with care.", "warn")


def _gap_to_holder(scores: Evaluation, figures: pd.DataFrame) -> str:
    """Of the models whose gap is more than the noise of a volatility, the one that looks safest."""
    low, high = bias_band(scores.n_days)
    ratios = figures["volatility"] / figures["risk"]
    far = figures[(ratios > max(_FAR, high)) | (ratios < min(1 / _FAR, low))]
    if far.empty:
        return ""
    model = far["risk"].idxmin()
    text = (
        f"The portfolio of {model} had an open-to-close risk of {far['risk'][model]:.2%}, but its daily returns had a "
        f"volatility of {far['volatility'][model]:.2%}, {ratios[model]:.2f} times as much."
    )
    if len(far) > 1:
        text += f" There is such a gap for {len(far)} of the {len(figures)} models."
    return text + " To forecast what a holder bears, pass --period close-to-close." * scores.has_nights


def _gaps(scores: Evaluation) -> Iterator[str]:
    if left_out := scores.study.attrs.get("left_out_models"):
        yield f"{listed(list(left_out))} could not run, and {'is' if len(left_out) == 1 else 'are'} left out."
    if scores.set_aside:
        yield f"{listed(scores.set_aside)} failed on too many days to be ranked."
    if dropped := int((~scores.days & ~scores.unfinished).sum()):
        yield f"Each mean of losses or risk leaves out {counted(dropped, 'day')} on which a ranked model has no score."
    fell_back = (scores.common["status"] == "fell back").sum("day").to_series()
    if names := [f"{model} ({counted(days, 'day')})" for model, days in fell_back.items() if days]:
        yield f"Some forecasts could not be made as their settings ask: {listed(names)}."


def _trading(scores: Evaluation, figures: pd.DataFrame) -> Iterator[str]:
    forced = figures.get("days_limits_first", {})
    if names := [f"{model} ({counted(int(days), 'day')})" for model, days in forced.items() if days]:
        yield f"Limits or a leaving asset forced more trading than was asked for: {listed(names)}."
    effective = figures["effective_assets"].iloc[0]
    if effective < min(_FEW_ASSETS, float(scores.common["universe_size"].mean()) / 10):
        yield f"The portfolio of {figures.index[0]} rests on {effective:.1f} effective assets. --max-weight spreads it."
    if scores.has_returns and (ruined := list(figures.index[figures["max_drawdown"] >= 1])):
        yield f"The portfolio of {listed(ruined)} lost its whole value."


def _guesses(scores: Evaluation, guessed: pd.DataFrame) -> Iterator[str]:
    held = guessed[guessed["effect"].abs() > 0]
    n_days = held["day"].nunique()
    if "guessed_weight" in scores.forecasts:
        weights = scores.forecasts["guessed_weight"].sel(model=scores.models, exposure=scores.headline_exposure)
        n_days = int((weights > 0).any("model").sum())
    if n_days:
        yield f"Returns on {counted(n_days, 'day')} rest on a guess at whether a large move was real."
    for most in held[:1].itertuples():
        yield (
            f"If that of {most.asset} on {most.day} was {'not ' * (most.kind == 'jump')}real, that adds "
            f"{most.effect:+.2%} to the day's return of {most.model}."
        )
