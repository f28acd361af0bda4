"""Minimum variance by cvxpy, for the problems that the active set does not settle."""

import warnings

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.forms import Covariance, FactorCovariance
from svito_dist.errors import NumericalError
from svito_dist.portfolio.limits import Limits


def solve_convex(
    covariance: Covariance,
    exposure: float,
    limits: Limits,
    variance: float,
    held: Floats | None = None,
    budget: float = 0,
) -> Floats:
    """The least risky portfolio, within a turnover of `budget` from `held` if that is given.

    `variance` is a rough size of the minimum. The solver's tolerances are absolute, so it is scaled to 1.
    """
    import cvxpy as cp  # It takes a second to import, and most runs never get here.

    weights = cp.Variable(len(covariance))
    constraints = [cp.sum(weights) == 1]
    if exposure == 1:
        constraints.append(weights >= 0)
    elif exposure < np.inf:
        constraints.append(cp.norm1(weights) <= exposure)
    if held is not None:
        constraints.append(cp.norm1(weights - held) <= budget)
    if limits.cap < np.inf:
        constraints += [weights <= limits.cap, weights >= -limits.cap]
    if len(limits.bounds):
        net = limits.rows(len(covariance)) @ weights
        constraints += [net <= limits.bounds, net >= -limits.bounds]
    if isinstance(covariance, FactorCovariance):
        risk = cp.quad_form(weights, cp.psd_wrap(covariance.residual.to_sparse() / variance))
        if covariance.root.size:
            risk += cp.sum_squares(covariance.root.T / np.sqrt(variance) @ weights)
    else:
        risk = cp.quad_form(weights, cp.psd_wrap(covariance.matrix() / variance))
    problem = cp.Problem(cp.Minimize(risk), constraints)

    for tolerance in (1e-12, 1e-9):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance, max_threads=1
                )
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            found = _within_exposure(np.asarray(weights.value), exposure)
            if limits.violation(found) < 1e-8:
                return found
    raise NumericalError(f"no solver found the portfolio at exposure {exposure:g}")


def _within_exposure(weights: Floats, exposure: float) -> Floats:
    """Rescale the long and the short side, which an interior-point answer misses by its tolerance."""
    longs, shorts = np.maximum(weights, 0), np.maximum(-weights, 0)
    short_total = min(shorts.sum(), (exposure - 1) / 2)
    return longs * (1 + short_total) / longs.sum() - shorts * short_total / max(shorts.sum(), 1e-300)
