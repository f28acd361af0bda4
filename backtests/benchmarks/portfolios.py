"""Portfolios of a factor model, beside cvxpy in factor form. Times are CPU seconds."""

import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import cvxpy as cp
import numpy as np

from backtests.benchmarks.market import EXPOSURES, Market
from backtests.benchmarks.measure import require_agreement, show_ratio
from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import DenseCovariance
from svito_dist.covariance.repair import as_covariance
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.portfolio.limits import Limits
from svito_dist.portfolio.rebalance import rebalance
from svito_dist.portfolio.trading import drift

_Answer = TypeVar("_Answer")
_FACTORS = 30
_BUDGET = 0.05


def frontier(_: Market) -> None:
    """11 exposures at 5,000 assets and 30 factors, from cold."""
    forecast = factor_model(5000)
    dense = DenseCovariance.of(forecast.matrix())
    for name, limits in _limits(5000).items():
        ours, found = _median(lambda limits=limits: solve_frontier(as_covariance(forecast), EXPOSURES, limits))
        baseline, expected = _timed(partial(_cvxpy, forecast, EXPOSURES, limits))
        show_ratio(f"11 exposures, {name}", ours, baseline, 50, f"{found.fallbacks} left to cvxpy.")
        _require_same_risk(dense, found.weights, expected)
        twin = solve_frontier(dense, EXPOSURES, limits).weights
        require_agreement("difference in weights from the dense form", np.abs(found.weights - twin).max(), 1e-8)


def budget(_: Market) -> None:
    """The least risky portfolio within 5% of turnover at 3,000 assets. Ours includes finding the target."""
    forecast = factor_model(3000, day=1)
    dense = DenseCovariance.of(forecast.matrix())
    for name, limits in _limits(3000).items():
        yesterday = solve_frontier(as_covariance(factor_model(3000)), [2.0], limits).weights[0]
        held = drift(yesterday, np.random.default_rng(0).normal(0, 0.015, 3000))

        def trade(limits: Limits = limits, held: Floats = held) -> Floats:
            covariance = as_covariance(forecast)
            target = solve_frontier(covariance, [2.0], limits).weights[0]
            return rebalance(covariance, target, held, 2.0, limits, budget=_BUDGET).weights

        ours, found = _median(trade)
        baseline, expected = _timed(partial(_cvxpy, forecast, [2.0], limits, held))
        show_ratio(f"A budgeted trade at exposure 2, {name}", ours, baseline, 5)
        _require_same_risk(dense, found, expected)
        require_agreement("turnover beyond the budget", np.abs(found - held).sum() - _BUDGET, 1e-9)


def factor_model(size: int, day: int = 0) -> Forecast:
    """Stocks with a market factor and 29 smaller ones. Each day moves the loadings and variances a little."""
    rng, daily = np.random.default_rng(0), np.random.default_rng([1, day])
    loadings = rng.normal(np.arange(_FACTORS) == 0, 0.4, (size, _FACTORS)) + daily.normal(0, 0.02, (size, _FACTORS))
    specific = 2.5e-4 * rng.lognormal(0, 0.8, size) * daily.lognormal(0, 0.15, size)
    return Forecast(loadings, np.diag(1e-4 / np.arange(1, _FACTORS + 1)), specific)


def _limits(size: int) -> dict[str, Limits]:
    sectors = Limits(10 / size, np.arange(size) ** 2 % 21, np.full(21, 0.15))
    return {"no other limit": Limits(), "with a cap and sector limits": sectors}


def _cvxpy(forecast: Forecast, exposures: list[float], limits: Limits, held: Floats | None = None) -> Floats:
    """Compiled once for all exposures. Its tolerances are absolute, so the variance is scaled to the order of 1."""
    loadings, factor_covariance = forecast.factor_parts
    scale = forecast.n_assets / forecast.residual.mean()
    weights, exposure = cp.Variable(forecast.n_assets), cp.Parameter()
    risk = cp.sum_squares((loadings * np.sqrt(scale * factor_covariance.diagonal())).T @ weights)
    risk += cp.sum_squares(cp.multiply(np.sqrt(scale * forecast.residual), weights))
    constraints = [cp.sum(weights) == 1, cp.norm1(weights) <= exposure]
    if limits.groups is not None:
        net = limits.rows(forecast.n_assets) @ weights
        constraints += [weights <= limits.cap, weights >= -limits.cap, net <= limits.bounds, net >= -limits.bounds]
    if held is not None:
        constraints.append(cp.norm1(weights - held) <= _BUDGET)
    problem, found = cp.Problem(cp.Minimize(risk), constraints), []
    for exposure.value in exposures:
        problem.solve(cp.CLARABEL, max_threads=1)
        found.append(weights.value)
    return np.array(found)


def _require_same_risk(covariance: DenseCovariance, found: Floats, expected: Floats) -> None:
    difference = np.abs(covariance.variance(found) / covariance.variance(expected) - 1).max()
    require_agreement("relative difference in variance from cvxpy", difference, 1e-4)


def _timed(work: Callable[[], _Answer]) -> tuple[float, _Answer]:
    started = time.process_time()
    answer = work()
    return time.process_time() - started, answer


def _median(work: Callable[[], _Answer]) -> tuple[float, _Answer]:
    return sorted((_timed(work) for _ in range(5)), key=lambda run: run[0])[2]
