import warnings

import cvxpy as cp
import numpy as np
import pytest

from svito_dist.covariance.forms import DenseCovariance
from svito_dist.portfolio import budget as budget_module
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.portfolio.limits import Limits
from svito_dist.portfolio.rebalance import rebalance, within_limits
from svito_dist.portfolio.trading import drift
from tests.covariance.forms import FORMS, factor_form, random_forecast

SIZE = 40
GROUPS = np.arange(SIZE) % 5 - 1
LIMITS = [
    Limits(),
    Limits(0.07),
    Limits(np.inf, GROUPS, np.full(4, 0.2)),
    Limits(0.08, GROUPS % 4, np.array([0.3, 0.3, 0.5, 0.02])),
]


def problem(seed, exposure, limits):
    """Today's covariance and target, and another market's portfolio after a day of drift."""
    covariance, other = (factor_form(random_forecast(FORMS[seed % 3], SIZE, seed=seed + n)) for n in (0, 100))
    covariance = DenseCovariance.of(covariance.matrix()) if seed % 2 else covariance
    target, held = (solve_frontier(form, [exposure], limits).weights[0] for form in (covariance, other))
    return covariance, target, drift(held, np.random.default_rng(seed).normal(0, 0.03, SIZE))


def cvxpy_minimum(objective, exposure, limits, extra=lambda weights: []):
    weights = cp.Variable(SIZE)
    constraints = [cp.sum(weights) == 1, cp.abs(weights) <= min(limits.cap, 100), *extra(weights)]
    constraints.append(weights >= 0 if exposure == 1 else cp.norm1(weights) <= min(exposure, 100))
    if limits.groups is not None:
        constraints.append(cp.abs(limits.rows(SIZE) @ weights) <= limits.bounds)
    with warnings.catch_warnings(action="ignore"):
        return cp.Problem(cp.Minimize(objective(weights)), constraints).solve(cp.CLARABEL)


def check_limits(weights, exposure, limits):
    assert weights.sum() == pytest.approx(1, abs=1e-9)
    assert np.abs(weights).sum() <= exposure + 1e-9
    assert limits.violation(weights) < 1e-9


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("exposure", [1, 1.2, np.inf])
def test_a_budget_gives_cvxpys_portfolio_or_the_least_trade_that_the_limits_need(exposure, limits):
    for seed, budget in enumerate([0, 0.01, 0.05, 0.4]):
        covariance, target, held = problem(seed, exposure, limits)
        leaving = [-0.01 if exposure > 1 else 0.01] if seed == 2 else []
        held = held * (1 - sum(leaving))
        found = rebalance(covariance, target, held, exposure, limits, leaving=leaving, budget=budget)

        check_limits(found.weights, exposure, limits)
        least = cvxpy_minimum(lambda w, held=held: cp.norm1(w - held), exposure, limits)
        allowed = budget - np.abs(leaving).sum()
        assert found.limits_first == (least > allowed + 1e-7)
        assert np.abs(found.weights - held).sum() == pytest.approx(max(allowed, least), abs=1e-7)
        scaled = cp.psd_wrap(covariance.matrix() / covariance.variance(found.weights))
        most = max(allowed, least + 1e-7)
        best = cvxpy_minimum(
            lambda w, scaled=scaled: cp.quad_form(w, scaled),
            exposure,
            limits,
            lambda w, held=held, most=most: [cp.norm1(w - held) <= most],
        )
        assert best == pytest.approx(1, rel=1e-5)
        assert found.fallbacks == 0


@pytest.mark.parametrize("limits", LIMITS)
@pytest.mark.parametrize("exposure", [1, 1.5])
def test_any_holdings_are_brought_within_the_limits_at_the_least_turnover(exposure, limits):
    target = problem(0, exposure, limits)[1]
    for seed in range(6):
        rng = np.random.default_rng(seed)
        held = rng.normal(rng.normal(0.02, 0.04, 5)[GROUPS], 0.05) * (seed > 0)
        weights = within_limits(held, target, exposure, limits)
        check_limits(weights, exposure, limits)
        least = cvxpy_minimum(lambda w, held=held: cp.norm1(w - held), exposure, limits)
        assert np.abs(weights - held).sum() == pytest.approx(least, abs=1e-6)


def test_a_rate_goes_its_share_of_the_way():
    _, target, held = problem(0, 2, Limits())
    found = rebalance(None, target, held, 2, Limits(), rate=0.2)
    np.testing.assert_allclose(found.weights, 0.8 * held + 0.2 * target, atol=1e-15)
    assert not found.limits_first


def test_a_rate_gives_way_to_the_limits_and_reinvests_what_leaves():
    target, held = np.array([0.4, 0.4, 0.2, 0]), np.array([0.5, 0.1, 0.2, 0])
    found = rebalance(None, target, held, 1, Limits(0.4), leaving=[0.2], rate=0.5)
    np.testing.assert_allclose(found.weights, [0.4, 0.4, 0.2, 0])
    assert found.limits_first


def test_a_budget_caps_a_rate_and_leaves_a_smaller_trade_alone():
    covariance, target, held = problem(0, 2, Limits())

    def trade(**rule):
        return rebalance(covariance, target, held, 2, Limits(), **rule).weights

    np.testing.assert_array_equal(trade(budget=10), target)
    np.testing.assert_array_equal(trade(rate=0.5, budget=10), trade(rate=0.5))
    np.testing.assert_array_equal(trade(rate=0.5, budget=0.01), trade(budget=0.01))


def test_cvxpy_takes_over_where_the_active_set_gives_up(monkeypatch):
    covariance, target, held = problem(0, 1.2, LIMITS[3])
    exact = rebalance(covariance, target, held, 1.2, LIMITS[3], budget=0.1)
    monkeypatch.setattr(budget_module, "_MAX_STEPS", 0)
    found = rebalance(covariance, target, held, 1.2, LIMITS[3], budget=0.1)
    assert found.fallbacks == 1
    np.testing.assert_allclose(found.weights, exact.weights, atol=1e-6)
