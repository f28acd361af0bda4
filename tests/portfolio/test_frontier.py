import warnings

import cvxpy as cp
import numpy as np
import pytest

from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import DenseCovariance
from svito_dist.errors import DataError, InfeasibleError, SettingsError
from svito_dist.portfolio import active_set
from svito_dist.portfolio.frontier import min_variance, solve_frontier
from svito_dist.portfolio.limits import Limits
from tests.covariance.forms import FORMS, factor_form, random_forecast

EXPOSURES = [2.0, 1.0, 1.001, 1.3, 1000.0, np.inf]


def factor_model(rng, size):
    loadings = rng.normal([1, 0, 0], 0.5, (size, 3))
    return 1e-4 * (loadings @ loadings.T + np.diag(rng.uniform(0.2, 3, size)))


def sample(rng, size):
    returns = rng.standard_normal((size + 3, size)) * rng.lognormal(0, 1, size) + rng.standard_normal((size + 3, 1))
    return 1e-4 * returns.T @ returns


def equicorrelated(rng, size):
    return 1e-4 * (0.4 + 0.6 * np.eye(size))


def twins(rng, size):
    index = np.arange(size) // 2
    return factor_model(rng, size)[np.ix_(index, index)]


def nearly_singular(rng, size):
    returns = rng.standard_normal((size // 3 + 1, size)) + 2 * rng.standard_normal((size // 3 + 1, 1))
    return 1e-4 * (returns.T @ returns + 1e-6 * np.eye(size))


def reference_variance(covariance, exposure, limits, scale):
    """cvxpy on the rescaled problem at tight tolerances, its answer pulled back inside the exposure."""
    weights = cp.Variable(len(covariance))
    constraints = [cp.sum(weights) == 1]
    if exposure < np.inf:
        constraints.append(weights >= 0 if exposure == 1 else cp.norm1(weights) <= exposure)
    if limits.cap < np.inf:
        constraints.append(cp.abs(weights) <= limits.cap)
    if limits.groups is not None:
        constraints.append(cp.abs(limits.rows(len(covariance)) @ weights) <= limits.bounds)
    problem = cp.Problem(cp.Minimize(cp.quad_form(weights, cp.psd_wrap(covariance / scale))), constraints)
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return weights.value @ covariance @ weights.value


def check_optimal(covariance, exposures, found, limits):
    for exposure, weights in zip(exposures, found, strict=True):
        assert weights.sum() == pytest.approx(1, abs=1e-9)
        assert np.abs(weights).sum() <= exposure + 1e-9
        assert limits.violation(weights) <= 1e-9
        variance = weights @ covariance @ weights
        scale = max(variance, 1e-4 * covariance.diagonal().mean())
        assert variance <= reference_variance(covariance, exposure, limits, scale) * (1 + 1e-7)


@pytest.mark.parametrize("problem", [factor_model, sample, equicorrelated, twins, nearly_singular])
@pytest.mark.parametrize("size", [1, 2, 7, 30, 90])
def test_weights_are_feasible_and_as_good_as_cvxpy(problem, size):
    for seed in range(2):
        covariance = problem(np.random.default_rng(seed), size)
        check_optimal(covariance, EXPOSURES, min_variance(covariance, EXPOSURES), Limits())


@pytest.mark.parametrize("seed", range(8))
def test_caps_and_sector_limits(seed):
    rng = np.random.default_rng(seed)
    covariance = (factor_model, sample)[seed % 2](rng, 40)
    groups = None if seed < 2 else np.arange(40) % 6 - 1
    limits = Limits(rng.choice([0.025, 0.04, 0.1]), groups, np.full(0 if seed < 2 else 5, 0.19))
    check_optimal(
        covariance, EXPOSURES, solve_frontier(DenseCovariance.of(covariance), EXPOSURES, limits).weights, limits
    )


def test_an_ordinary_problem_needs_no_cvxpy_and_a_stalled_one_is_counted(monkeypatch):
    covariance = factor_model(np.random.default_rng(0), 80)
    levels = [1.0, 1.2, 1.5]
    exact = solve_frontier(DenseCovariance.of(covariance), levels, Limits())
    monkeypatch.setattr(active_set, "_MAX_STEPS", 0)
    rescued = solve_frontier(DenseCovariance.of(covariance), levels, Limits())
    assert (exact.fallbacks, rescued.fallbacks) == (0, 3)
    np.testing.assert_allclose(rescued.weights, exact.weights, atol=1e-6)


def test_identical_assets_share_their_weight():
    weights = min_variance(twins(np.random.default_rng(0), 20), [np.inf])[0]
    np.testing.assert_allclose(weights[::2], weights[1::2], atol=1e-3)


@pytest.mark.parametrize(
    ("covariance", "exposures", "options", "error", "words"),
    [
        (np.eye(3), [0.9], {}, SettingsError, "under 1"),
        (np.eye(3), [np.nan], {}, SettingsError, "under 1"),
        (np.eye(3), [1], {"max_weight": 0.3}, InfeasibleError, "3 assets"),
        (np.ones((2, 3)), [1], {}, DataError, "square"),
        ([[1, 2], [2, 1]], [1], {}, DataError, "negative eigenvalue"),
        ([[1, 0.5], [0, 1]], [1], {}, DataError, "symmetric"),
        ([[1, np.nan], [np.nan, np.nan]], [1], {}, DataError, "Row 1"),
    ],
)
def test_bad_problems_are_refused(covariance, exposures, options, error, words):
    with pytest.raises(error, match=words):
        min_variance(covariance, exposures, **options)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factors", [0, 4, 90])
@pytest.mark.parametrize("limits", [Limits(), Limits(0.05, np.arange(60) % 6 - 1, np.full(5, 0.19))])
def test_factor_form_gives_the_dense_portfolios(form, factors, limits):
    forecast = random_forecast(form, 60, factors)
    found = solve_frontier(factor_form(forecast), EXPOSURES, limits)
    twin = solve_frontier(DenseCovariance.of(forecast.matrix()), EXPOSURES, limits)
    assert found.fallbacks == twin.fallbacks
    np.testing.assert_allclose(found.weights, twin.weights, atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_cvxpy_takes_the_factor_form(form, monkeypatch):
    covariance = factor_form(random_forecast(form, 40))
    exact = solve_frontier(covariance, [1.2], Limits())
    monkeypatch.setattr(active_set, "_MAX_STEPS", 0)
    np.testing.assert_allclose(solve_frontier(covariance, [1.2], Limits()).weights, exact.weights, atol=1e-6)


def test_min_variance_takes_a_forecast_and_does_not_repair_it():
    forecast = random_forecast("diagonal", 250)
    np.testing.assert_allclose(min_variance(forecast, [1, 2]), min_variance(forecast.matrix(), [1, 2]), atol=1e-9)
    with pytest.raises(DataError, match="negative eigenvalue"):
        min_variance(Forecast(forecast.loadings, -forecast.factor_covariance, forecast.residual), [1])
    with pytest.raises(DataError, match="symmetric"):
        min_variance(Forecast(forecast.loadings, np.triu(forecast.factor_covariance), forecast.residual), [1])
