"""The autoregression of the factor matrices, vech(H_k) = beta_0 + sum_j beta_j vech(Psi_{k-j}), and its LSE."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.estimation.autoregression import expected_path, persistence


@cache
def vech_indices(size: int) -> tuple[Ints, Ints]:
    """Rows and columns of the lower triangle, taken by columns."""
    columns, rows = np.triu_indices(size)
    return rows, columns


def vech(matrices: Floats) -> Floats:
    rows, columns = vech_indices(matrices.shape[-1])
    return matrices[..., rows, columns]


def unvech(vectors: Floats) -> Floats:
    size = int(np.sqrt(2 * vectors.shape[-1]))
    rows, columns = vech_indices(size)
    matrices = np.empty((*vectors.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = vectors
    return matrices


def days_needed(n_factors: int, n_lags: int) -> int:
    """The lags, and one day more than each equation has coefficients."""
    return n_lags + 2 + n_lags * n_factors * (n_factors + 1) // 2


@dataclass(frozen=True)
class Dynamics:
    beta0: Floats  # (d,), with d = r (r + 1) / 2
    betas: Floats  # (lags, d, d)
    log_likelihood: float  # the paper's quasi-likelihood; NaN where some H_k is not positive definite
    converged: bool

    @property
    def stationary(self) -> bool:
        return persistence(self.betas) < 1

    def next_covariance(self, factor_covariances: Floats, horizon: int = 1) -> Floats:
        """The mean of H over the `horizon` days after the (days, r, r) matrices."""
        series, lags = vech(factor_covariances[::-1]), len(self.betas)
        tomorrow = self.beta0 + np.einsum("jab,jb->a", self.betas, series[:lags])
        recent = np.vstack([tomorrow, series[: lags - 1]])
        return unvech(expected_path(self.beta0, self.betas, recent, series.mean(axis=0), horizon).mean(axis=0))


@dataclass(frozen=True)
class Regression:
    """The autoregression with each factor scaled to unit mean variance. Both estimators are invariant to that."""

    regressors: Floats  # (days - lags, 1 + lags d)
    targets: Floats  # (days - lags, r, r)
    variances: Floats  # (r,), the scale that was divided out
    n_lags: int

    @classmethod
    def of(cls, factor_covariances: Floats, n_lags: int) -> "Regression":
        variances = np.abs(np.einsum("kii->ki", factor_covariances)).mean(axis=0)
        variances = np.where(variances > 0, variances, 1.0)
        scaled = factor_covariances / np.sqrt(np.outer(variances, variances))
        series, days = vech(scaled), len(scaled)
        lagged = [series[n_lags - lag : days - lag] for lag in range(1, n_lags + 1)]
        return cls(np.hstack([np.ones((days - n_lags, 1)), *lagged]), scaled[n_lags:], variances, n_lags)

    def least_squares(self) -> Floats:
        """Coefficients, as (1 + lags d, d)."""
        return np.asarray(np.linalg.lstsq(self.regressors, vech(self.targets), rcond=1e-12)[0])

    def loss(self, coefficients: Floats) -> float:
        """The mean of log det H_k + trace(Psi_k H_k^-1), or infinity where some H_k is not positive definite."""
        predicted = unvech(self.regressors @ coefficients)
        try:
            factors = np.linalg.cholesky(predicted)
            traces = np.einsum("kii->", np.linalg.solve(predicted, self.targets))
        except np.linalg.LinAlgError:
            return np.inf
        return float((2 * np.log(np.einsum("kii->ki", factors)).sum() + traces) / len(predicted))

    def dynamics(self, coefficients: Floats, converged: bool) -> Dynamics:
        """The coefficients in the data's own units."""
        units = vech(np.sqrt(np.outer(self.variances, self.variances)))
        betas = coefficients[1:].reshape(self.n_lags, len(units), len(units)).transpose(0, 2, 1)
        days = len(self.targets)
        likelihood = -(self.loss(coefficients) + np.log(self.variances).sum()) * days / (days + self.n_lags)
        return Dynamics(
            beta0=coefficients[0] * units,
            betas=betas * units[:, None] / units,
            log_likelihood=float(likelihood) if np.isfinite(likelihood) else np.nan,
            converged=converged,
        )


def fit_lse(factor_covariances: Floats, n_lags: int) -> Dynamics:
    """The paper's least squares estimator, from (days, r, r) matrices."""
    regression = Regression.of(factor_covariances, n_lags)
    return regression.dynamics(regression.least_squares(), converged=True)
