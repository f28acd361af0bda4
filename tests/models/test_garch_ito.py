from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from svito_dist.estimation.factor_garch import equation_hessian, equation_loss, fit_garch
from svito_dist.history.day import Day
from svito_dist.history.window import history_of
from svito_dist.models.garch_ito import AggregatedGarchIto, FactorGarchIto
from svito_dist.models.poet import Poet
from svito_dist.realized.daily import daily_root
from svito_dist.simulation.equity import EquityMarket

KINDS = [FactorGarchIto, AggregatedGarchIto]
OMEGA, GAMMA, WEIGHTS = np.array([0.4, 0.02]), np.array([0.6, 0.3]), np.array([[0.2, 0.5], [0.01, 0.4]])


def garch_sample(days):
    rng = np.random.default_rng(0)
    variance, variances, squares = np.array([2.0, 0.1]), [], []
    for _ in range(days):
        variances.append(variance * rng.gamma(50, 1 / 50, 2))
        squares.append(variance * rng.standard_normal(2) ** 2)
        variance = OMEGA + GAMMA * variance + WEIGHTS @ squares[-1]
    return np.array(variances), np.array(squares)


def literal_variances(fit, variances, squares):
    path = [variances.mean(axis=0)]
    for square in squares:
        path.append(fit.omega + fit.gamma * path[-1] + fit.shock_weights @ square)
    return np.array(path)


def market_days(assets=12, bars=30, count=40, scale=1.0):
    returns = [
        scale * np.diff(day.log_prices, axis=0) for day in islice(EquityMarket(assets, bars, (0,)).days(), count)
    ]
    return [Day(*daily_root(day, "rc"), np.ones(assets, dtype=bool), day.sum(axis=0), bars) for day in returns]


def test_gradient_matches_finite_differences():
    variances, squares = garch_sample(60)
    row, arguments = np.array([0.3, 0.5, 0.1, 0.7]), (variances[:, 0] / variances[:, 0].mean(), squares)
    numerical = approx_fprime(row, lambda point: equation_loss(point, *arguments)[0], 1e-7)
    np.testing.assert_allclose(equation_loss(row, *arguments)[1], numerical, atol=1e-6)
    numerical = approx_fprime(row, lambda point: equation_loss(point, *arguments)[1], 1e-7)
    np.testing.assert_allclose(equation_hessian(row, *arguments), numerical, atol=1e-5)


def test_fit_recovers_the_parameters():
    fit = fit_garch(*garch_sample(4000))
    assert fit.converged
    for found, true in [(fit.omega, OMEGA), (fit.gamma, GAMMA), (fit.shock_weights, WEIGHTS)]:
        np.testing.assert_allclose(found, true, rtol=0.1)


def test_fit_stays_stationary_when_the_data_explode():
    variances = np.exp(0.05 * np.arange(80))[:, None] * [1.0, 0.2]
    squares = variances * np.random.default_rng(1).chisquare(1, variances.shape)
    fit = fit_garch(variances, squares)
    assert fit.converged
    assert 0.99 < np.abs(np.linalg.eigvals(np.diag(fit.gamma) + fit.shock_weights)).max() < 1
    assert min(fit.omega.min(), fit.gamma.min(), fit.shock_weights.min()) >= 0


def test_rounding_does_not_decide_a_fit_at_the_limit_of_persistence():
    rng = np.random.default_rng(22)
    variances = np.exp(rng.normal(0, 0.5, (30, 3)).cumsum(axis=0))
    variances[rng.integers(30, size=3), [0, 1, 2]] *= 30
    squares = variances * rng.chisquare(1, variances.shape)
    first, second = (fit_garch(variances * (1 + noise * rng.normal(size=(30, 3))), squares) for noise in (0, 1e-15))
    assert first.converged and second.converged
    np.testing.assert_allclose(first.next_variances, second.next_variances, rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(12, 30), (40, 10), (170, 160)])
def test_forecast_is_the_formula_in_dense_matrices(kind, shape):
    days = market_days(*shape, count=25)
    history, assets = history_of(days), shape[0]
    matrices = np.array([day.root.T @ day.root for day in days])
    source = matrices if kind is FactorGarchIto else np.broadcast_to(matrices.mean(axis=0), matrices.shape)
    vectors = np.linalg.eigh(source)[1][:, :, :-4:-1]
    variances = np.einsum("kii->ki", vectors.mT @ matrices @ vectors) / assets
    returns = np.array([day.open_to_close for day in days])
    squares = np.einsum("kai,ka->ki", vectors, returns - returns.mean(axis=0)) ** 2 / assets
    following = literal_variances(fit_garch(variances, squares), variances, squares)[-1]
    expected = assets * vectors[-1] * following @ vectors[-1].T + Poet().forecast(history).residual
    np.testing.assert_allclose(kind().forecast(history).matrix(), expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("kind", KINDS)
def test_units_do_not_matter(kind):
    decimal, percent = (kind().forecast(history_of(market_days(scale=scale))).matrix() for scale in (1, 100))
    np.testing.assert_allclose(percent / 1e4, decimal, atol=1e-6 * decimal.max())


@pytest.mark.parametrize("kind", KINDS)
def test_a_late_listing_and_an_empty_day_change_little(kind):
    days = market_days(assets=30, count=60)
    whole = kind().forecast(history_of(days)).matrix()
    for index in range(30):
        traded = (np.arange(30) != 4) & (index != 12)
        day = days[index]
        days[index] = replace(
            day, root=day.root * traded, traded=traded, open_to_close=np.where(traded, day.open_to_close, np.nan)
        )
    assert np.linalg.norm(kind().forecast(history_of(days)).matrix() - whole) < 0.15 * np.linalg.norm(whole)


@pytest.mark.parametrize("kind", KINDS)
def test_days_of_lower_rank_than_the_factors(kind):
    assert np.isfinite(kind().forecast(history_of(market_days(bars=2))).matrix()).all()
