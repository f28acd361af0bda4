"""The factor GARCH-Itô forecasts of Kim and Fan (2019), reconstructed without the article at hand.

With q_i the leading eigenvectors, lam_ki = q_i' G_k q_i / p and Z_ki = q_i' (day k's return - its mean) / sqrt(p):

    h_k = omega + diag(gamma) h_{k-1} + B Z_{k-1}^2,    all entries >= 0, stationary, h_1 = the mean of lam
    forecast = p sum_i h_{n+1,i} q_i q_i' + the last day's thresholded POET residual
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas
from scipy.optimize import minimize

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import leading_eigenpairs
from svito_dist.estimation.autoregression import expected_path, persistence
from svito_dist.estimation.selection import Count, choose_factors
from svito_dist.estimation.threshold import Threshold, day_eigenpairs, last_day_parts, residual_share
from svito_dist.history.history import History
from svito_dist.models.model import Model

_MAX_PERSISTENCE = 0.999
# The likelihood has no maximum if a variance can be 0. Both floors are shares of the factor's mean variance.
_MIN_OMEGA = 1e-6
_MIN_VARIANCE = 1e-4
# (gamma, the factor's own entry of B). The likelihood often has one peak with a long memory and one with none.
_STARTS = ((0.8, 0.1), (0.1, 0.1))
_LANCZOS_FROM_RANK = 150


@dataclass(frozen=True)
class GarchFit:
    omega: Floats  # (r,)
    gamma: Floats  # (r,)
    shock_weights: Floats  # (r, r), B
    next_variances: Floats  # (r,), h_{n+1}
    converged: bool
    usual_variances: Floats  # (r,), the mean of lam
    shock_ratios: Floats  # (r,), the mean of Z^2 over that of lam

    def mean_variances(self, horizon: int) -> Floats:
        """The mean of h over the next days. A future Z^2 is expected at its usual ratio to h."""
        betas = (np.diag(self.gamma) + self.shock_weights * self.shock_ratios)[None]
        path = expected_path(self.omega, betas, self.next_variances[None], self.usual_variances, horizon)
        return np.asarray(np.maximum(path, self.omega).mean(axis=0))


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


def fit_garch(variances: Floats, squares: Floats) -> GarchFit:
    """Minimise sum_k sum_i (log h_ki + lam_ki / h_ki), from lam and Z^2 as (days, r)."""
    level = np.maximum(variances, 0).mean(axis=0)
    unit = np.where(level > 0, level, 1.0)
    targets, squares = np.maximum(variances / unit, _MIN_VARIANCE), squares / unit
    fits = [_fit_equation(target, squares, own) for own, target in enumerate(targets.T)]
    rows, converged = np.array([row for row, _ in fits]), all(done for _, done in fits)
    if _persistence(rows) > _MAX_PERSISTENCE:
        rows, converged = _fit_stationary(rows, targets, squares)
    following = np.array([_recursion(row, squares)[-1] for row in rows])
    weights = rows[:, 2:] * level[:, None] / unit
    return GarchFit(rows[:, 0] * level, rows[:, 1], weights, following * level, converged, level, squares.mean(axis=0))


def equation_loss(row: Floats, target: Floats, squares: Floats) -> tuple[float, Floats]:
    """One factor's mean of log h + lam / h, and its gradient in row = (omega, gamma, a row of B). lam has mean 1."""
    fitted = _recursion(row, squares)[:-1]
    direct = (1 - target / fitted) / fitted / len(target)
    # A change in h_k reaches every later day through gamma, so its whole effect is the recursion run backwards.
    effect = _accumulate(row[1], direct[:0:-1])[::-1]
    gradient = np.concatenate([[effect.sum(), effect @ fitted[:-1]], effect @ squares[:-1]])
    return float(np.mean(np.log(fitted) + target / fitted)), gradient


def _recursion(row: Floats, squares: Floats) -> Floats:
    """h_1 = 1 to h_{n+1}."""
    return _accumulate(row[1], np.concatenate([[1.0], row[0] + squares @ row[2:]]))


def _accumulate(decay: float, inputs: Floats) -> Floats:
    """y_k = decay y_{k-1} + inputs_k, as a bidiagonal system. scipy.signal would add a second to every start."""
    return np.asarray(blas.dtbsv(1, np.full((2, len(inputs)), -decay, order="F"), inputs, lower=True, diag=True))


def _bounds(n_factors: int) -> list[tuple[float, float | None]]:
    return [(_MIN_OMEGA, None), (0.0, _MAX_PERSISTENCE), *[(0.0, None)] * n_factors]


def _fit_equation(target: Floats, squares: Floats, own: int) -> tuple[Floats, bool]:
    """Only stationarity ties the factors together, so each is first fitted alone."""
    n_factors = squares.shape[1]
    results = [
        minimize(
            equation_loss,
            np.r_[1 - gamma - weight, gamma, weight * np.eye(n_factors)[own]],
            args=(target, squares),
            jac=True,
            method="L-BFGS-B",
            bounds=_bounds(n_factors),
            options={"ftol": 1e-14, "gtol": 1e-8, "maxiter": 500, "maxcor": 20},
        )
        for gamma, weight in _STARTS
    ]
    best = min(results, key=lambda result: result.fun)
    # A line search that fails at the limit of rounding (status 2) has arrived; running out of steps has not.
    return best.x, best.status != 1


def _persistence(rows: Floats) -> float:
    """The spectral radius of diag(gamma) + B, which is under 1 for a stationary process."""
    return persistence((np.diag(rows[:, 1]) + rows[:, 2:])[None])


def _made_stationary(rows: Floats) -> Floats:
    shrink = _MAX_PERSISTENCE / max(_persistence(rows), _MAX_PERSISTENCE)
    return np.column_stack([rows[:, 0], shrink * rows[:, 1:]])


def _fit_stationary(free: Floats, targets: Floats, squares: Floats) -> tuple[Floats, bool]:
    def loss(flat: Floats) -> tuple[float, Floats]:
        rows = flat.reshape(free.shape)
        parts = [equation_loss(row, target, squares) for row, target in zip(rows, targets.T, strict=True)]
        return sum(value for value, _ in parts), np.concatenate([gradient for _, gradient in parts])

    start = _made_stationary(free).ravel()
    result = minimize(
        loss,
        start,
        jac=True,
        method="SLSQP",
        bounds=_bounds(len(free)) * len(free),
        constraints={"type": "ineq", "fun": lambda flat: _MAX_PERSISTENCE - _persistence(flat.reshape(free.shape))},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    found = _made_stationary(result.x.reshape(free.shape))
    if loss(found.ravel())[0] <= loss(start)[0] + 1e-9:
        return found, bool(result.success)
    return start.reshape(free.shape), False


def _components(root: Floats, sign: Floats, count: int) -> tuple[Floats, Floats]:
    """A day's leading eigenvalues and eigenvectors. This runs for every day of the window, so the route matters."""
    if min(root.shape) <= max(_LANCZOS_FROM_RANK, 4 * count):
        return day_eigenpairs(root, sign, count)
    return leading_eigenpairs(lambda columns: root.T @ ((root @ columns).T * sign).T, root.shape[1], count)
