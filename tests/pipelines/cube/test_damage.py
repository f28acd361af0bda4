import numpy as np
import pandas as pd
import pytest

from svito_dist.backtesting import market
from svito_dist.cube.reader import CubeReader
from svito_dist.pipelines.cube.build import build_cube
from svito_dist.portfolio.trading import account
from tests.pipelines.cube import damage
from tests.pipelines.cube.damage import BARS, HOURS, PARTIAL, clean_prices, frame


@pytest.fixture
def built(tmp_path):
    def build(prices, name="cube", **settings):
        build_cube(frame(prices), tmp_path / name, **{"hours": HOURS, "dense": False, **settings})
        return CubeReader.open(tmp_path / name)

    return build


def true_returns(prices):
    return prices[1:, -1] / prices[:-1, -1] - 1


def booked(cube):
    return np.array([market.holding_returns(cube, day) for day in range(1, len(cube.days))])


@pytest.mark.parametrize("seed", range(2))
def test_partly_seen_days_are_marked_and_named_and_no_others(built, caplog, seed):
    prices = clean_prices(seed, 14, 16)
    for asset, spoil in enumerate(PARTIAL):
        spoil(prices[:, :, asset], 11)
    cube = built(prices)
    expected = np.zeros((14, 16), bool)
    expected[11:, : len(PARTIAL)] = expected[2:, PARTIAL.index(damage.other_hours)] = True
    np.testing.assert_array_equal(cube.read_variable("partial")[2:], expected[2:])
    np.testing.assert_array_equal(market.observed(cube, 14)[0][2:], ~expected[2:])
    np.testing.assert_allclose(cube.read_variable("coverage")[-1, :4], [4 / BARS, 5 / BARS, 1, 1])
    assert "S06 on" in caplog.text
    assert not market.is_partial(cube)

    day = market.model_day(cube, 13)
    assert not day.root[:, ~day.traded].any()
    assert day.close_to_close[PARTIAL.index(damage.locked)] == pytest.approx(np.log(0.9))
    shorter = built(prices[:12], "shorter")
    assert market.day_tokens(shorter) == market.day_tokens(cube)[:12]
    assert market.day_tokens(cube)[-1] != cube.digests[-1]


def test_stocks_that_trade_a_few_times_a_day_stay_usable(built):
    prices, random = clean_prices(3, 40, 30), np.random.default_rng(3)
    prices[random.random(prices.shape) > np.linspace(0.12, 1, 30)] = np.nan
    cube = built(prices)
    marked = cube.read_variable("partial").sum(axis=0) / cube.read_variable("traded").sum(axis=0)
    assert marked.max() <= 0.15
    assert marked.mean() <= 0.02


@pytest.mark.parametrize(("hours", "seen"), [(HOURS, 8), (HOURS, BARS - 1), (None, 8)])
@pytest.mark.parametrize("n_assets", [1, 5])
def test_an_unfinished_last_day_is_known_until_it_is_finished(built, caplog, hours, seen, n_assets):
    prices = clean_prices(4, 8, n_assets)
    cut = prices.copy()
    cut[-1, seen:] = np.nan
    cube = built(cut, hours=hours)
    assert market.is_partial(cube)
    assert not market.holder_day(cube, -1).stuck.any()
    assert "The last day is one of them" in caplog.text
    cube = built(prices, hours=hours)
    assert not market.is_partial(cube)
    assert market.day_tokens(cube) == cube.digests


