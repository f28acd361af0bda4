"""Ledoit and Wolf's nonlinear shrinkage of daily returns."""

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.estimation.daily_returns import centred, filled, mean_squares, window_returns
from svito_dist.estimation.shrinkage import nonlinear_shrinkage
from svito_dist.history.history import History
from svito_dist.models.model import Model


class NonlinearShrinkage(Model):
    """The sample covariance's eigenvectors, with quadratic-inverse shrinkage of its eigenvalues.

    With more assets than days it is one factor a day plus a multiple of the identity. It is the same at any horizon.
    """

    summary = "The covariance of daily returns, with each eigenvalue shrunk. It uses no intraday data."
    needs_returns = True
    dense_matrices = 0
    root_days = 0

    @property
    def min_days(self) -> int:
        return 12

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        return 8 * (12 * n_assets * n_days + 8 * min(n_assets, n_days) ** 2)

    def typical_variances(self, history: History) -> Floats:
        return mean_squares(window_returns(history))

    def forecast(self, history: History) -> Forecast:
        returns = filled(centred(window_returns(history)))
        spectrum = nonlinear_shrinkage(returns, len(returns) - 1)
        return Forecast(
            spectrum.vectors, np.diag(spectrum.values - spectrum.rest), np.full(history.n_assets, spectrum.rest)
        )
