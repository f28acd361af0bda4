from dataclasses import replace

import numpy as np
import pytest

from svito_dist.estimation import har
from svito_dist.estimation.dynamics import Dynamics, unvech, vech
from svito_dist.estimation.factor_garch import fit_garch
from svito_dist.history.day import with_night
from svito_dist.history.window import history_of
from svito_dist.models.registry import MODELS
from svito_dist.models.sv_poet import SvPoet, SvPoetLse
from tests.models.market import assert_close, random_days, with_nights

DYNAMIC = ["sv-poet", "sv-poet-lse", "factor-garch-ito", "aggregated-garch-ito", "har-drd", "sv-poet-dynamic", "blend"]
FLAT = ["poet", "previous", "mean", "ewma", "ledoit-wolf"]


def test_sv_poet_averages_its_autoregression_over_the_horizon():
    found = SvPoet(factors=2, lags=2).forecast(history_of(random_days(80), horizon=7))
    dynamics, series = found.fit.dynamics, list(vech(found.fit.factor_covariances))
    for _ in range(7):
        series.append(dynamics.beta0 + dynamics.betas[0] @ series[-1] + dynamics.betas[1] @ series[-2])
    assert_close(found.factor_covariance, unvech(np.mean(series[-7:], axis=0)))
    assert not found.fallbacks


def test_a_fit_that_would_explode_is_damped_and_says_so():
    past = np.array([1.0, 1.0, 4.0])[:, None, None]
    explosive = Dynamics(np.zeros(1), np.full((1, 1, 1), 1.5), 0.0, True)
    assert explosive.next_covariance(past) == 6
    assert explosive.next_covariance(past, 21) == pytest.approx(np.mean(2 + 4 * 0.98 ** np.arange(21)))
    days = [replace(day, root=random_days(1)[0].root * 1.2**index) for index, day in enumerate(random_days(12))]
    assert "damped" in SvPoetLse(factors=1).forecast(history_of(days, horizon=5)).fallbacks[0]
    assert not SvPoetLse(factors=1).forecast(history_of(days)).fallbacks


def test_garch_averages_its_recursion_over_the_horizon():
    rng = np.random.default_rng(0)
    variances = np.exp(np.sin(np.arange(150)[:, None] / [9, 5]))
    squares = 1.4 * np.roll(variances, -1, axis=0) * rng.chisquare(8, variances.shape) / 8
    fit = fit_garch(variances, squares)
    path, ratio = [fit.next_variances], squares.mean(axis=0) / variances.mean(axis=0)
    for _ in range(9):
        path.append(fit.omega + fit.gamma * path[-1] + fit.shock_weights @ (ratio * path[-1]))
    assert fit.shock_weights.max() > 0.1
    assert_close(fit.mean_variances(10), np.mean(path, axis=0))


def test_the_har_slopes_ahead_are_those_of_its_iteration():
    slopes, series = np.array([0.3, 0.35, 0.2]), [*[0.5] * 17, *[-1.0] * 4, 2.0]
    today = [np.mean(series[-days:]) for days in har.HORIZONS]
    for _ in range(30):
        series.append(slopes @ [np.mean(series[-days:]) for days in har.HORIZONS])
    assert_close(har.slopes_ahead(slopes, 30)[0] @ today, series[22:])


def test_the_har_forecast_of_a_month_is_unbiased_from_high_and_from_low():
    rng = np.random.default_rng(0)
    level = np.zeros((621, 400))
    for day in range(1, len(level)):
        level[day] = 0.93 * level[day - 1] + 0.2 * rng.standard_normal(400)
    past = np.exp(level + 0.5 * rng.standard_normal(level.shape))[:600]
    steps = np.arange(1, 22)[:, None]
    true = np.exp(0.93**steps * level[599] + 0.02 * (1 - 0.93 ** (2 * steps)) / (1 - 0.93**2) + 0.125).mean(axis=0)
    month, day = har.forecast_variances(past, horizon=21), har.forecast_variances(past)
    for group in np.array_split(np.argsort(day), 4):
        assert month[group].mean() == pytest.approx(true[group].mean(), rel=0.07)
    assert day[group].mean() > 1.15 * true[group].mean()


@pytest.mark.parametrize("name", DYNAMIC + FLAT)
def test_risk_after_a_storm_falls_over_the_horizon_unless_the_model_is_flat(name):
    storm = np.exp(np.maximum(np.sin(np.arange(90) * 2 * np.pi / 27.4), 0))
    calm, signs = random_days(1, bars=60)[0], np.random.default_rng(0).choice([-1, 1], 90)
    days = [
        replace(calm, root=calm.root * size, open_to_close=calm.open_to_close * size * sign)
        for size, sign in zip(storm, signs, strict=True)
    ]
    day, month = (MODELS[name]().forecast(history_of(days, horizon=horizon)).matrix() for horizon in (1, 21))
    assert month.sum() < 0.95 * day.sum() if name in DYNAMIC else np.array_equal(month, day)


@pytest.mark.parametrize("name", DYNAMIC + FLAT)
def test_close_to_close_is_the_same_model_on_days_that_hold_their_night(name):
    days = with_nights(random_days(30))
    whole = [replace(with_night(day), open_to_close=day.open_to_close + np.nan_to_num(day.overnight)) for day in days]
    found = MODELS[name]().forecast(history_of(days, period="close-to-close", horizon=5))
    assert_close(found.matrix(), MODELS[name]().forecast(history_of(whole, horizon=5)).matrix(), 1e-6)


@pytest.mark.parametrize("name", DYNAMIC + FLAT)
def test_a_last_day_on_which_nothing_was_seen_is_not_a_day_without_risk(name):
    traded = np.ones((41, 12), bool)
    traded[-1] = False
    days = with_nights(random_days(41, traded=traded))
    before, after = (
        MODELS[name]().forecast(history_of(past, period="close-to-close")).matrix() for past in (days[:-1], days)
    )
    assert 0.7 < after.trace() / before.trace() < 1.4


def test_a_crash_on_the_last_days_does_not_explode_over_a_month():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        logs = np.zeros((40, 200)[seed % 2])
        for day in range(1, len(logs)):
            logs[day] = 0.9 * logs[day - 1] + 0.15 * rng.normal()
        variances = np.exp(logs + 0.3 * rng.normal(size=len(logs)))[:, None]
        variances[-4:] *= 9
        assert har.forecast_variances(variances, horizon=21) < 4 * har.forecast_variances(variances)
