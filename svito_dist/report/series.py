"""Daily series cut down to what a chart can show, so that the page does not grow with the study."""

import math

import numpy as np

from svito_dist.arrays import Dates, Floats
from svito_dist.report.charts import GREY, PALETTE, Line, colours
from svito_dist.report.labels import horizon_phrase
from svito_dist.scoring.evaluation import Evaluation

MAX_POINTS = 400


def charted_models(scores: Evaluation) -> dict[str, str]:
    """The colour of each model that charts show: the most accurate, as many as can be told apart."""
    return colours([rank.model for rank in scores.by_accuracy[: len(PALETTE)]])


def charted_note(scores: Evaluation) -> str:
    return f" Charts show the {len(PALETTE)} most accurate models." if len(scores.models) > len(PALETTE) else ""


def days_per_point(n_days: int) -> int:
    return max(1, math.ceil(n_days / MAX_POINTS))


def sampled_line(name: str, days: Dates, values: Floats, colour: str) -> Line:
    """Every k-th value, ending with the last: for running totals, where no day's share is lost that way."""
    step = days_per_point(len(days))
    kept = slice((len(days) - 1) % step, None, step)
    return Line(name, days[kept], values[kept], colour)


def averaged_line(name: str, days: Dates, values: Floats, colour: str) -> Line:
    """Means over runs of k days, each at its run's last day: for daily levels, where sampling could skip a crash."""
    starts = np.arange(0, len(days), days_per_point(len(days)))
    stops = np.append(starts[1:], len(days))
    return Line(name, days[stops - 1], np.add.reduceat(values, starts) / (stops - starts), colour)


def breach_lines(days: Dates, returns: Floats, value_at_risk: Floats) -> list[Line]:
    """Returns beside their bound. A long series shows the worst return of each run of days, and the worst breaches."""
    step, margin = days_per_point(len(days)), np.nan_to_num(returns + value_at_risk, nan=np.inf)
    kept = np.array([start + margin[start : start + step].argmin() for start in range(0, len(days), step)])
    breaches = np.sort(np.argsort(margin)[: min(MAX_POINTS, np.count_nonzero(margin < 0))])
    return [
        Line("Breach", days[breaches], returns[breaches], PALETTE[3], joined=False, size=7),
        Line("99% value at risk", days[kept], -value_at_risk[kept], PALETTE[0]),
        Line("Return", days[kept], returns[kept], GREY, joined=False, size=3),
    ]


def breach_note(n_days: int, horizon: int) -> str:
    text = f"Each return is that of {horizon_phrase(horizon)} from its date, before costs."
    step = days_per_point(n_days)
    return text + f" Of every {step} days, the one nearest to its bound is drawn." * (step > 1)


def averaged_note(n_days: int) -> str:
    step = days_per_point(n_days)
    return f" Each point is a mean of {step} days." if step > 1 else ""
