import numpy as np
from numpy.testing import assert_allclose

from svito_dist.portfolio.trading import account, drift

HALVES = np.array([0.5, 0.5])
FAILED = np.full(2, np.nan)


def accounts(weights, returns, cost):
    """(turnover, cost, net return), each with days first."""
    days = zip(np.array(weights), np.array(returns), strict=True)
    return [np.array(column) for column in zip(*account(days, cost), strict=True)]


def test_three_days_worked_out():
    # Day 1: 50 and 50 become 60 and 45, so the book is 4/7 and 3/7, and the return is 5%.
    # Day 2: back to halves trades 1/14 of each. 50 and 50 become 45 and 55, a return of 0.
    # Day 3: from 0.45 and 0.55 to 1.25 and -0.25 trades 0.8 of each, and earns 1.25 x 2% - 0.25 x 4% = 1.5%.
    turnover, cost, net = accounts([HALVES, HALVES, [1.25, -0.25]], [[0.2, -0.1], [-0.1, 0.1], [0.02, 0.04]], 0.001)
    assert_allclose(turnover, [0, 1 / 7, 1.6])
    assert_allclose(cost, [0, 0.001 / 7, 0.0016])
    assert_allclose(net, [0.05, -0.001 / 7, 0.015 - 0.0016])


def test_buying_and_holding_trades_nothing_and_earns_what_the_shares_earn():
    returns = np.random.default_rng(0).normal(0, 0.02, (30, 4))
    weights = [np.array([0.7, 0.4, -0.3, 0.2])]
    for day in returns[:-1]:
        weights.append(drift(weights[-1], day))
    turnover, _, net = accounts(weights, returns, 0.01)
    assert_allclose(turnover, 0, atol=1e-14)
    assert_allclose(np.prod(1 + net), weights[0] @ np.prod(1 + returns, axis=0))


def test_the_book_drifts_through_a_failed_day():
    # 50 and 50 become 100 and 50, then 150 and 50: the last trade starts from 0.75 and 0.25.
    turnover, _, net = accounts([FAILED, HALVES, FAILED, HALVES], [[0.3, 0], [1, 0], [0.5, 0], [0, 0]], 0.01)
    assert_allclose(turnover, [np.nan, 0, 0, 0.5])
    assert_allclose(net, [np.nan, 0.5, 1 / 3, -0.005])


def test_a_halted_holding_bears_the_move_with_which_it_reopens():
    # The 50 in the first asset cannot be sold during the halt. The rest grows to 110, and the 50 then falls to 40.
    weights = [HALVES, [0, 1], [0, 1], [0, 1]]
    net = accounts(weights, [[np.nan, 0], [np.nan, 0.1], [-0.2, 0], [0.3, 0]], 0.0)[2]
    assert_allclose(net, [0, 0.1, -10 / 110, 0])


def test_stacked_portfolios_are_accounted_apart():
    generator = np.random.default_rng(1)
    weights = generator.dirichlet(np.ones(5), (6, 3, 2))
    weights[2, 1] = np.nan
    returns = generator.normal(0, 0.02, (6, 5))
    together = np.array(accounts(weights, returns, 0.002))
    for model, exposure in np.ndindex(3, 2):
        assert_allclose(together[:, :, model, exposure], accounts(weights[:, model, exposure], returns, 0.002))


def test_an_asset_without_a_price_earns_nothing_and_keeps_its_shares():
    returns = np.array([np.nan, 0.5])
    assert_allclose(drift(HALVES, returns), [0.4, 0.6])
    assert_allclose(accounts([HALVES], [returns], 0.0)[2], [0.25])


def test_a_ruined_portfolio_has_no_weights():
    assert np.isnan(drift(np.array([2.0, -1.0]), np.array([0.0, 1.5]))).all()
