"""The factor GARCH-Itô forecasts of Kim and Fan (2019), reconstructed without the article at hand.

With q_i the leading eigenvectors, lam_ki = q_i' G_k q_i / p and Z_ki = q_i' (day k's return - its mean) / sqrt(p):

    h_k = omega + diag(gamma) h_{k-1} + B Z_{k-1}^2,    all entries >= 0, stationary, h_1 = the mean of lam
    forecast = p sum_i h_{n+1,i} q_i q_i' + the last day's thresholded POET residual
"""

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import leading_eigenpairs
from svito_dist.estimation.factor_garch import fit_garch
from svito_dist.estimation.selection import Count, choose_factors
from svito_dist.estimation.threshold import Threshold, day_eigenpairs, last_day_parts, residual_share
from svito_dist.history.history import History
from svito_dist.models.model import Model

_LANCZOS_FROM_RANK = 150


class FactorGarchIto(Model):
    """GARCH on the leading eigenvalues of each day's matrix, along yesterday's eigenvectors."""

    summary = "GARCH on each day's leading eigenvalues, plus yesterday's sparse residual."
    needs_returns = True
    dense_matrices = 1

    factors: Count = 3
    threshold: Threshold | None = None

    @property
    def min_days(self) -> int:
        """The first day, and one day more than each equation has coefficients."""
        return 4 + (1 if self.factors == "auto" else self.factors)

    def dense_share(self, sector_share: float | None) -> float:
        return residual_share(self.threshold, sector_share)

    def forecast(self, history: History) -> Forecast:
        n_factors, notes = choose_factors(history, self.factors, max(1, history.n_days // 3 - 4))
        directions, variances, shocks = self._factors(history, n_factors)
        fit = fit_garch(variances, shocks**2)
        return Forecast(
            directions,
            np.diag(history.n_assets * fit.mean_variances(history.horizon)),
            last_day_parts(history, n_factors, self.threshold)[2],
            factors=n_factors,
            fallbacks=notes if fit.converged else (*notes, "the GARCH fit stopped before it converged"),
            fit=fit,
        )

    def _factors(self, history: History, n_factors: int) -> tuple[Floats, Floats, Floats]:
        """The forecast's q (assets, r), and lam and Z (days, r). A day's p is the number of assets that traded."""
        surprises = history.returns - history.returns.mean(axis=0)
        counts = history.traded.sum(axis=1)
        variances, shocks = [], []
        for day in np.flatnonzero(counts).tolist():
            values, vectors = _components(*history.root(day), n_factors)
            variances.append(values / counts[day])
            shocks.append(surprises[day] @ vectors / np.sqrt(counts[day]))
        return vectors, np.array(variances), np.array(shocks)


class AggregatedGarchIto(FactorGarchIto):
    """GARCH on the variances along the leading eigenvectors of the window's mean."""

    summary = "GARCH on the window's leading factors, plus yesterday's sparse residual."

    def _factors(self, history: History, n_factors: int) -> tuple[Floats, Floats, Floats]:
        vectors = history.mean_eigenpairs(n_factors)[1]
        portfolios = vectors / np.sqrt(history.n_assets)
        shocks = (history.returns - history.returns.mean(axis=0)) @ portfolios
        return vectors, np.einsum("kii->ki", history.project(portfolios)), shocks


def _components(root: Floats, sign: Floats, count: int) -> tuple[Floats, Floats]:
    """A day's leading eigenvalues and eigenvectors. This runs for every day of the window, so the route matters."""
    if min(root.shape) <= max(_LANCZOS_FROM_RANK, 4 * count):
        return day_eigenpairs(root, sign, count)
    return leading_eigenpairs(lambda columns: root.T @ ((root @ columns).T * sign).T, root.shape[1], count)
