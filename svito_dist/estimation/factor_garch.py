"""The factors' GARCH of the GARCH-Itô models, by quasi-maximum likelihood. `models/garch_ito.py` has the formula.

A row holds one factor's omega, its gamma and its row of B.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, block_diag
from scipy.optimize import approx_fprime, minimize, nnls

from svito_dist.arrays import Floats
from svito_dist.estimation.autoregression import expected_path, spectral_radius

_MAX_PERSISTENCE = 0.999
# The likelihood has no maximum if a variance can be 0. Both floors are shares of the factor's mean variance.
_MIN_OMEGA = 1e-6
_MIN_VARIANCE = 1e-4
# (gamma, the factor's own entry of B). The likelihood often has one peak with a long memory and one with none.
_STARTS = ((0.8, 0.1), (0.1, 0.1))
# SLSQP wanders where two eigenvalues meet at the limit. After more steps, rounding would decide where it ends.
_SLSQP_STEPS = 60
# A start with a lighter barrier stays nearer the free fit, and may find another peak.
_BARRIERS = np.array([1e-3, 1e-4, 1e-5, 1e-7, 1e-10])
_NEWTON_STEPS = 100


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
    ratio = target / fitted
    direct = (1 - ratio) / fitted / len(target)
    # A change in h_k reaches every later day through gamma, so its whole effect is the recursion run backwards.
    effect = _accumulate(row[1], direct[:0:-1])[::-1]
    gradient = np.concatenate([[effect.sum(), effect @ fitted[:-1]], effect @ squares[:-1]])
    return float((np.log(fitted) + ratio).sum() / len(target)), gradient


def equation_hessian(row: Floats, target: Floats, squares: Floats) -> Floats:
    """Of `equation_loss`. Only gamma multiplies h, so only with it has h a second derivative."""
    fitted = _recursion(row, squares)[:-1]
    inputs = np.column_stack([np.ones(len(fitted)), fitted, squares])[:-1]
    slopes = np.column_stack([_accumulate(row[1], column) for column in inputs.T])
    later, ratio = fitted[1:], target[1:] / fitted[1:]
    hessian = (slopes.T * (2 * ratio - 1) / later**2) @ slopes
    effect = _accumulate(row[1], ((1 - ratio) / later)[::-1])[::-1]
    with_gamma = np.outer(np.eye(len(row))[1], effect[1:] @ slopes[:-1])
    return np.asarray((hessian + with_gamma + with_gamma.T) / len(target))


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
    return spectral_radius(np.diag(rows[:, 1]) + rows[:, 2:])


def _made_stationary(rows: Floats) -> Floats:
    shrink = _MAX_PERSISTENCE / max(_persistence(rows), _MAX_PERSISTENCE)
    return np.column_stack([rows[:, 0], shrink * rows[:, 1:]])


def _loss(rows: Floats, targets: Floats, squares: Floats) -> tuple[float, Floats]:
    """The sum of the equations' losses, and its flat gradient."""
    parts = [equation_loss(row, target, squares) for row, target in zip(rows, targets.T, strict=True)]
    return sum(value for value, _ in parts), np.concatenate([gradient for _, gradient in parts])


def _fit_stationary(free: Floats, targets: Floats, squares: Floats) -> tuple[Floats, bool]:
    """By SLSQP from the `free` fit. If that does not go straight to an optimum, a barrier method checks its answer."""
    result = minimize(
        lambda flat: _loss(flat.reshape(free.shape), targets, squares),
        _made_stationary(free).ravel(),
        jac=True,
        method="SLSQP",
        bounds=_bounds(len(free)) * len(free),
        constraints={"type": "ineq", "fun": lambda flat: _MAX_PERSISTENCE - _persistence(flat.reshape(free.shape))},
        options={"ftol": 1e-10, "maxiter": _SLSQP_STEPS},
    )
    found = _made_stationary(result.x.reshape(free.shape))
    loss, gradient = _loss(found, targets, squares)
    if result.success and _is_peak(found, gradient):
        return found, True
    others = [_fit_with_barrier(free, targets, squares, weights) for weights in (_BARRIERS, _BARRIERS[2:])]
    least, rows, converged = min(others, key=lambda other: other[0])
    if loss <= least + (1e-8 if result.success else -1e-8):
        return found, bool(result.success)
    return rows, converged


