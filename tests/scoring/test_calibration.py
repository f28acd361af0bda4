import numpy as np
import pytest
from scipy import stats

from svito_dist.scoring.calibration import TAIL, calibrate, compound

SIGMA = 0.01


def heavy_tailed(seed, *shape):
    return SIGMA * np.sqrt(0.6) * np.random.default_rng(seed).standard_t(5, shape)


def calibrated(returns, horizon=1):
    return calibrate(np.full(returns.shape, SIGMA * np.sqrt(horizon)), returns, horizon)


def test_returns_compound_forward_from_each_day():
    np.testing.assert_allclose(compound(np.array([0.1, -0.5, 0.2, np.nan]), 2), [-0.45, -0.4, np.nan, np.nan])
    assert np.isnan(compound(np.zeros(3), 5)).all()


@pytest.mark.parametrize("horizon", [1, 5])
def test_a_day_uses_only_the_periods_that_ended_before_it(horizon):
    returns = heavy_tailed(0, 60, 2, 3)
    changed = returns.copy()
    changed[40:] *= 7
    first, second = calibrated(returns, horizon), calibrated(changed, horizon)
    shorter = calibrated(np.concatenate([returns[:40], np.full((1, 2, 3), np.nan)]), horizon)
    for name in ["volatility", "value_at_risk", "expected_shortfall"]:
        np.testing.assert_array_equal(getattr(first, name)[:41], getattr(second, name)[:41])
        np.testing.assert_array_equal(getattr(first, name)[:41], getattr(shorter, name))
        assert (getattr(first, name)[41] != getattr(second, name)[41]).all()
    np.testing.assert_array_equal(first.volatility[:horizon], SIGMA * np.sqrt(horizon))


def test_gaps_teach_nothing_and_leave_no_forecast_missing():
    returns, raw = heavy_tailed(1, 50), np.full(50, SIGMA)
    returns[10:20], raw[30], raw[31] = np.nan, np.nan, 0.0
    found = calibrate(raw, returns)
    assert np.flatnonzero(np.isnan(found.expected_shortfall)).tolist() == [30]
    assert found.volatility[10] == found.volatility[20]
    assert calibrate(raw[:0], returns[:0], 5).volatility.shape == (0,)


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("tails", ["normal", "heavy"])
def test_value_at_risk_is_breached_at_its_level(horizon, tails):
    shape = (2000, 60)
    returns = heavy_tailed(2, *shape) if tails == "heavy" else np.random.default_rng(2).normal(0, SIGMA, shape)
    found, outcomes = calibrated(2 * returns, horizon), compound(2 * returns, horizon)
    breached = outcomes < -found.value_at_risk
    assert breached.mean() == pytest.approx(TAIL, rel=0.3)
    assert (-outcomes / found.expected_shortfall)[breached].mean() == pytest.approx(1, abs=0.08)
    assert np.nanmean((outcomes / found.volatility) ** 2) ** 0.5 == pytest.approx(1, abs=0.05)


def test_the_tails_are_those_of_the_distribution_that_drew_the_returns():
    found = calibrated(heavy_tailed(3, 1500, 20))
    student = stats.t(5, scale=np.sqrt(0.6))
    shortfall = -student.expect(ub=student.ppf(TAIL)) / TAIL
    assert np.median(found.value_at_risk[-1] / found.volatility[-1]) == pytest.approx(-student.ppf(TAIL), rel=0.02)
    assert np.median(found.expected_shortfall[-1] / found.volatility[-1]) == pytest.approx(shortfall, rel=0.04)


@pytest.mark.parametrize("horizon", [1, 21])
def test_a_raw_forecast_three_times_too_low_is_corrected_within_weeks(horizon):
    assert np.median(calibrated(3 * heavy_tailed(4, 26, 100), horizon).volatility[-1]) > 2.5 * SIGMA * np.sqrt(horizon)


def test_one_wild_day_is_forgotten_within_a_quarter():
    returns = heavy_tailed(5, 160, 100)
    returns[99] = -0.8
    assert np.median(calibrated(returns).volatility[-1]) < 1.1 * SIGMA


def test_prices_that_adjust_slowly_raise_the_risk_of_a_week():
    shocks = heavy_tailed(6, 501, 50)
    lagging = (shocks[1:] + shocks[:-1]) / np.sqrt(2)
    assert np.median(calibrated(lagging, 5).volatility[-1]) == pytest.approx(3 * SIGMA, rel=0.06)
