"""The paper's quasi-maximum likelihood estimator, by Newton's method."""

from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from svito_dist.arrays import Floats
from svito_dist.estimation.dynamics import Dynamics, Regression, unvech, vech, vech_indices

_MAX_STEPS = 200
# Twice the loss that a Newton step expects to gain. The step that is still taken then squares the error once more.
_CONVERGED = 1e-12
# The likelihood has no maximum when a factor matrix is singular or indefinite, as an unprojected estimate can be.
_MIN_EIGENVALUE = 1e-4


def fit_qmle(factor_covariances: Floats, n_lags: int) -> Dynamics:
    """Maximise -mean(log det H_k + trace(Psi_k H_k^-1)) over beta, from (days, r, r) matrices."""
    regression = _with_positive_targets(Regression.of(factor_covariances, n_lags))
    coefficients = _feasible_start(regression)
    loss = regression.loss(coefficients)
    for _ in range(_MAX_STEPS):
        slope, step = _newton_step(regression, coefficients)
        gain = -float(np.vdot(slope, step))
        if gain < _CONVERGED and np.isfinite(regression.loss(coefficients + step)):
            return regression.dynamics(coefficients + step, converged=True)
        length = 1.0
        while (trial := regression.loss(coefficients + length * step)) > loss - 1e-4 * length * gain:
            length /= 2
            if length < 1e-10:
                return regression.dynamics(coefficients, converged=gain < 1e-7)
        coefficients, loss = coefficients + length * step, trial
    return regression.dynamics(coefficients, converged=False)


def gradient(regression: Regression, coefficients: Floats) -> Floats:
    """Of `regression.loss`."""
    return _gradient(regression, *_inverses(regression, coefficients))


def _inverses(regression: Regression, coefficients: Floats) -> tuple[Floats, Floats]:
    """H^-1 and H^-1 Psi H^-1 for each day."""
    inverse = np.asarray(np.linalg.inv(unvech(regression.regressors @ coefficients)), dtype=float)
    return inverse, inverse @ regression.targets @ inverse


def _gradient(regression: Regression, inverse: Floats, sandwich: Floats) -> Floats:
    appearances = vech(2 - np.eye(inverse.shape[1]))
    return regression.regressors.T @ (vech(inverse - sandwich) * appearances) / len(inverse)


def _newton_step(regression: Regression, coefficients: Floats) -> tuple[Floats, Floats]:
    """The gradient and a descent step. Where the Hessian is indefinite, it is mixed with its expectation."""
    inverse, sandwich = _inverses(regression, coefficients)
    slope = _gradient(regression, inverse, sandwich)
    for share in (1.0, 0.5, 0.0):
        hessian = _hessian(regression.regressors, inverse, inverse + 2 * share * (sandwich - inverse))
        hessian[np.diag_indices_from(hessian)] += 1e-12 * np.abs(hessian.diagonal()) + 1e-300
        try:
            factor = cho_factor(hessian, overwrite_a=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        return slope, -cho_solve(factor, slope.ravel(), check_finite=False).reshape(slope.shape)
    return slope, -slope


def _hessian(regressors: Floats, left: Floats, right: Floats) -> Floats:
    """The mean over days of x x' (Kronecker) M, where M_ab = trace(E_a left E_b right) for the vech basis E."""
    rows, columns = vech_indices(left.shape[1])
    i, j, k, m = rows[:, None], columns[:, None], rows[None, :], columns[None, :]
    halves = np.where(rows == columns, 0.5, 1.0)
    daily = (
        left[:, j, k] * right[:, m, i]
        + left[:, j, m] * right[:, k, i]
        + left[:, i, k] * right[:, m, j]
        + left[:, i, m] * right[:, k, j]
    ) * np.outer(halves, halves)
    days, width = regressors.shape
    size = len(rows)
    outer = (regressors[:, :, None] * regressors[:, None, :]).reshape(days, -1)
    blocks = (outer.T @ daily.reshape(days, -1) / days).reshape(width, width, size, size)
    return blocks.transpose(0, 2, 1, 3).reshape(width * size, width * size)


def _with_positive_targets(regression: Regression) -> Regression:
    values, vectors = np.linalg.eigh(regression.targets)
    floor = _MIN_EIGENVALUE * max(float(np.median(values[:, -1])), 1e-12)
    if values.min() >= floor:
        return regression
    return replace(regression, targets=(vectors * np.maximum(values, floor)[:, None, :]) @ vectors.transpose(0, 2, 1))


def _feasible_start(regression: Regression) -> Floats:
    """The best of the LSE and its mixtures with the constant model, at which every H_k is positive definite."""
    least_squares = regression.least_squares()
    constant = np.zeros_like(least_squares)
    constant[0] = vech(regression.targets.mean(axis=0))
    mixtures = (share * least_squares + (1 - share) * constant for share in (1.0, 0.8, 0.5, 0.2, 0.0))
    return min(mixtures, key=regression.loss)
