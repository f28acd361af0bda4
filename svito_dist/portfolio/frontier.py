"""Minimum-variance portfolios of one covariance matrix at many gross exposures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import Covariance, DenseCovariance, FactorCovariance
from svito_dist.covariance.repair import as_covariance, suits_woodbury
from svito_dist.errors import DataError, NumericalError, SettingsError
from svito_dist.portfolio.active_set import ActiveSet
from svito_dist.portfolio.convex import solve_convex
from svito_dist.portfolio.limits import Limits


@dataclass(frozen=True)
class Frontier:
    weights: Floats  # (exposure, asset)
    fallbacks: int  # exposures that cvxpy had to solve


def min_variance(covariance: ArrayLike | Forecast, exposures: ArrayLike, *, max_weight: float | None = None) -> Floats:
    """(exposure, asset) weights that minimise w'Sw with sum(w) = 1 and sum(|w|) <= c, for each c in `exposures`.

    c = 1 is long only and infinity is no limit. `max_weight` caps each |w_i|. `covariance` is a matrix, or a
    `Forecast`, which is solved in factor form. It must be symmetric and positive semi-definite; it is not repaired,
    since the answer would belong to another matrix.
    """
    levels = check_exposures(np.atleast_1d(np.asarray(exposures, dtype=float)).tolist())
    form = _from_forecast(covariance) if isinstance(covariance, Forecast) else _from_matrix(_checked(covariance))
    return solve_frontier(form, levels, Limits(np.inf if max_weight is None else max_weight)).weights


def check_exposures(exposures: Sequence[float]) -> Sequence[float]:
    if not exposures:
        raise SettingsError("No exposure was given. Use 1 for long only, or a list such as 1,1.5,2.")
    for exposure in exposures:
        if not exposure >= 1:
            raise SettingsError(
                f"Exposure {exposure:g} is under 1, which weights that add up to 1 cannot reach. "
                "Use 1 for long only, more to allow short positions, or inf for no limit."
            )
    return exposures


def solve_frontier(covariance: Covariance, exposures: Sequence[float], limits: Limits) -> Frontier:
    """Solve from the lowest exposure up, each from the one before."""
    size = len(covariance)
    limits.check_feasible(size)
    solver = ActiveSet(covariance, limits)
    unlimited = covariance.solve(np.ones(size))
    unlimited /= unlimited.sum()
    # The answer without a limit on exposure is the answer for every exposure that it stays within.
    loose = unlimited if limits.violation(unlimited) == 0 else None
    long_guess = solver.guess_from(_long_start(unlimited, limits))
    previous = None

    weights, fallbacks = np.empty((len(exposures), size)), 0
    for index in np.argsort(exposures):
        exposure = exposures[index]
        found = loose if _within(loose, exposure) else None
        if found is None and exposure < np.inf:
            if previous is None and exposure > 1:
                previous = solver.solve(1.0, long_guess)
            found = solver.solve(exposure, long_guess if previous is None else solver.guess_from(previous))
        if found is None and loose is None:
            loose = solver.solve(np.inf, solver.guess_from(np.full(size, 1e-9)))
            found = loose if _within(loose, exposure) else None
        if found is None:
            fallbacks += 1
            found = _fall_back(solver, covariance, exposure, limits, unlimited if previous is None else previous)
        weights[index] = previous = np.maximum(found, 0) if exposure == 1 else found
    return Frontier(weights, fallbacks)


def _within(weights: Floats | None, exposure: float) -> bool:
    return weights is not None and np.abs(weights).sum() <= exposure + 1e-13


def _long_start(unlimited: Floats, limits: Limits) -> Floats:
    """Few assets end up in a long-only portfolio, and small guesses are cheap to solve."""
    count = max(50, int(np.ceil(2 / limits.cap))) if limits.groups is None else len(unlimited)
    start = np.zeros(len(unlimited))
    start[np.argsort(-unlimited)[:count]] = 1e-9
    return start


def _fall_back(solver: ActiveSet, covariance: Covariance, exposure: float, limits: Limits, nearby: Floats) -> Floats:
    """cvxpy's answer, sharpened by the active set where it shows which limits bind."""
    variance = max(float(covariance.variance(nearby)), 1e-6 * covariance.variances.mean())
    rough = solve_convex(covariance, exposure, limits, variance)
    sharp = solver.solve(exposure, solver.guess_from(rough, tolerance=1e-7))
    return rough if sharp is None else sharp


def _from_forecast(forecast: Forecast) -> Covariance:
    if not forecast.is_symmetric(1e-6):
        raise DataError("The forecast's factor covariance or residual is not symmetric.")
    try:
        form = as_covariance(forecast)
    except NumericalError:
        raise DataError("The forecast holds NaN or infinity. Leave those assets out.") from None
    if isinstance(form, FactorCovariance) and suits_woodbury(form):
        values = np.linalg.eigvalsh(form.factor_covariance)
        if values.min(initial=0) >= -1e-12 * values.max(initial=0):
            return form
    return _from_matrix(_checked(forecast.matrix()))


def _checked(covariance: ArrayLike) -> Floats:
    matrix = np.asarray(covariance, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise DataError(f"A covariance matrix is square, and this array has shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        worst = int((~np.isfinite(matrix)).sum(axis=1).argmax())
        raise DataError(f"Row {worst} of the covariance matrix holds NaN or infinity. Leave that asset out.")
    symmetric = np.add(matrix, matrix.T, order="C") / 2
    if np.abs(symmetric - matrix).max() > 1e-6 * np.abs(matrix.diagonal()).max():
        raise DataError("The covariance matrix is not symmetric.")
    return symmetric


def _from_matrix(matrix: Floats) -> Covariance:
    """A singular matrix gets a ridge just above rounding, which picks the evenest of its equally good portfolios."""
    variances = matrix.diagonal().copy()
    scale = np.maximum(variances, 1e-6 * np.abs(variances).mean()) if variances.any() else np.ones(len(matrix))
    for ridge in (0.0, 1e-12, 1e-10):
        np.fill_diagonal(matrix, variances + ridge * scale)
        with suppress(NumericalError):
            form = DenseCovariance.of(matrix)
            if (form.cholesky.diagonal() ** 2 > 1e-13 * scale).all():
                return form
    raise DataError(
        f"The covariance matrix has a negative eigenvalue ({np.linalg.eigvalsh(matrix)[0]:.3g}), so some portfolio "
        "would have a negative variance. Project it onto the positive semi-definite matrices first."
    )
