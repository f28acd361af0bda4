"""nonlinear-shrinkage and dcc-nl against their formulas written out, and what prepares their returns."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize

from svito_dist.errors import NumericalError
from svito_dist.estimation.daily_returns import bounded, filled
from svito_dist.estimation.dcc import fit_dcc
from svito_dist.estimation.garch import fit_garch
from svito_dist.history.day import Day
from svito_dist.history.window import history_of
from svito_dist.models.dcc_nl import DccNl
from svito_dist.models.hybrid import Hybrid
from svito_dist.models.nonlinear_shrinkage import NonlinearShrinkage
from tests.models.market import assert_close, random_days, with_nights


def one_factor(n_days, n_assets, seed=0):
    rng = np.random.default_rng(seed)
    market = rng.standard_normal((n_days, 1)) * rng.uniform(0.5, 1.5, n_assets)
    return 0.01 * (market + rng.standard_normal((n_days, n_assets)) * rng.uniform(0.5, 2, n_assets))


def history(returns, **options):
    days = [Day(np.nan_to_num(row)[None], np.ones(1), np.isfinite(row), row, 1) for row in returns]
    return history_of(days, **options)


def quadratic_inverse(returns, floor=False):
    """Ledoit and Wolf's formulas in real numbers, on the whole sample matrix."""
    n, p = len(returns) - 1, returns.shape[1]
    sample, vectors = np.linalg.eigh(returns.T @ returns / n)
    c, x = p / n, 1 / sample[max(0, p - n) :]
    h = min(c**2, 1 / c**2) ** 0.35 / p**0.35
    theta = np.array([np.mean(x * (x - xi) / ((x - xi) ** 2 + h**2 * x**2)) for xi in x])
    conjugate = np.array([np.mean(x * h * x / ((x - xi) ** 2 + h**2 * x**2)) for xi in x])
    amplitude = theta**2 + conjugate**2
    if p <= n:
        values = 1 / ((1 - c) ** 2 * x + 2 * c * (1 - c) * x * theta + c**2 * x * amplitude)
    else:
        values = np.r_[np.full(p - n, 1 / ((c - 1) * x.mean())), 1 / (x * amplitude)]
    values = np.maximum(values, values[0]) if floor and p > n else values
    return (vectors * values) @ vectors.T * sample.sum() / values.sum()


@pytest.mark.parametrize(("n_days", "n_assets"), [(60, 1), (60, 2), (120, 30), (41, 40), (40, 60), (40, 300)])
def test_nonlinear_shrinkage_is_the_published_formula(n_days, n_assets):
    returns = one_factor(n_days, n_assets)
    found = NonlinearShrinkage().forecast(history(returns)).matrix()
    returns -= returns.mean(axis=0)
    assert_close(found, quadratic_inverse(returns, floor=True), 1e-7)
    assert_close(found, quadratic_inverse(returns), 0.01)


@pytest.mark.parametrize("model", [NonlinearShrinkage(), Hybrid()])
def test_with_more_assets_than_days_memory_stays_far_under_one_matrix(model):
    traded = np.random.default_rng(0).random((40, 4000)) > 0.05
    past = history_of(with_nights(random_days(40, 4000, 4, traded=traded)), period="close-to-close")
    tracemalloc.start()
    forecast, _ = model.forecast(past), model.typical_variances(past)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert forecast.residual.shape == (4000,)
    assert peak < model.memory_bytes(4000, 40) < 8 * 4000**2 / 2


def garch_returns(n_days, n_assets, a=0.05, b=0.9):
    """GARCH(1,1) with alpha 0.1 and beta 0.85, and dynamic correlations around 0.4."""
    rng = np.random.default_rng(1)
    target = 0.4 + 0.6 * np.eye(n_assets)
    q, variances, returns = target, np.ones(n_assets), []
    for _ in range(n_days):
        shock = np.linalg.cholesky(q) @ rng.standard_normal(n_assets) / np.sqrt(q.diagonal())
        returns.append(np.sqrt(variances) * shock)
        variances = 0.05 + 0.1 * returns[-1] ** 2 + 0.85 * variances
        q = (1 - a - b) * target + a * np.outer(shock, shock) + b * q
    return 0.01 * np.array(returns)


def garch_variances(returns, omega, alpha, beta):
    variances = [(omega + alpha * np.mean(returns**2)) / (1 - beta)]
    for value in returns.tolist():
        variances.append(omega + alpha * value**2 + beta * variances[-1])
    return np.array(variances)


def correlations(shocks, target, a, b):
    q, found = target, []
    for shock in [*shocks, shocks[0]]:
        found.append(q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))
        q = (1 - a - b) * target + a * np.outer(shock, shock) + b * q
    return np.array(found)


def test_each_garch_is_as_likely_as_a_general_optimiser_can_make_it():
    returns = 100 * garch_returns(400, 5)
    fit = fit_garch(returns)
    for asset, series in enumerate(returns.T):

        def deviance(point, series=series):
            variances = garch_variances(series, *point)[:-1]
            return np.sum(np.log(variances) + series**2 / variances) if min(point) >= 0 and sum(point[1:]) < 1 else 1e9

        ours = fit.omega[asset], fit.alpha[asset], fit.beta[asset]
        assert_close(fit.variances[:, asset], garch_variances(series, *ours))
        assert deviance(ours) < minimize(deviance, [0.05, 0.1, 0.85], method="Nelder-Mead").fun + 0.01


