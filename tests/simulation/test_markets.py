from itertools import islice

import numpy as np
import pytest

from svito_dist.config.simulation import SimulateSettings
from svito_dist.simulation.equity import EquityMarket
from svito_dist.simulation.observed import observed_log_prices
from svito_dist.simulation.paper_market import PaperMarket


def whitened_covariance(days, truths):
    """The mean of the days' realized covariances, each in the units of its true matrix: near the identity."""
    white = [
        np.linalg.solve(np.linalg.cholesky(truth), np.diff(day.log_prices, axis=0).T)
        for day, truth in zip(days, truths, strict=True)
    ]
    return np.mean([returns @ returns.T for returns in white], axis=0)


def test_equity_returns_have_the_stated_covariance():
    market = EquityMarket(14, 50, (0,))
    days = list(islice(market.days(), 400))
    truths = [
        market.loadings * day.factor_volatility**2 @ market.loadings.T + np.diag(day.own_volatility**2) for day in days
    ]
    np.testing.assert_allclose(whitened_covariance(days, truths), np.eye(14), atol=0.04)


def test_paper_returns_have_the_stated_covariance():
    market = PaperMarket(10, 50, (0,))
    days = list(islice(market.days(), 400))
    truths = [market.covariance(day.factor_covariance) for day in days]
    np.testing.assert_allclose(whitened_covariance(days, truths), np.eye(10), atol=0.04)
    np.testing.assert_allclose(market.loadings.T @ market.loadings, 10 * np.eye(3), atol=1e-12)
    assert market.covariance(np.zeros((3, 3)))[2, :4] == pytest.approx([0.025, 0.05, 0.1, 0.05])
    np.testing.assert_allclose(days[7].log_prices[-1], days[8].log_prices[0], atol=1e-12)


def test_equity_volatility_persists_and_nights_are_quieter_than_days():
    days = list(islice(EquityMarket(12, 2, (1,)).days(), 2000))
    for series in ([day.factor_volatility[0] for day in days], [day.own_volatility[5] for day in days]):
        level = np.log(series)
        assert np.corrcoef(level[5:], level[:-5])[0, 1] > 0.5
    opens, closes = (np.array([day.log_prices[row] for day in days]) for row in (0, -1))
    assert (opens[1:] - closes[:-1]).std() / (closes - opens).std() == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("market", ["equity", "paper"])
def test_a_day_does_not_depend_on_where_the_run_starts_or_ends(market):
    values = {"market": market, "assets": 8, "bars": 10, "missing": 0.1}
    whole = list(observed_log_prices(SimulateSettings(days=9, **values)))
    np.testing.assert_array_equal(list(observed_log_prices(SimulateSettings(days=6, **values), start=4)), whole[4:6])


def test_noise_and_missing_trades_come_at_their_rates():
    values = {"market": "paper", "assets": 100, "days": 1}
    (clean,) = observed_log_prices(SimulateSettings(noise=0, **values))
    (seen,) = observed_log_prices(SimulateSettings(missing=0.3, **values))
    assert np.isnan(seen).mean() == pytest.approx(0.3, abs=0.01)
    assert np.nanstd(seen - clean) == pytest.approx(0.005, rel=0.02)


def test_churn_lists_and_delists_that_share_once_each():
    days = observed_log_prices(SimulateSettings(assets=100, days=30, bars=2, churn=0.1))
    changes = np.diff([np.isfinite(day).any(axis=0).astype(int) for day in days], axis=0)
    assert (changes == 1).sum() == (changes == -1).sum() == 5
    assert np.abs(changes).sum(axis=0).max() == 1
