"""The pooled log-HAR forecast of many variances."""

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.estimation.autoregression import expected_path

HORIZONS = (1, 5, 22)
MIN_DAYS = 8
# In logs. Without a bound, one stock's jump would raise the pooled correction, and so every stock's forecast.
_LARGEST_SURPRISE = 3.0


def floored(variances: Floats) -> Floats:
    """A stale price can leave a variance of almost 0, whose logarithm would dominate a fit. Floor at 1% of usual."""
    usual = np.exp(np.log(np.maximum(variances, 1e-9 * variances.mean(axis=0).clip(1e-100))).mean(axis=0))
    return np.maximum(variances, 0.01 * usual)


def trailing_means(series: Floats) -> list[Floats]:
    """For each horizon, the mean of the days up to and including each day. The first days use those there are."""
    totals = np.cumsum(series, axis=0)
    means = [series]
    for horizon in HORIZONS[1:]:
        sums = totals.copy()
        sums[horizon:] -= totals[:-horizon]
        sums /= np.minimum(np.arange(1, len(series) + 1), horizon)[:, None]
        means.append(sums)
    return means


def forecast_variances(variances: Floats, observed: Bools | None = None, horizon: int = 1) -> Floats:
    """The mean variances of the next `horizon` days, from (days, series) past ones. Only the `observed` are fitted.

    log v_k is regressed on the logs of the 1, 5 and 22-day means before day k, with slopes shared by all series and an
    intercept for each. The mean of exp(residual) corrects the way back from logs. On later days the correction grows as
    a log-normal's would, with the variance of the forecast's error.
    """
    variances = floored(variances)
    logs = [np.log(mean) for mean in trailing_means(variances)]
    # The first rows would regress on means of one or two days, which say little about the longer horizons.
    skip = min(HORIZONS[-1], len(variances) // 4)
    used = np.ones(variances[skip + 1 :].shape) if observed is None else observed[skip + 1 :].astype(float)
    counts = np.maximum(used.sum(axis=0), 1)

    columns = np.array([logs[0][skip + 1 :], *(log[skip:-1] for log in logs)])
    centres = np.einsum("ckj,kj->cj", columns, used) / counts
    columns -= centres[:, None, :]
    columns *= used
    flat = columns.reshape(len(columns), -1)
    moments = flat @ flat.T
    slopes = _stable(np.linalg.lstsq(moments[1:, 1:], moments[1:, 0], rcond=1e-10)[0])
    errors = flat[0] - slopes @ flat[1:]
    correction = np.exp(np.minimum(errors, _LARGEST_SURPRISE)) @ used.ravel() / max(used.sum(), 1)
    latest = np.array([log[-1] for log in logs])
    ahead, error_variances = slopes_ahead(slopes, horizon)
    # No forecast errs by more than the series varies, though slopes that sum to 1 would say so.
    error_variances = np.minimum(error_variances, max(1.0, moments[0, 0] / max(errors @ errors, 1e-300)))
    return np.asarray(correction**error_variances @ np.exp(centres[0] + ahead @ (latest - centres[1:])) / horizon)


def slopes_ahead(slopes: Floats, horizon: int) -> tuple[Floats, Floats]:
    """Each coming day's (horizon, 3) slopes on today's 1, 5 and 22-day means, and its error variance over tomorrow's.

    The HAR is iterated as an autoregression of order 22, with the days that only a mean covers taken as equal.
    """
    averaging = (np.arange(HORIZONS[-1]) < np.array(HORIZONS)[:, None]) / np.array(HORIZONS)[:, None]
    betas, zero = (slopes @ averaging)[:, None, None], np.zeros(1)

    def response(tomorrow: float, past: Floats) -> Floats:
        return expected_path(zero, betas, np.append(tomorrow, past[:-1])[:, None], zero, horizon)[:, 0]

    ahead = [response(slope, past) for slope, past in zip(slopes, np.linalg.pinv(averaging).T, strict=True)]
    return np.column_stack(ahead), np.cumsum(response(1.0, np.zeros(HORIZONS[-1])) ** 2)


def _stable(slopes: Floats) -> Floats:
    """A short window can give slopes that would extrapolate a crash without bound."""
    return slopes / max(1.0, slopes.sum(), np.abs(slopes).sum() / 2)
