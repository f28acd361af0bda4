"""Eleven exposure levels, cold, beside cvxpy and skfolio."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np
from scipy import sparse

import svito_dist as sv
from backtests.benchmarks.market import EXPOSURES, WINDOW, Market
from backtests.benchmarks.measure import require_agreement, show_ratio, timed, watched
from svito_dist.arrays import Floats
from svito_dist.estimation.dynamics import unvech, vech

SAMPLED_LEVELS = (1, 5, 9)


def problem(market: Market) -> tuple[Floats, Floats, Floats]:
    """The last forecast of sv-poet: its loadings, its residual and their whole matrix."""
    fit = sv.fit(market.cube, window=WINDOW)
    factor = unvech(fit["beta0"].values + fit["beta"].values[0] @ vech(fit["factor_covariance"].values[-1]))
    loadings, residual = fit["loadings"].values @ np.linalg.cholesky(factor), fit["residual"].values
    # The peers' tolerances are absolute, so they get a matrix whose minimum variance is of order 1.
    scale = len(residual) / np.trace(residual) * 100
    loadings, residual = loadings * np.sqrt(scale), residual * scale
    return loadings, residual, loadings @ loadings.T + residual


def run(market: Market) -> None:
    loadings, residual, covariance = problem(market)
    with watched() as usage:
        ours, weights = sorted(
            (timed(lambda: sv.min_variance(covariance, EXPOSURES)) for _ in range(5)), key=lambda t: t[0]
        )[2]
    print(f"Ours, the median of 5 runs, with the input checks. All five: {usage}")
    peers: list[tuple[str, float, Callable[[float], Floats]]] = [
        ("cvxpy with Clarabel, dense", 80, lambda exposure: dense_cvxpy(covariance, exposure)),
        ("cvxpy in factor form", 15, lambda exposure: _factor_cvxpy(loadings, residual, exposure)),
        ("skfolio's MeanRisk", 400, lambda exposure: _skfolio(covariance, exposure)),
    ]
    for name, target, solve in peers:
        with watched() as usage:
            found = np.array([solve(EXPOSURES[level]) for level in SAMPLED_LEVELS])
        note = f"Timed on {len(SAMPLED_LEVELS)} of the levels: {usage}"
        show_ratio(f"11 levels against {name}", ours, usage.seconds * len(EXPOSURES) / len(found), target, note)
        variances = [np.einsum("ci,ci->c", w @ covariance, w) for w in (weights[list(SAMPLED_LEVELS)], found)]
        require_agreement("relative difference in variance", np.abs(variances[0] / variances[1] - 1).max(), 1e-4)


def dense_cvxpy(covariance: Floats, exposure: float) -> Floats:
    weights = cp.Variable(len(covariance))
    return _solve(weights, cp.quad_form(weights, cp.psd_wrap(covariance)), exposure)


def _factor_cvxpy(loadings: Floats, residual: Floats, exposure: float) -> Floats:
    weights = cp.Variable(len(loadings))
    risk = cp.sum_squares(loadings.T @ weights) + cp.quad_form(weights, cp.psd_wrap(sparse.csc_array(residual)))
    return _solve(weights, risk, exposure)


def _solve(weights: cp.Variable, risk: cp.Expression, exposure: float) -> Floats:
    cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1, cp.norm1(weights) <= exposure]).solve(
        cp.CLARABEL, max_threads=1
    )
    return weights.value


def _skfolio(covariance: Floats, exposure: float) -> Floats:
    from skfolio.moments import BaseCovariance
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    class Given(BaseCovariance):
        def fit(self, X: Floats, y: None = None) -> "Given":
            self.covariance_ = covariance
            return self

    model = MeanRisk(
        prior_estimator=EmpiricalPrior(covariance_estimator=Given()),
        min_weights=-1,
        max_short=(exposure - 1) / 2,
        solver_params={"max_threads": 1},
    )
    return model.fit(np.random.default_rng(0).normal(0, 0.01, (5, len(covariance)))).weights_
