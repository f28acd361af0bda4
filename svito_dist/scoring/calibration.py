"""Calibrated volatility, value at risk and expected shortfall, from a portfolio's own record of earlier days."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, ndtri, softmax, stdtrit

from svito_dist.arrays import Floats

TAIL = 0.01
"""The share of periods in which the loss should exceed the value at risk."""

_DECAYS = 0.5 ** (1 / np.array([10.0, 40.0, 160.0]))
_SCORE_DECAY = 0.99
_SLOW_DECAY = 0.999
_PRIOR_DAYS = 4.0
_PRIOR_PERIODS = 7.0
_LARGEST_SQUARE = 25.0
_SMALLEST_SCALE = 0.01
_DEGREES = np.array([3.0, 4.0, 5.0, 6.5, 9.0, 14.0, 30.0, 500.0])
_DEGREES_PRIOR = np.array([0.04, 0.12, 0.2, 0.17, 0.13, 0.1, 0.09, 0.15])


@dataclass(frozen=True)
class Calibrated:
    """Each is (days, ...), of the return over the horizon that starts on the day. Losses are positive decimals."""

    volatility: Floats
    value_at_risk: Floats
    expected_shortfall: Floats


def calibrate(raw: Floats, returns: Floats, horizon: int = 1) -> Calibrated:
    """Correct predicted risk by how earlier predictions turned out.

    `raw` (days, ...) is the predicted volatility of the return over the `horizon` days that start on each day, not
    annualised. `returns` (days, ...) are daily simple returns before costs. A NaN in either teaches nothing, and the
    answer is NaN only where `raw` is. Each day uses the periods that ended before it; until one has, the volatility is
    `raw`. The tails are those of a Student t whose degrees of freedom are learnt from the same periods.
    """
    shape, columns = raw.shape, (len(raw), int(np.prod(raw.shape[1:])))
    raw, returns = raw.reshape(columns), returns.reshape(columns)
    usable = np.where(raw > 0, raw, np.nan)
    outcomes = compound(returns, horizon) / usable
    scale = _daily_scale(horizon * (returns / usable) ** 2)
    scale[:horizon] = 1.0
    if horizon > 1:
        daily_squares = _ahead(returns**2, horizon).sum(axis=-1) / usable**2
        scale *= _variance_ratio(outcomes**2 / scale, daily_squares / scale, horizon)
    volatility = raw * np.sqrt(scale)
    quantile, shortfall = _tails(outcomes**2 / scale, horizon)
    return Calibrated(*((volatility * factor).reshape(shape) for factor in (1.0, quantile, shortfall)))


def normal_tails(volatility: Floats) -> Calibrated:
    """What an uncalibrated volatility implies if returns are normal."""
    quantile = -ndtri(TAIL)
    shortfall = np.exp(-(quantile**2) / 2) / np.sqrt(2 * np.pi) / TAIL
    return Calibrated(volatility, quantile * volatility, shortfall * volatility)


def compound(returns: Floats, horizon: int) -> Floats:
    """The simple return of the `horizon` days that start on each day (days, ...). NaN where they run past the last."""
    if horizon == 1:
        return returns
    return np.asarray(_ahead(np.maximum(1.0 + returns, 0.0), horizon).prod(axis=-1) - 1.0)


def student_log_density(squares: Floats, degrees: Floats | float) -> Floats:
    """The log-density of a Student t of unit variance, at the roots of `squares`."""
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - 0.5 * np.log(np.pi * (degrees - 2))
    return np.asarray(constant - (degrees + 1) / 2 * np.log1p(squares / (degrees - 2)))


def _ahead(values: Floats, horizon: int) -> Floats:
    """(days, ..., horizon): each day and those that follow it."""
    padded = np.concatenate([values, np.full((horizon, *values.shape[1:]), np.nan)])
    return sliding_window_view(padded, horizon, axis=0)[: len(values)]


def _daily_scale(squares: Floats) -> Floats:
    """Each day's forecast of (return / raw volatility)^2, from the earlier rows of `squares` (days, portfolios).

    Decaying means of three speeds start from 1, and are mixed by how well each has predicted: a steady ratio is learnt
    precisely and a crash quickly. Each mean is raised by its own sampling variance, since dividing by a noisy estimate
    overstates on average. A day counts as five standard deviations at most.
    """
    decays = _DECAYS[:, None]
    means = np.ones((len(decays), squares.shape[1]))
    weight, squared_weights, score = _PRIOR_DAYS * means, 0 * means, 0 * means
    scale = np.empty_like(squares)
    for day, square in enumerate(squares):
        forecasts = np.maximum(means * (1 + 2 * squared_weights / weight**2), _SMALLEST_SCALE)
        scale[day] = (softmax(score, axis=0) * forecasts).sum(axis=0)
        seen = np.isfinite(square)
        square = np.where(seen, np.minimum(square, _LARGEST_SQUARE * scale[day]), 0.0)
        fit = -0.5 * np.log(forecasts) - 3.5 * np.log1p(square / (4 * forecasts))  # Student t, 6 degrees
        score = np.where(seen, _SCORE_DECAY * score + fit, score)
        weight = np.where(seen, decays * weight + 1, weight)
        squared_weights = np.where(seen, decays**2 * squared_weights + 1, squared_weights)
        means = means + seen * (square - means) / weight
    return scale


def _variance_ratio(squares: Floats, daily_squares: Floats, horizon: int) -> Floats:
    """The variance of a period over the sum of its days' variances, which is above 1 where prices adjust slowly.

    Overlapping periods say little about the level of risk, so that comes from days and only this ratio from periods.
    """
    size = np.maximum(np.maximum(squares, daily_squares) / (_LARGEST_SQUARE / np.sqrt(horizon)), 1.0)
    whole, parts = (_PRIOR_PERIODS + _evidence(each / size, horizon) for each in (squares, daily_squares))
    return whole / parts


def _tails(squares: Floats, horizon: int) -> tuple[Floats, Floats]:
    """Value at risk and expected shortfall in volatilities: posterior means over a grid of degrees of freedom."""
    fits = student_log_density(np.minimum(squares, 4 * _LARGEST_SQUARE)[..., None], _DEGREES)
    worth = min(horizon, 2.5)  # Fourth powers of overlapping returns are far less correlated than the returns.
    posterior = softmax(np.log(_DEGREES_PRIOR) + worth * _evidence(fits, horizon), axis=-1)
    quantile = -stdtrit(_DEGREES, TAIL) * np.sqrt(1 - 2 / _DEGREES)
    density = np.exp(student_log_density(quantile**2, _DEGREES))
    shortfall = density * (_DEGREES - 2 + quantile**2) / ((_DEGREES - 1) * TAIL)
    return (posterior * quantile).sum(axis=-1), (posterior * shortfall).sum(axis=-1)


def _evidence(values: Floats, horizon: int) -> Floats:
    """Each day's decaying sum of `values` over the periods that have ended. `horizon` overlapping ones count as one."""
    values = np.where(np.isfinite(values), values / horizon, 0.0)
    total = np.zeros_like(values)
    for day in range(horizon, len(values)):
        total[day] = _SLOW_DECAY * total[day - 1] + values[day - horizon]
    return total
