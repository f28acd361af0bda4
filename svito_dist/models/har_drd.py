"""HAR-DRD (Oh and Patton 2016): variances and correlations, each forecast from its own recent means."""

import numpy as np
from scipy.optimize import nnls

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import rescale
from svito_dist.estimation import har
from svito_dist.history.history import History
from svito_dist.history.moments import Span
from svito_dist.history.running_sums import inverse_deviations
from svito_dist.history.sample import sample_blocks, sample_bytes
from svito_dist.models.model import Model


class HarDrd(Model):
    """D R D, with D from the pooled log-HAR and R a convex mix of mean correlations."""

    summary = "Variances and correlations, each from its daily, weekly and monthly mean."
    dense_matrices = 5

    @property
    def min_days(self) -> int:
        return har.MIN_DAYS

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        return super().memory_bytes(n_assets, n_days) + sample_bytes(n_assets, n_days)

    def forecast(self, history: History) -> Forecast:
        return history.shared(self, lambda: self._forecast(history))

    def _forecast(self, history: History) -> Forecast:
        recent = har.slopes_ahead(correlation_weights(history)[1:], history.horizon)[0].mean(axis=0)
        shares: dict[Span, float] = {}
        for days, weight in zip((history.n_days, *har.HORIZONS), (1 - recent.sum(), *recent), strict=True):
            span = (min(days, history.n_days), 1.0)
            shares[span] = shares.get(span, 0.0) + weight
        correlation = history.mixture(shares, "correlation")
        variances = har.forecast_variances(history.variances, history.traded, history.horizon)
        scale = np.sqrt(variances) * inverse_deviations(correlation.diagonal())
        return Forecast(residual=rescale(correlation, scale))


def correlation_weights(history: History) -> Floats:
    """Least squares weights of the window's, 1, 5 and 22-day mean correlations: none negative, and summing to 1."""
    assets, blocks = sample_blocks(history)
    first, second = np.triu_indices(len(assets), 1)
    days = len(blocks)
    scale = inverse_deviations(history.variances[-days:, assets])
    traded = history.traded[-days:, assets]
    seen = traded[:, first] & traded[:, second]
    series = blocks[:, first, second] * scale[:, first] * scale[:, second]
    series = (series - series.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen

    skip = min(har.HORIZONS[-1], days // 4)
    columns = np.array([series[skip + 1 :], *(mean[skip:-1] * seen[skip + 1 :] for mean in har.trailing_means(series))])
    flat = columns.reshape(len(columns), -1)
    moments = flat @ flat.T
    if not moments[0, 0] > 0:
        return np.array([1.0, 0.0, 0.0, 0.0])
    # The four candidates' errors, whose mix is to be smallest. On the simplex that is a non-negative least squares.
    errors = np.eye(4) - np.eye(4)[0]
    errors[0] = -np.eye(4)[0]
    values, vectors = np.linalg.eigh(errors @ moments @ errors.T / moments[0, 0])
    design = np.vstack([np.sqrt(np.maximum(values, 0))[:, None] * vectors.T, np.ones(4)])
    weights = nnls(design, np.eye(5)[-1])[0]
    return np.asarray(weights / weights.sum())
