from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from svito_dist.config.simulation import SimulateSettings
from svito_dist.covariance.repair import ensure_positive_definite
from svito_dist.estimation.factor_model import FactorModel, decaying
from svito_dist.estimation.intraday_factors import _Components
from svito_dist.history.day import Day
from svito_dist.history.window import history_of
from svito_dist.models.hybrid import Hybrid
from svito_dist.models.registry import MODELS
from svito_dist.simulation.observed import observed_log_prices
from tests.models.market import assert_close, dense, random_days, rolling, with_nights

PAST = 200


@cache
def market(n_assets=40, n_days=900, **frictions):
    """Days of the equity simulator, and their close-to-close returns."""
    settings = SimulateSettings(assets=n_assets, days=n_days, bars=26, seed=2, **frictions)
    prices = np.array(list(observed_log_prices(settings)))
    nights = np.vstack([np.full(n_assets, np.nan), prices[1:, 0] - prices[:-1, -1]])
    days = [
        Day(np.diff(day, axis=0), np.ones(26), np.ones(n_assets, bool), day[-1] - day[0], 26, overnight=night)
        for day, night in zip(prices, nights, strict=True)
    ]
    return days, prices[:, -1] - prices[:, 0] + nights


def forecast(days, model=None, **options):
    return (model or Hybrid()).forecast(history_of(days, **{"period": "close-to-close"} | options))


def least_risky(matrix):
    weights = np.linalg.solve(matrix, np.ones(len(matrix)))
    return weights / weights.sum()


def as_matrix(model):
    return model.loadings @ model.loadings.T + np.diag(model.specific)


@cache
def record(name, **frictions):
    """Over later days: equal weights' ratio of realized to predicted risk, and the least risky portfolio's risk."""
    days, returns = market(**frictions)
    ratios, outcomes = [], []
    for origin in range(PAST, len(days), 50):
        matrix, later = forecast(days[origin - PAST : origin], MODELS[name]()).matrix(), returns[origin : origin + 50]
        ratios.append(later[:20].mean(axis=1) ** 2 / matrix.mean())
        outcomes.append(later @ least_risky(matrix))
    return np.sqrt(np.mean(ratios)), np.std(outcomes)


@pytest.mark.parametrize("frictions", [{"lag": 45}, {"lag": 45, "price_limit": 0.03}])
def test_it_sees_the_risk_that_intraday_covariance_misses_when_prices_are_slow(frictions):
    intraday, ours = record("sv-poet-dynamic", **frictions), record("hybrid", **frictions)
    assert intraday[0] > 1.7
    assert 0.8 < ours[0] < 1.25
    assert ours[1] < 0.97 * intraday[1]


def test_where_prices_are_quick_it_is_unbiased_and_safer_than_daily_returns_alone():
    bias, risk = record("hybrid")
    assert 0.85 < bias < 1.2
    assert risk < 0.97 * record("nonlinear-shrinkage")[1]


def test_past_returns_give_the_weight_to_the_part_that_is_right():
    days = market()[0][:PAST]
    # Each asset is given another's intraday matrix, so that only the daily returns tell the truth.
    misleading = [replace(day, root=np.roll(day.root, 1, axis=1)) for day in days]
    assert forecast(days).fit.intraday_share > 0.6
    assert forecast(misleading).fit.intraday_share < 0.25


def test_the_forecast_is_the_stated_mix_as_uncorrelated_factors():
    found = forecast(market()[0][:80], Hybrid(intraday_share=0.3))
    intraday, daily = as_matrix(found.fit.intraday), as_matrix(found.fit.daily)
    daily *= np.exp(np.log(intraday.diagonal() / daily.diagonal()).mean())
    assert_close(found.matrix(), 0.3 * intraday + 0.7 * daily)
    assert_close(found.loadings.T @ found.loadings / 40, np.eye(found.factors), 1e-6)
    assert (found.loadings[:, 0] > 0).all()
    assert_close(found.fit.daily.least_risky(), least_risky(daily))


@pytest.mark.parametrize(("n_assets", "tolerance"), [(12, 1e-9), (80, 0.01), (300, 0.01)])
def test_the_components_are_those_of_the_dense_mean_correlation(monkeypatch, n_assets, tolerance):
    monkeypatch.setattr("svito_dist.estimation.intraday_factors._LARGE_MARKET", 200)
    days = with_nights(random_days(60, n_assets))
    past = history_of(days, period="close-to-close").observed
    nights = np.nan_to_num(past.overnight)
    matrices = np.array([dense(day) + np.outer(night, night) / 2 for day, night in zip(days, nights, strict=True)])
    scales = np.einsum("kii->ki", matrices) ** -0.5
    daily, weights = matrices * scales[:, :, None] * scales[:, None, :], decaying(60, 40)
    values, vectors = np.linalg.eigh(np.tensordot(weights, daily, 1))

    start = np.linalg.qr(np.random.default_rng(0).standard_normal((n_assets, 30)))[0]
    found = _Components.of(past.intraday(), past.intraday().variances, nights, start)
    np.testing.assert_allclose(found.values[:3], values[:-4:-1], rtol=tolerance)
    np.testing.assert_allclose(np.abs(np.sum(found.slopes()[:, :3] * vectors[:, :-4:-1], axis=0)), 1, atol=tolerance)

    weights[-2::-4] = 0
    product = np.tensordot(weights, daily, 1) @ found.portfolios
    assert_close(found.slopes(without=1), product @ np.linalg.inv(found.portfolios.T @ product) / found.values, 1e-7)


