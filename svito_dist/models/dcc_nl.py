"""DCC-NL (Engle, Ledoit and Wolf): dynamic conditional correlations around a nonlinearly shrunk target."""

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import rescale
from svito_dist.estimation.daily_returns import centred, filled, mean_squares, window_returns
from svito_dist.estimation.dcc import fit_dcc
from svito_dist.estimation.garch import fit_garch
from svito_dist.estimation.shrinkage import nonlinear_shrinkage
from svito_dist.history.history import History
from svito_dist.models.model import Model


class DccNl(Model):
    """D R D, with a GARCH(1,1) for each variance. Over a horizon, both D and R revert to their long-run values."""

    summary = "GARCH variances and moving correlations, from daily returns. It uses no intraday data."
    needs_returns = True
    dense_matrices = 3
    root_days = 0

    @property
    def min_days(self) -> int:
        return 20

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        return 8 * n_assets * (self.dense_matrices * n_assets + 32 * n_days)

    def typical_variances(self, history: History) -> Floats:
        return mean_squares(window_returns(history))

    def forecast(self, history: History) -> Forecast:
        returns = centred(window_returns(history))
        garch = fit_garch(returns)
        moving = garch.variances[-1] > 0
        standardised = returns / np.sqrt(np.where(moving, garch.variances[:-1], 1))
        shocks = filled(standardised)
        target = nonlinear_shrinkage(shocks, len(shocks) - 1).matrix()
        rescale(target, 1 / np.sqrt(target.diagonal()))
        dcc = fit_dcc(shocks, np.isfinite(standardised) & moving, target)

        # Day h has the correlations target + (a + b)^h (tomorrow's - target).
        variances = garch.path(history.horizon) / history.horizon
        # An asset that has not moved is not riskless, and GARCH has nothing to say about it.
        variances[:, ~moving] = np.median(variances[:, moving], axis=1, keepdims=True)
        deviations, kept = np.sqrt(variances), (dcc.a + dcc.b) ** np.arange(history.horizon)
        matrix = dcc.next_correlation(shocks, target)
        matrix *= (deviations.T * kept) @ deviations
        target *= (deviations.T * (1 - kept)) @ deviations
        matrix += target
        return Forecast(residual=matrix)
