"""Whether a portfolio's predicted risk held: the bias statistic, and Kupiec's and Christoffersen's tests.

Every series has one entry a day, for the `horizon` days that start on it, so neighbours overlap. The band and the
p-values allow for that.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, gammaln, xlogy

from svito_dist.arrays import Bools, Floats
from svito_dist.scoring.calibration import TAIL, Calibrated, compound
from svito_dist.scoring.significance import enough_days

_DRAWS = 2000
_DAILY_DEGREES = 6


@dataclass(frozen=True)
class TrackRecord:
    """How one portfolio's predicted risk held, over the periods that have ended."""

    periods: int
    bias: float
    bias_low: float
    bias_high: float
    raw_bias: float
    breaches: int
    expected_breaches: float
    kupiec_pvalue: float
    christoffersen_pvalue: float
    #: The mean loss of the breaches over their expected shortfall.
    shortfall_ratio: float

    @property
    def biased(self) -> bool:
        return self.bias < self.bias_low or self.bias > self.bias_high


def track_record(returns: Floats, raw: Floats, predicted: Calibrated, horizon: int) -> TrackRecord:
    """From daily simple returns before costs, and each day's predictions for the period that it starts, all (days,).

    `raw` is the volatility before calibration. A period is left out if its return or prediction is NaN.
    """
    outcomes = compound(returns, horizon)
    known = np.isfinite(outcomes) & (predicted.volatility > 0)
    outcomes, n_periods = outcomes[known], int(known.sum())
    breached = outcomes < -predicted.value_at_risk[known]
    shortfalls = -outcomes[breached] / predicted.expected_shortfall[known][breached]
    return TrackRecord(
        n_periods,
        float(bias_statistic(outcomes, predicted.volatility[known])),
        *bias_band(n_periods, horizon),
        float(bias_statistic(outcomes, raw[known])),
        int(breached.sum()),
        TAIL * n_periods,
        kupiec(breached, horizon),
        christoffersen(breached, horizon),
        float(shortfalls.mean()) if len(shortfalls) else math.nan,
    )


def bias_statistic(returns: Floats, volatility: Floats) -> Floats:
    """The root mean square of return / predicted volatility, over the first axis. Above 1, risk was understated."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(((returns / volatility) ** 2).sum(axis=0) / len(returns)))


def bias_band(n_periods: int, horizon: int = 1) -> tuple[float, float]:
    """Where the bias statistic falls 95% of the time if the forecasts are right and returns are normal."""
    if not n_periods:
        return math.nan, math.nan
    lags = np.arange(1, min(horizon, n_periods))
    degrees = n_periods / (1 + 2 * ((1 - lags / n_periods) * (1 - lags / horizon) ** 2).sum())
    low, high = np.sqrt(chdtri(degrees, [0.975, 0.025]) / degrees)
    return float(low), float(high)


def kupiec(breaches: Bools, horizon: int = 1) -> float:
    """The p-value of the number of breaches (periods,), whether too many or too few."""
    n_periods = len(breaches)
    if not enough_days(n_periods, horizon):
        return math.nan
    statistic = _coverage_ratio(breaches.sum(), n_periods)
    if horizon > 1:
        return _p_value(statistic, _null_statistics(n_periods, horizon)[0])
    counts = np.arange(n_periods + 1)
    ways = gammaln(n_periods + 1) - gammaln(counts + 1) - gammaln(n_periods - counts + 1)
    chances = np.exp(ways + _log_likelihood(counts, n_periods, TAIL))
    return min(float(chances[_coverage_ratio(counts, n_periods) >= statistic - 1e-9].sum()), 1.0)


def christoffersen(breaches: Bools, horizon: int = 1) -> float:
    """The p-value of conditional coverage: the right number of breaches, and none made likelier by the one before."""
    if not enough_days(len(breaches), horizon):
        return math.nan
    return _p_value(_conditional_ratio(breaches, horizon), _null_statistics(len(breaches), horizon)[1])


def _log_likelihood(hits: np.ndarray, trials: np.ndarray | int, chance: float | None = None) -> Floats:
    """Of Bernoulli trials at `chance`, or at the chance that fits them best."""
    share = hits / np.maximum(trials, 1) if chance is None else chance
    return np.asarray(xlogy(hits, share) + xlogy(trials - hits, 1 - share))


def _coverage_ratio(hits: np.ndarray, trials: np.ndarray | int) -> Floats:
    return 2 * (_log_likelihood(hits, trials) - _log_likelihood(hits, trials, TAIL))


def _conditional_ratio(breaches: Bools, horizon: int) -> Floats:
    """Over the last axis. The period before is the last one that does not overlap."""
    before, after = breaches[..., :-horizon], breaches[..., horizon:]
    return sum(
        (_coverage_ratio((after & state).sum(axis=-1), state.sum(axis=-1)) for state in (before, ~before)), np.zeros(())
    )


@lru_cache(maxsize=32)
def _null_statistics(n_periods: int, horizon: int) -> tuple[Floats, Floats]:
    """Both statistics in simulated markets where value at risk is right.

    The chi-squared limits need hundreds of breaches, and periods that do not overlap. Daily returns are heavy-tailed
    here, because one bad day breaches every period that holds it.
    """
    generator = np.random.default_rng(0)
    if horizon == 1:
        breaches = generator.random((_DRAWS, n_periods), dtype=np.float32) < TAIL
    else:
        totals = generator.standard_t(_DAILY_DEGREES, (_DRAWS, n_periods + horizon)).cumsum(axis=1)
        returns = totals[:, horizon:] - totals[:, :-horizon]
        breaches = returns < np.quantile(returns, TAIL)
    return _coverage_ratio(breaches.sum(axis=1), n_periods), _conditional_ratio(breaches, horizon)


def _p_value(statistic: Floats, null: Floats) -> float:
    return float((1 + (null >= statistic - 1e-9).sum()) / (1 + len(null)))
