"""Ledoit and Wolf's (2004) shrinkage of daily returns: what a user without intraday data has."""

import numpy as np

from svito_dist.covariance.forecast import Forecast
from svito_dist.history.history import History
from svito_dist.models.model import Model


class LedoitWolf(Model):
    """The sample covariance of daily returns, drawn toward a multiple of the identity."""

    summary = "The covariance of daily returns, shrunk toward the identity. It uses no intraday data."
    needs_returns = True
    dense_matrices = 1

    @property
    def min_days(self) -> int:
        return 3

    def forecast(self, history: History) -> Forecast:
        centred = history.returns - history.returns.mean(axis=0)
        n_days, n_assets = centred.shape
        sample = centred.T @ centred / n_days
        squared_norm = np.vdot(sample, sample)
        distance = squared_norm - np.trace(sample) ** 2 / n_assets
        noise = (np.sum(np.sum(centred**2, axis=1) ** 2) / n_days - squared_norm) / n_days
        shrinkage = min(noise / distance, 1.0) if distance > 0 else 0.0

        variances = sample.diagonal() + history.unexplained_variances
        sample *= 1 - shrinkage
        np.fill_diagonal(sample, (1 - shrinkage) * variances + shrinkage * variances.mean())
        return Forecast(residual=sample)
