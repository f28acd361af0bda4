import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from svito_dist.estimation.dynamics import Dynamics, Regression, fit_lse, unvech, vech
from svito_dist.estimation.qmle import fit_qmle, gradient
from svito_dist.estimation.selection import choose_lags, rank_rule
from svito_dist.history.window import history_of
from svito_dist.models.averages import Ewma, Mean, Previous
from svito_dist.models.poet import Poet
from svito_dist.models.sv_poet import SvPoet, SvPoetLse
from tests.models.market import assert_close, dense, random_days


def literal_residual(matrix, n_factors, rule, level, sectors):
    values, vectors = np.linalg.eigh(matrix)
    common = (vectors[:, -n_factors:] * values[-n_factors:]) @ vectors[:, -n_factors:].T
    residual = matrix - common
    result = np.diag(np.maximum(residual.diagonal(), 0))
    for i, j in zip(*np.nonzero(~np.eye(len(matrix), dtype=bool)), strict=True):
        bound = level * np.sqrt(result[i, i] * result[j, j])
        if rule == "sector":
            result[i, j] = residual[i, j] if sectors[i] and sectors[i] == sectors[j] else 0
        elif abs(residual[i, j]) >= bound:
            result[i, j] = residual[i, j] - (np.sign(residual[i, j]) * bound if rule == "soft" else 0)
    return common, result


def literal_sv_poet(matrices, bars, n_factors, n_lags, rule, sectors):
    n, p, _ = matrices.shape
    mean = matrices.mean(axis=0)
    variation = sum((day - mean) @ (day - mean) for day in matrices) / (n * p)
    loadings = np.sqrt(p) * np.linalg.eigh(variation)[1][:, -n_factors:]
    series = vech(loadings.T @ matrices @ loadings / p**2)
    rows = np.array([np.concatenate([[1], *series[k - n_lags : k]]) for k in range(n_lags, n + 1)])
    beta = np.linalg.lstsq(rows[:-1], series[n_lags:], rcond=1e-15)[0]
    level = np.sqrt(2 * np.log(p) / (n * np.sqrt(bars) + bars))
    return loadings @ unvech(rows[-1] @ beta) @ loadings.T + literal_residual(mean, n_factors, rule, level, sectors)[1]


@pytest.mark.parametrize(
    ("n_assets", "n_factors", "n_lags", "rule", "signed"),
    [(12, 1, 1, "soft", False), (30, 3, 2, "hard", True), (160, 2, 1, "sector", False), (12, 4, 1, "soft", False)],
)
def test_forecasts_equal_the_papers_formulas(n_assets, n_factors, n_lags, rule, signed):
    days = random_days(40, n_assets, bars=200 if n_assets == 12 else 20, signed=signed)
    sectors = [("", "Energy", "Banks")[asset % 3] for asset in range(n_assets)]
    history, matrices, bars = history_of(days, sectors), np.array([dense(day) for day in days]), days[0].bars

    found = SvPoetLse(factors=n_factors, lags=n_lags, threshold=rule).forecast(history)
    assert_close(found.matrix(), literal_sv_poet(matrices, bars, n_factors, n_lags, rule, sectors), 1e-7)
    level = np.sqrt(2 * np.log(n_assets) / np.sqrt(bars))
    expected = sum(literal_residual(matrices[-1], n_factors, rule, level, sectors))
    assert_close(Poet(factors=n_factors, threshold=rule).forecast(history).matrix(), expected)
    assert_close(Previous().forecast(history).matrix(), matrices[-1])
    assert_close(Mean().forecast(history).matrix(), matrices.mean(axis=0))
    assert_close(Ewma().forecast(history).matrix(), np.average(matrices, 0, 0.94 ** np.arange(40)[::-1]))


@pytest.mark.parametrize(("sectors", "rule"), [(None, "soft"), ([""] * 12, "soft"), (["a", "b"] * 6, "sector")])
def test_the_default_threshold_follows_the_sectors(sectors, rule):
    history = history_of(random_days(), sectors)
    assert_close(SvPoetLse().forecast(history).matrix(), SvPoetLse(threshold=rule).forecast(history).matrix())


