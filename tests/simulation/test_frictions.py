import numpy as np
import pytest

from svito_dist import simulate
from svito_dist.config.simulation import SimulateSettings
from svito_dist.errors import SettingsError
from svito_dist.simulation.frictions import lagged, limited
from svito_dist.simulation.observed import observed_log_prices


def prices(start=0, **options):
    settings = SimulateSettings(**{"assets": 20, "bars": 26, "days": 150} | options)
    return np.array(list(observed_log_prices(settings, start)))


def test_a_lagged_price_takes_in_half_of_the_news_in_its_half_life():
    path = lagged(np.ones((8, 2)), np.zeros(2), np.array([1.0, 4.0]))
    np.testing.assert_allclose(path[[0, 1, 3, 7], [0, 0, 1, 1]], [0.5, 0.75, 0.5, 0.75])


def test_a_move_beyond_the_limit_is_completed_on_later_days():
    closes = [np.zeros(1)]
    for _ in range(4):
        closes.append(limited(np.log([[0.75]]), closes[-1], 0.1)[-1])
    np.testing.assert_allclose(np.exp(closes).ravel(), [1, 0.9, 0.81, 0.75, 0.75])


def test_no_price_passes_the_limit_and_many_reach_it():
    days = prices(price_limit=0.02, lag=10, noise=0.002)
    moves = np.abs(np.expm1(days[1:] - days[:-1, -1:]))
    assert moves.max() < 0.02 + 1e-12
    assert (moves[:, -1] > 0.02 - 1e-12).mean() > 0.1


@pytest.mark.parametrize(("options", "low", "high"), [({}, 0.75, 1.25), ({"lag": 45}, 2.5, 20)])
def test_a_lag_makes_realized_variance_understate_the_risk_of_daily_returns(options, low, high):
    steps = np.diff(prices(**options).mean(axis=2).ravel())[26:].reshape(-1, 27)
    assert low < np.sum(steps.sum(axis=1) ** 2) / np.sum(steps**2) < high


def test_a_limit_makes_daily_returns_understate_the_risk_of_a_week():
    def ratio(**options):
        closes = prices(**options)[:, -1]
        return np.mean((closes[5:] - closes[:-5]) ** 2) / np.mean(np.diff(closes, axis=0) ** 2) / 5

    assert ratio() < 1.15 < 1.5 < ratio(price_limit=0.015)


def test_a_task_that_starts_later_finds_the_same_prices():
    options = {"days": 12, "lag": 60, "price_limit": 0.02, "missing": 0.3, "churn": 0.4}
    np.testing.assert_array_equal(prices(7, **options), prices(**options)[7:])


def test_the_papers_market_refuses_frictions(tmp_path):
    with pytest.raises(SettingsError, match="no lag and no price limit"):
        simulate(tmp_path, market="paper", lag=5)
