import numpy as np
import pytest

from svito_dist.cube.overnight import Overnights


def last_night(move, *, ordinary=0.008, market=0.0):
    """Whether each of 20 assets is flagged when, after 40 ordinary nights, the first one's price is multiplied."""
    moves = np.random.default_rng(0).normal(0, ordinary, (41, 20))
    moves[-1] = market
    moves[-1, 0] += np.log(move)
    overnights = Overnights(20)
    flags = np.array([overnights.advance(np.ones(20, bool), price, price)[1] for price in moves.cumsum(axis=0)])
    assert not flags[:, 1:].any()
    return flags[-1, 0]


@pytest.mark.parametrize("move", [1 / 2, 1.03 / 2, 2 / 3, 0.99 * 2 / 3, 1 / 4, 0.95 / 10, 2, 5, 5.2, 20])
def test_splits_are_flagged(move):
    assert last_night(move)


@pytest.mark.parametrize("move", [0.9, 0.75, 0.7, 0.6, 0.56, 0.45, 1.3, 1.5, 1.75])
def test_real_moves_are_not(move):
    assert not last_night(move)


def test_a_split_shows_through_a_crash_but_not_through_habitual_wildness():
    assert last_night(1 / 2, market=-0.1)
    assert not last_night(0.7, market=-0.005)
    assert not last_night(2 / 3, ordinary=0.1)


def test_the_overnight_return_runs_from_the_last_traded_close():
    overnights = Overnights(2)
    days = [([True], [1.0], [1.1]), ([False, True], [7.0, 2.0], [7.0, 2.1]), ([True, True], [1.15, 2.0], [1.0, 1.0])]
    returns = [overnights.advance(*map(np.array, day))[0] for day in days]
    np.testing.assert_allclose(np.concatenate(returns), [np.nan, np.nan, np.nan, 0.05, -0.1])
