import numpy as np
import pytest
from scipy import stats

from svito_dist.scoring.calibration import TAIL, calibrate, compound
from svito_dist.scoring.risk_tests import bias_band, bias_statistic, christoffersen, kupiec

COVARIANCE = 1e-5 * np.array([[4.0, 1.0, 0.5], [1.0, 2.0, -0.3], [0.5, -0.3, 1.0]])
WEIGHTS = np.array([0.7, 0.6, -0.3])
SIGMA = np.sqrt(WEIGHTS @ COVARIANCE @ WEIGHTS)


def daily_returns(n_days, repeats):
    return np.random.default_rng(1).multivariate_normal(np.zeros(3), COVARIANCE, (n_days, repeats)) @ WEIGHTS


def rejected(test, breaches, horizon):
    return np.mean([test(series, horizon) < 0.05 for series in breaches.T])


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_tests_reject_a_known_covariance_at_their_level_and_a_wrong_one_mostly(horizon):
    returns = compound(daily_returns(1000, 600), horizon)[:-horizon]
    volatility = SIGMA * np.sqrt(horizon)
    breaches = returns < stats.norm.ppf(TAIL) * volatility
    assert breaches.mean() == pytest.approx(TAIL, rel=0.08)
    low, high = bias_band(len(returns), horizon)
    bias = bias_statistic(returns, volatility)
    assert 0.03 < np.mean((bias < low) | (bias > high)) < 0.075
    for test in (kupiec, christoffersen):
        assert 0.025 < rejected(test, breaches, horizon) < 0.075
        assert rejected(test, 1.35 * returns[:, :50] < stats.norm.ppf(TAIL) * volatility, horizon) > 0.9


@pytest.mark.parametrize("horizon", [1, 5])
def test_calibrated_value_at_risk_passes_the_tests(horizon):
    daily = daily_returns(750, 100)
    bound = calibrate(np.full(daily.shape, SIGMA * np.sqrt(horizon) / 2), daily, horizon).value_at_risk
    breaches = (compound(daily, horizon) < -bound)[:-horizon]
    assert max(rejected(kupiec, breaches, horizon), rejected(christoffersen, breaches, horizon)) < 0.075


def test_kupiec_is_the_binomial_chance_of_a_count_as_unlikely():
    assert kupiec(np.arange(250) < 8) == pytest.approx(stats.binom.sf(7, 250, TAIL))
    assert kupiec(np.zeros(250, dtype=bool)) == pytest.approx(0.99**250 + stats.binom.sf(6, 250, TAIL))


def test_only_christoffersen_sees_breaches_that_come_together():
    together, apart = np.isin(np.arange(500), range(100, 105)), np.arange(500) % 100 == 50
    assert kupiec(together) == kupiec(apart) == pytest.approx(1)
    assert christoffersen(together) < 0.01 < 0.5 < christoffersen(apart)


def test_the_band_is_the_textbook_one_for_days_and_wider_for_weeks():
    assert bias_band(1000) == pytest.approx((1 - np.sqrt(2 / 1000), 1 + np.sqrt(2 / 1000)), abs=0.002)
    assert bias_band(1000, 5)[1] > 1.08
    assert bias_band(1, 21) == bias_band(1)


def test_a_few_days_are_not_tested():
    assert np.isnan([kupiec(np.ones(10, dtype=bool)), christoffersen(np.ones(40, dtype=bool), 21)]).all()
