"""Daily series cut down to what a chart can show, so that the page does not grow with the study."""

import math

import numpy as np

from svito_dist.arrays import Dates, Floats
from svito_dist.report.charts import PALETTE, Line, colours
from svito_dist.scoring.evaluation import Evaluation

MAX_POINTS = 400


def charted_models(scores: Evaluation) -> dict[str, str]:
    """The colour of each model that charts show: the best on QLIKE, as many as can be told apart."""
    return colours([rank.model for rank in scores.by_qlike[: len(PALETTE)]])


def charted_note(scores: Evaluation) -> str:
    return f" Charts show the best {len(PALETTE)} models on QLIKE." if len(scores.models) > len(PALETTE) else ""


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


def averaged_note(n_days: int) -> str:
    step = days_per_point(n_days)
    return f" Each point is a mean of {step} days." if step > 1 else ""