def wishart_series(n_days, persistence, seed=0, size=2):
    """Matrices whose conditional mean is a constant plus persistence[j] times the matrix j + 1 days before."""
    rng = np.random.default_rng(seed)
    series = [np.eye(size)] * len(persistence)
    for _ in range(n_days):
        mean = (1 - sum(persistence)) * np.eye(size) + sum(b * series[-j] for j, b in enumerate(persistence, 1))
        draws = np.linalg.cholesky(mean) @ rng.standard_normal((size, 15))
        series.append(draws @ draws.T / 15)
    return 1e-4 * np.array(series)


def test_the_gradient_matches_finite_differences():
    regression = Regression.of(wishart_series(80, [0.4, 0.2], size=3), 2)
    point = regression.least_squares()
    numeric = approx_fprime(point.ravel(), lambda flat: regression.loss(flat.reshape(point.shape)), 1e-8)
    np.testing.assert_allclose(gradient(regression, point).ravel(), numeric, atol=2e-6)


def test_the_qmle_is_the_maximum_of_the_literal_likelihood():
    series = wishart_series(150, [0.6])

    def likelihood(flat):
        predicted = unvech(1e-4 * flat[:3] + vech(series[:-1]) @ flat[3:].reshape(3, 3).T)
        terms = np.linalg.slogdet(predicted)[1] + np.einsum("kij,kji->k", series[1:], np.linalg.inv(predicted))
        return -terms.sum() / len(series)

    start, found = fit_lse(series, 1), fit_qmle(series, 1)
    best = minimize(lambda flat: -likelihood(flat), np.append(1e4 * start.beta0, start.betas), method="BFGS")
    assert found.converged
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-8)
    assert found.log_likelihood > start.log_likelihood
    np.testing.assert_allclose(np.append(1e4 * found.beta0, found.betas), best.x, atol=1e-3)


def test_the_qmle_survives_a_crash_and_singular_days():
    series = wishart_series(60, [0.6], size=3)
    series[20] *= 300
    series[30] = np.outer(series[30, 0], series[30, 0]) / series[30, 0, 0]
    found = fit_qmle(series, 1)
    assert np.isfinite(found.log_likelihood)
    assert np.isfinite(found.next_covariance(series)).all()


@pytest.mark.parametrize(("betas", "expected"), [([0.5, 0.4], True), ([0.5, 0.6], False), ([-0.5, 0.6], False)])
def test_stationarity_is_judged_on_all_lags(betas, expected):
    assert Dynamics(np.ones(1), np.reshape(betas, (2, 1, 1)), 0.0, True).stationary is expected


@pytest.mark.parametrize(("persistence", "expected"), [([0.6], 1), ([0.2, 0.55], 2)])
def test_the_criteria_find_the_order(persistence, expected):
    series = wishart_series(1500, persistence)
    assert choose_lags(series, "bic") == expected
    assert choose_lags(series, "aic") >= expected


def test_the_rank_rule_is_the_papers():
    days = random_days(15, 70, bars=100)
    values = np.array([np.linalg.eigvalsh(dense(day))[::-1][:30] for day in days])
    rate = (np.sqrt(np.log(70) / 10) + np.log(70) / 70) ** 0.5
    expected = np.argmin((values / 70 + np.arange(1, 31) * 0.02 * values[:, -1:] * rate).sum(axis=0))
    assert rank_rule(history_of(days)) == expected == 3


def test_auto_takes_no_more_factors_than_the_window_can_fit():
    model = SvPoet(factors="auto", lags="auto")
    assert model.forecast(history_of(random_days(40, 70, bars=100))).factors == 3
    assert model.forecast(history_of(random_days(13, 70, bars=100))).factors == 1


def test_too_few_assets_fall_back_to_fewer_factors():
    forecast = SvPoet().forecast(history_of(random_days(30, 2)))
    assert (forecast.factors, forecast.fallbacks) == (1, ("too few assets for 3 factors",))