def test_jumps_of_any_ratio_are_named_and_only_plain_ones_are_left_out(built, caplog):
    prices = clean_prices(5, 8, 5)
    clean, expected = built(prices, "clean"), true_returns(prices)
    for asset, spoil in enumerate(damage.JUMPS):
        spoil(prices[:, :, asset], 5)
    prices[5:, :, 3] *= np.minimum(np.arange(3 * (BARS + 1)), 20).reshape(3, -1) ** 2.0 * -0.00249 + 1  # a crash
    cube = built(prices)
    guesses = {(guess.asset, guess.kind) for day in range(8) for guess in market.holder_day(cube, day).guesses}
    assert guesses == {(0, "unit_change"), (1, "suspected_split"), (2, "jump"), (3, "jump")}
    assert np.argwhere(cube.read_variable("partial")).tolist() == [[5, 2]]
    for text in ("S00 /100 on 2024-01-08", "S01 x3", "S02 /4", "S03 /2"):
        assert text in caplog.text
    np.testing.assert_allclose(
        cube.read_day(5).root[:, 0] ** 2 @ cube.read_day(5).sign, clean.read_day(5).variances()[0]
    )
    np.testing.assert_allclose(booked(cube)[:, 0], expected[:, 0])
    np.testing.assert_allclose(booked(cube)[4, 1], np.expm1(clean.read_day(5).open_to_close[1]))
    np.testing.assert_allclose(booked(cube)[:, 3], true_returns(prices)[:, 3])


@pytest.mark.parametrize("tick", [0.0, 0.01])
@pytest.mark.parametrize("falls", [4, 7, 10])
def test_a_holder_bears_a_fall_over_locked_days(built, tick, falls):
    prices = clean_prices(6, 6 + falls, 3)
    last = prices[5, -1, 0]
    prices[-1, :, 0] *= last * 0.9**falls / prices[-1, 0, 0]
    prices[6:-1, :, 0] = last * 0.9 ** np.arange(1, falls)[:, None]
    prices[6:-1, 7, 0] += tick
    cube = built(prices)
    assert not cube.read_variable("suspected_split").any()
    # All is in the first asset, and its sale is ordered after the first locked day.
    days = [
        (np.array([day == 6, 0.0, 0.0]), market.holding_returns(cube, day), market.holder_day(cube, day).stuck)
        for day in range(6, 6 + falls)
    ]
    lost = sum(day.net_return for day in account(days, 0.0))
    assert lost == pytest.approx(prices[-1, -1, 0] / last - 1, abs=0.1 * tick / 0.01 + 1e-9)


def test_actions_give_the_holder_his_return_and_end_the_guessing(built, caplog):
    prices = clean_prices(7, 8, 6)
    prices[4:, :, 2] /= 2  # real
    expected = true_returns(prices)
    prices[4:, :, 0] /= 1.25
    prices[4:, :, 1] -= 2
    prices[4:, :, 4] /= 2
    expected[3:, 1] = true_returns(prices)[3:, 1] + [2 / prices[3, -1, 1], 0, 0, 0]
    rows = [("S00", 1.25, 0), ("S01", 1, 2), ("S02", 1, 0), ("S03", 10, 0), ("s05", 2, 0)]
    actions = pd.DataFrame(rows, columns=["asset", "split", "dividend"]).assign(date="2024-01-05")
    before = built(prices).digests
    cube = built(prices, actions=actions)
    np.testing.assert_allclose(booked(cube)[:, :4], expected[:, :4], atol=1e-12)
    assert np.argwhere(cube.read_variable("suspected_split")).tolist() == [[4, 4]]
    assert [old != new for old, new in zip(before, cube.digests, strict=True)] == [day == 4 for day in range(8)]
    assert "Recomputing" not in caplog.text
    for text in (
        "were not applied: 1 (S03 on 2024-01-05)",
        "match no asset of the cube: 1 (s05)",
        "returns: 1 (S02 /2",
    ):
        assert text in caplog.text


@pytest.mark.parametrize("hours", [HOURS, None])
def test_a_few_assets_that_trade_for_longer_make_no_day_partial(built, hours):
    prices = clean_prices(8, 12, 5)
    prices[:, 18:, 1:] = prices[9, 18:] = np.nan
    marked = built(prices, hours=hours).read_variable("partial")
    assert not np.delete(marked, 9, axis=0).any()
    assert hours or not marked[9, 1:].any()
