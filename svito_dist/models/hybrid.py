"""hybrid: the intraday factor structure and the covariance of daily returns, mixed."""

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.estimation import har
from svito_dist.estimation.daily_returns import centred, filled, mean_squares, window_returns
from svito_dist.estimation.shrinkage import nonlinear_shrinkage, principal_components
from svito_dist.history.history import History
from svito_dist.history.running_sums import inverse_deviations
from svito_dist.models.model import Model


class Hybrid(Model):
    """The mean of an intraday factor model and of nonlinear shrinkage, as factors plus a diagonal."""

    summary = "Intraday factors and daily returns, mixed by how each has done so far."
    needs_returns = True
    dense_matrices = 0
    root_days = 63

    @property
    def min_days(self) -> int:
        return 12

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        return 8 * 24 * n_assets * n_days

    def typical_variances(self, history: History) -> Floats:
        return mean_squares(window_returns(history))

    def forecast(self, history: History) -> Forecast:
        observed = history.observed
        returns = filled(centred(window_returns(history)))
        daily = nonlinear_shrinkage(returns, len(returns) - 1)
        weights = 0.5 ** (np.arange(min(63, history.n_days))[::-1] / 45)
        scales = inverse_deviations(observed.variances[-63:]) * np.sqrt(weights / weights.sum())[:, None]
        basis = principal_components(returns)[1][:, :30]
        for _ in range(2):
            basis = np.linalg.qr(observed.times(basis, scales))[0]
        values, vectors = np.linalg.eigh(basis.T @ observed.times(basis, scales))
        loadings = basis @ vectors * np.sqrt(np.maximum(values, 0) * 0.9)
        usual = mean_squares(returns) + 1e-12
        recent = np.where(observed.variances > 0, observed.variances, usual)
        variances = np.sqrt(har.forecast_variances(recent, observed.traded, history.horizon) * usual)
        residual = (1 - (loadings**2).sum(axis=1)) * variances + daily.rest
        loadings = np.hstack([loadings * np.sqrt(variances)[:, None], daily.loadings()])
        return Forecast(loadings, np.eye(loadings.shape[1]) / 2, residual / 2, factors=len(values))