def _is_peak(rows: Floats, gradient: Floats) -> bool:
    """Whether the limits that bind account for the gradient. SLSQP also reports success where it has only stalled."""
    outward = approx_fprime(rows.ravel(), lambda flat: _persistence(flat.reshape(rows.shape)))
    binding = np.column_stack([-outward, np.eye(rows.size)[:, _room(rows)[0] < 1e-7]])
    return bool(nnls(binding, gradient)[1] < 1e-3)


def _fit_with_barrier(free: Floats, targets: Floats, squares: Floats, weights: Floats) -> tuple[float, Floats, bool]:
    """The loss, the rows and whether they converged, by Newton's method with ever smaller `weights` on `_barrier`."""

    def objective(rows: Floats, weight: float) -> float:
        barrier = _barrier(rows)
        return _loss(rows, targets, squares)[0] + weight * barrier if barrier < np.inf else np.inf

    rows, converged = np.maximum(free, 1e-3), False
    rows[:, 1:] *= min(1.0, 0.98 / _persistence(rows))
    for weight in weights:
        for _ in range(_NEWTON_STEPS):
            slope, curvature = _barrier_derivatives(rows)
            loss, gradient = _loss(rows, targets, squares)
            gradient += weight * slope
            hessians = [equation_hessian(row, target, squares) for row, target in zip(rows, targets.T, strict=True)]
            step = _descent(gradient, block_diag(*hessians) + weight * curvature).reshape(rows.shape)
            if (gain := -gradient @ step.ravel()) < 0.1 * weight:
                converged |= bool(weight <= 1e-7)  # Under a lighter barrier, rounding may stop the search.
                break
            longest = min(1.0, 0.95 / max(1e-9, (-step.ravel() / _room(rows)[0]).max()))
            level, sizes = loss + weight * _barrier(rows), longest * 0.5 ** np.arange(40)
            size = next((s for s in sizes if objective(rows + s * step, weight) <= level - 0.1 * s * gain), None)
            if size is None:
                break
            rows = rows + size * step
    return _loss(rows, targets, squares)[0], rows, converged


def _room(rows: Floats) -> tuple[Floats, Floats]:
    """How far each coefficient is from its lower bound, and the matrix that is singular at the limit of persistence."""
    above = rows - _MIN_OMEGA * np.eye(rows.shape[1])[0]
    return above.ravel(), np.diag(_MAX_PERSISTENCE - rows[:, 1]) - rows[:, 2:]


def _barrier(rows: Floats) -> float:
    """Infinite at every limit. A log-determinant is smooth where the spectral radius has a kink."""
    above, matrix = _room(rows)
    if (above <= 0).any() or _persistence(rows) >= _MAX_PERSISTENCE:
        return np.inf
    return float(-np.log(above).sum() - np.linalg.slogdet(matrix)[1])


def _barrier_derivatives(rows: Floats) -> tuple[Floats, Floats]:
    above, matrix = _room(rows)
    # Each coefficient but omega is subtracted from one entry of the matrix.
    row, place = np.indices(rows.shape).reshape(2, -1)
    column = np.where(place < 2, row, place - 2)
    inverse = np.linalg.inv(matrix)[column[:, None], row] * (place > 0)
    return inverse.diagonal() - 1 / above, inverse * inverse.T + np.diag(above**-2)


def _descent(gradient: Floats, hessian: Floats) -> Floats:
    """Newton's step, with negative curvature taken as positive."""
    scale = 1 / np.sqrt(np.abs(hessian.diagonal()))
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    return np.asarray(-scale * (vectors @ (scale * gradient @ vectors / np.maximum(np.abs(values), 1e-14))))
