"""SV-POET, as Kim, Song and Wang publish it."""

from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.residuals import Blocks
from svito_dist.estimation.dynamics import Dynamics, days_needed, fit_lse
from svito_dist.estimation.qmle import fit_qmle
from svito_dist.estimation.selection import Count, Criterion, choose_factors, choose_lags, factors_that_fit
from svito_dist.estimation.threshold import Threshold, residual_share, window_residual
from svito_dist.history.history import History
from svito_dist.models.model import Model


@dataclass(frozen=True)
class SvPoetFit:
    loadings: Floats  # (assets, r), with L'L = p I
    factor_covariances: Floats  # (days, r, r)
    dynamics: Dynamics
    thresholded: Blocks | Floats

    @property
    def residual(self) -> Floats:
        """(assets, assets)."""
        return self.thresholded.matrix() if isinstance(self.thresholded, Blocks) else self.thresholded


def factor_structure(history: History, n_factors: int) -> tuple[Floats, Floats]:
    """L, sqrt(p) times the leading eigenvectors of S_n, and Psi_k = L' G_k L / p^2."""

    def compute() -> tuple[Floats, Floats]:
        loadings = np.sqrt(history.n_assets) * history.variation_eigenpairs(n_factors)[1]
        return loadings, history.project(loadings / history.n_assets)

    return history.shared(("factor structure", n_factors), compute)


class SvPoet(Model):
    """L H_{n+1} L' plus the thresholded residual of the window's mean, with beta by quasi-maximum likelihood."""

    summary = "A few factors whose covariance follows an autoregression, plus a constant sparse residual."
    dense_matrices = 2

    factors: Count = 3
    lags: Count = 1
    lag_criterion: Criterion = "bic"
    threshold: Threshold | None = None

    @property
    def min_days(self) -> int:
        return days_needed(1 if self.factors == "auto" else self.factors, self._fewest_lags)

    @property
    def _fewest_lags(self) -> int:
        return 1 if self.lags == "auto" else self.lags

    def dense_share(self, sector_share: float | None) -> float:
        return residual_share(self.threshold, sector_share)

    def forecast(self, history: History) -> Forecast:
        n_factors, notes = choose_factors(history, self.factors, factors_that_fit(history.n_days, self._fewest_lags))
        loadings, factor_covariances = factor_structure(history, n_factors)
        n_lags = choose_lags(factor_covariances, self.lag_criterion) if self.lags == "auto" else self.lags
        dynamics = self._estimate(factor_covariances, n_lags)
        if not dynamics.converged:
            notes += ("the QMLE stopped before it converged",)
        if history.horizon > 1 and not dynamics.stationary:
            notes += ("the fit is not stationary, and was damped over the horizon",)
        residual = window_residual(history, n_factors, self.threshold)
        return Forecast(
            loadings,
            dynamics.next_covariance(factor_covariances, history.horizon),
            residual,
            factors=n_factors,
            lags=n_lags,
            fallbacks=notes,
            fit=SvPoetFit(loadings, factor_covariances, dynamics, residual),
        )

    def _estimate(self, factor_covariances: Floats, n_lags: int) -> Dynamics:
        return fit_qmle(factor_covariances, n_lags)


class SvPoetLse(SvPoet):
    """SV-POET with beta by least squares."""

    summary = "sv-poet, fitted by least squares."

    def _estimate(self, factor_covariances: Floats, n_lags: int) -> Dynamics:
        return fit_lse(factor_covariances, n_lags)