def test_dcc_maximises_the_likelihood_of_neighbouring_pairs():
    shocks = 100 * garch_returns(250, 4)
    shocks /= np.sqrt(np.mean(shocks**2, axis=0))
    target = shocks.T @ shocks / len(shocks)

    def deviance(point):
        path, total = correlations(shocks, target, *point)[:-1], 0
        for pair in map(list, pairwise(range(4))):
            blocks, values = path[:, pair][:, :, pair], shocks[:, pair]
            total += np.linalg.slogdet(blocks)[1].sum() + np.einsum("ti,tij,tj", values, np.linalg.inv(blocks), values)
        return total

    fit = fit_dcc(shocks, np.ones(shocks.shape, bool), target)
    best = minimize(deviance, [0.05, 0.85], method="Nelder-Mead", bounds=[(0, 0.1), (0, 0.99)]).x
    np.testing.assert_allclose([fit.a, fit.b], best, atol=1e-3)


def test_garch_and_dcc_recover_their_parameters():
    returns = garch_returns(2000, 12)
    garch = fit_garch(returns)
    np.testing.assert_allclose([garch.alpha.mean(), garch.beta.mean()], [0.1, 0.85], atol=0.025)
    shocks = returns / np.sqrt(garch.variances[:-1])
    dcc = fit_dcc(shocks, np.ones(shocks.shape, bool), np.corrcoef(shocks.T))
    np.testing.assert_allclose([dcc.a, dcc.b], [0.05, 0.9], atol=0.02)


@pytest.mark.parametrize("horizon", [1, 21])
def test_dcc_nl_is_the_mean_of_its_recursions_over_the_horizon(horizon):
    returns = garch_returns(200, 6)
    found = DccNl().forecast(history(returns, horizon=horizon)).matrix()

    returns = returns - returns.mean(axis=0)
    garch = fit_garch(returns)
    shocks = returns / np.sqrt(garch.variances[:-1])
    target = quadratic_inverse(shocks)
    target /= np.sqrt(np.outer(target.diagonal(), target.diagonal()))
    dcc = fit_dcc(shocks, np.ones(shocks.shape, bool), target)
    assert dcc.a > 0.01
    correlation, variances, total = correlations(shocks, target, dcc.a, dcc.b)[-1], garch.variances[-1], 0
    for _ in range(horizon):
        total += correlation * np.sqrt(np.outer(variances, variances))
        variances = garch.omega + (garch.alpha + garch.beta) * variances
        correlation = (1 - dcc.a - dcc.b) * target + (dcc.a + dcc.b) * correlation
    assert_close(found, total / horizon, 1e-7)


def test_the_bound_cuts_a_relaunch_and_leaves_a_crash_and_a_thin_stock_alone():
    returns = one_factor(250, 30)
    returns[:, 1] *= np.arange(250) % 9 == 0
    returns[100, 2:] = -0.35
    returns[50, 3] = np.nan
    expected, returns[200, 0] = returns.copy(), np.log(320)
    found = bounded(returns)
    assert 5 * expected[:, 0].std() < found[200, 0] < 12 * expected[:, 0].std()
    expected[200, 0] = found[200, 0]
    np.testing.assert_array_equal(found, expected)


def test_filling_keeps_a_late_listings_variance_and_slope():
    whole = one_factor(2000, 20)
    returns = whole.copy()
    returns[:1500, 0] = np.nan
    found, expected = np.cov(filled(returns).T), np.cov(whole.T)
    np.testing.assert_allclose([found[0, 0], found[0, 1:].mean()], [expected[0, 0], expected[0, 1:].mean()], rtol=0.15)
    np.testing.assert_array_equal(found[1:, 1:], expected[1:, 1:])


@pytest.mark.parametrize("model", [NonlinearShrinkage(), DccNl()])
@pytest.mark.parametrize("period", ["open-to-close", "close-to-close"])
def test_they_read_the_periods_returns_and_nothing_else(model, period):
    days = with_nights(random_days(45))
    returns = np.array([day.open_to_close + (day.overnight if period == "close-to-close" else 0) for day in days])
    assert_close(model.forecast(history_of(days, period=period)).matrix(), model.forecast(history(returns)).matrix())


@pytest.mark.parametrize("model", [NonlinearShrinkage(), DccNl(), Hybrid()])
@pytest.mark.parametrize("n_assets", [8, 90])
def test_an_asset_that_never_moved_or_has_no_return_is_not_taken_for_riskless(model, n_assets):
    returns = one_factor(60, n_assets)
    returns[:, 0], returns[:, 1] = 0, np.nan
    variances = model.forecast(history(returns)).matrix().diagonal()
    assert variances[:2].min() > 0.2 * variances[2:].min()


@pytest.mark.parametrize("model", [NonlinearShrinkage(), DccNl(), Hybrid()])
def test_a_window_without_a_move_fails_with_its_reason(model):
    with pytest.raises(NumericalError, match="no daily return in the window differs from 0"):
        model.forecast(history(np.zeros((40, 5))))
