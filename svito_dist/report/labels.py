"""How a backtest's days, origins, exposures and p-values are written."""

import math

import numpy as np

from svito_dist.arrays import Dates
from svito_dist.report.blocks import counted, number
from svito_dist.scoring.evaluation import Evaluation

LOSSES = {
    "spectral": "spectral",
    "frobenius": "Frobenius",
    "max": "max",
    "qlike": "QLIKE",
    "log_likelihood": "likelihood",
}
"""The results' metrics, as written inside a sentence."""


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def day_label(day: np.datetime64) -> str:
    return str(np.datetime_as_string(day, unit="D"))


def day_range(days: Dates) -> str:
    return day_label(days[0]) if len(days) == 1 else f"{day_label(days[0])} to {day_label(days[-1])}"


def origin_label(scores: Evaluation) -> str:
    start = f" from {day_label(scores.common['day'].values[0])}" if scores.n_days else ""
    return f"Origin {scores.origin}: {counted(scores.n_days, 'day')}{start}"


def exposure_label(exposure: float) -> str:
    return "no limit" if math.isinf(exposure) else f"{exposure:g}"


def exposure_phrase(exposure: float) -> str:
    """Reads on from 'with'."""
    if math.isinf(exposure):
        return "no limit on gross exposure"
    return "long positions only" if exposure == 1 else f"gross exposure up to {exposure:g}"


def portfolio_phrase(scores: Evaluation) -> str:
    """Which of a model's portfolios is shown. Reads on from 'with'."""
    return exposure_phrase(scores.headline_exposure) + (f" and trading at {scores.trading}" if scores.trading else "")


def horizon_phrase(horizon: int) -> str:
    return "a day" if horizon == 1 else f"{horizon} days"


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else number(value)