@pytest.mark.parametrize("n_assets", [1, 2, 3, 10])
@pytest.mark.parametrize("correlation", [-0.08, 0.0, 0.7, 0.99])
def test_a_tiny_universe_gets_its_true_matrix(n_assets, correlation):
    deviations = 0.01 * np.geomspace(1, 4, n_assets)
    truth = correlation + (1 - correlation) * np.eye(n_assets)
    roots = np.random.default_rng(0).multivariate_normal(np.zeros(n_assets), truth / 78, (250, 78)) * deviations
    days = [Day(root, np.ones(78), np.ones(n_assets, bool), root.sum(axis=0), 78) for root in roots]
    matrix = forecast(days, period="open-to-close").matrix()
    found = np.sqrt(matrix.diagonal())
    np.testing.assert_allclose(found, deviations, rtol=0.2)
    np.testing.assert_allclose(matrix / np.outer(found, found), truth, atol=0.15 * (1 - correlation**2) + 0.004)


@pytest.mark.parametrize("size", [0.4, 3])
def test_risk_reverts_to_its_usual_level_over_the_horizon(size):
    days = market()[0][:PAST]
    unusual = [
        replace(day, root=day.root * size, open_to_close=day.open_to_close * size, overnight=day.overnight * size)
        for day in days[-4:]
    ]
    usual = forecast(days).matrix().trace()
    day, week, month = (forecast(days[:-4] + unusual, horizon=h).matrix().trace() / usual for h in (1, 5, 21))
    assert abs(np.log(month)) < abs(np.log(week)) < abs(np.log(day))
    assert 0.4 < np.log(day) / np.log(size**2) < 1.1


def test_neither_the_order_of_assets_nor_their_neighbours_in_the_buffer_matter():
    days = market(70, 60)[0]
    buffer, window = rolling(days, cached_days=3, period="close-to-close")
    for _ in days:
        buffer.advance()
    assets = np.arange(5, 65)
    found = Hybrid().forecast(window.history(assets)).matrix()
    order = assets[::-1]
    alone = [
        Day(
            day.root[:, order],
            day.sign,
            day.traded[order],
            day.open_to_close[order],
            26,
            overnight=day.overnight[order],
        )
        for day in days
    ]
    assert_close(found, forecast(alone).matrix()[::-1, ::-1], 1e-8)


def changed(days, asset, which, scale):
    def change(day):
        factors = np.where(np.arange(len(day.traded)) == asset, scale, 1)
        kept = day.traded & np.isfinite(factors)
        inside, night = day.open_to_close * factors, day.overnight * factors
        return replace(day, root=np.nan_to_num(day.root * factors), traded=kept, open_to_close=inside, overnight=night)

    return [change(day) if index in which else day for index, day in enumerate(days)]


def test_a_late_listing_keeps_its_variance_and_its_slope_on_the_market():
    days = market()[0][:PAST]
    whole, late = (forecast(each).matrix() for each in (days, changed(days, 0, range(PAST - 25), np.nan)))
    np.testing.assert_allclose([late[0, 0], late[0, 1:].mean()], [whole[0, 0], whole[0, 1:].mean()], rtol=0.3)


def test_a_quiet_asset_draws_the_whole_portfolio_only_if_it_has_a_long_record():
    quiet = changed(market()[0][:PAST], 0, range(PAST), 0.01)
    old, young = (
        least_risky(forecast(days).matrix())[0] for days in (quiet, changed(quiet, 0, range(PAST - 50), np.nan))
    )
    assert old > 0.9
    assert young < 0.5


@pytest.mark.parametrize(("which", "scale"), [(range(PAST - 30, PAST), 0.0), ([PAST - 20], 500.0)])
def test_a_frozen_price_or_a_relaunch_leaves_the_portfolio_sane(which, scale):
    days = market()[0][:PAST]
    before, after = (least_risky(forecast(each).matrix()) for each in (days, changed(days, 0, which, scale)))
    assert abs(after[0]) < 0.1
    assert np.abs(after - before).sum() < 0.2 * np.abs(before).sum()


def test_imported_matrices_are_scaled_to_their_close_to_close_returns():
    days, returns = (each[:PAST] for each in market())
    unknown = np.full(40, np.nan)
    imported = [
        replace(day, overnight=None, open_to_close=unknown, close_to_close=whole)
        for day, whole in zip(days, returns, strict=True)
    ]
    found, built, inside = (
        each.matrix().trace() for each in (forecast(imported), forecast(days), forecast(days, period="open-to-close"))
    )
    assert found == pytest.approx(built, rel=0.12)
    assert found > 1.2 * inside


def test_signed_roots_and_days_without_any_price_need_no_repair():
    traded = np.ones((50, 12), bool)
    traded[[10, 48, 49]] = False
    past = history_of(with_nights(random_days(50, traded=traded, signed=True)), period="close-to-close")
    with np.errstate(all="raise", under="ignore"):
        assert not ensure_positive_definite(Hybrid().forecast(past), Hybrid().typical_variances(past)).repairs


def test_from_correlations_keeps_the_variances_and_a_specific_part():
    model = FactorModel.from_correlations(np.array([[0.6, 0.0], [1.0, 1.0]]), np.array([4.0, 9.0]), 0.9)
    np.testing.assert_allclose(as_matrix(model).diagonal(), [4, 9])
    np.testing.assert_allclose(model.specific, [4 * 0.64, 0.9])
