import numpy as np
import pytest

from svito_dist.prices.cleaning import TwoSeriesError
from svito_dist.prices.rows import CORRECTED, IRREGULAR, Rows, Style
from svito_dist.prices.spikes import outliers, tick_size
from tests.prices.days import drops, rows_of, sampled, walk


def bars(closes, first_open=100.0, keep=slice(None)):
    opens = np.r_[first_open, closes[:-1]]
    return rows_of(np.arange(len(closes)), closes, style=Style.START_BAR, opens=opens)[keep]


def test_clean_bars_pass_unchanged():
    closes = walk(390, volatility=0.02)
    day = sampled(bars(closes))
    assert drops(day) == {}
    np.testing.assert_array_equal(day.returns[:, 0], np.diff(np.log(np.r_[100.0, closes])))


@pytest.mark.parametrize("factor", [100, 0.01, 5])
@pytest.mark.parametrize("where", [[0], [1], [200], [388], [389], [0, 1, 2], [387, 388, 389], [0, 3], range(50, 70)])
def test_absurd_prices_are_dropped_wherever_they_are(where, factor):
    clean, where = bars(walk(390)), list(where)
    scale = np.where(np.isin(np.arange(390), where), factor, 1)
    day = sampled(rows_of(np.arange(390), clean.price * scale, style=Style.START_BAR, opens=clean.open * scale))
    assert drops(day) == {"spike": len(where)}
    np.testing.assert_allclose(day.returns, sampled(clean[scale == 1]).returns, atol=1e-15)


def test_an_absurd_open_or_first_close_alone_does_not_enter_the_returns():
    closes = walk(390)
    assert drops(sampled(bars(closes, first_open=10_000))) == {"spike": 1}
    assert np.abs(sampled(bars(closes, first_open=10_000)).returns).max() < 0.01
    # The next bar opens where the bad one closed.
    closes[0] *= 100
    assert np.abs(sampled(bars(closes)).returns).max() < 0.01


@pytest.mark.parametrize("where", [[0], [100], [100, 101, 102], [100, 102]])
@pytest.mark.parametrize("factor", [1.3, 0.7, 2])
def test_a_move_of_tens_of_percent_that_is_undone_is_dropped(where, factor):
    closes = walk(390)
    closes[where] *= factor
    day = sampled(bars(closes))
    assert drops(day) == {"spike": len(where)}
    assert np.abs(day.returns).max() < 0.01


@pytest.mark.parametrize(("at", "factor"), [(0, 0.7), (1, 0.7), (200, 0.7), (389, 0.7), (200, 0.1), (380, 0.1), (9, 3)])
def test_a_jump_that_stays_is_kept(at, factor):
    closes = walk(390)
    closes[at:] *= factor
    day = sampled(bars(closes))
    assert drops(day) == {}
    assert day.returns[at, 0] == pytest.approx(np.log(factor), abs=0.01)


def test_a_spike_on_the_day_of_a_crash_is_dropped_and_the_crash_kept():
    closes = walk(390)
    closes[100:] *= 0.7
    closes[300] *= 100
    day = sampled(bars(closes))
    assert drops(day) == {"spike": 1}
    assert day.returns.min() == pytest.approx(np.log(0.7), abs=0.01)


def test_a_flash_crash_that_recovers_by_steps_and_a_penny_stock_are_kept():
    crash = walk(390)
    crash[100:106] *= [0.7, 0.75, 0.8, 0.85, 0.9, 0.95]
    penny = np.where(np.random.default_rng(1).random(390) < 0.25, 0.03, 0.02)
    assert drops(sampled(bars(crash))) == drops(sampled(bars(penny, first_open=0.02))) == {}


def test_duplicates_conflicts_and_bad_prices_are_counted_in_any_order():
    clean = bars(walk(390))
    conflicts = rows_of([7, 90], clean.price[[7, 90]] * [1.02, 0.98], style=Style.START_BAR, opens=[100, 100])
    bad = rows_of([3, 4], [0, -1], style=Style.START_BAR, opens=[0, -1])
    rows = Rows.join([clean, clean[10:30], conflicts, bad])
    for seed in range(3):
        day = sampled(rows[np.random.default_rng(seed).permutation(len(rows))])
        assert drops(day) == {"duplicate": 20, "conflicting": 2, "not_positive": 2}
        np.testing.assert_array_equal(day.returns, sampled(clean).returns)


def test_two_series_under_one_name_are_not_mixed():
    with pytest.raises(TwoSeriesError):
        sampled(bars(walk(390)), bars(2 * walk(390)))


def test_trades_follow_the_published_rules():
    minutes = [-1, 0, 1, 1, 1, 1, 2, 2, 2, 3, 4]
    prices = [9, 10, 10.1, 10.1, 10.2, 10.5, 11, 12, 0, 10.3, 13]
    flags = [0, 0, 0, 0, 0, 0, CORRECTED, IRREGULAR, 0, 0, 0]
    day = sampled(rows_of(minutes, prices, style=Style.TRADE, flags=flags), hours=((0, 3),), step=None)
    assert drops(day) == {
        "outside_hours": 2,
        "not_positive": 1,
        "corrected": 1,
        "irregular": 1,
        "duplicate": 1,
        "same_stamp": 2,
    }
    np.testing.assert_allclose(day.returns[:, 0], np.diff(np.log([10, 10.2, 10.2, 10.3])))


def test_trades_of_another_size_at_one_price_count_in_the_median():
    rows = rows_of([0, 1, 1, 1], [10, 10.1, 10.1, 10.5], style=Style.TRADE, sizes=[1, 1, 2, 1])
    assert sampled(rows, hours=((0, 1),), step=None).returns[0, 0] == pytest.approx(np.log(1.01))


@pytest.mark.parametrize("count", [30, 51, 5000])
def test_outliers_equal_the_literal_rule(count):
    random = np.random.default_rng(count)
    prices = np.round(walk(count, volatility=1e-4) + (random.random(count) < 0.04) * random.normal(0, 2, count), 2)
    prices[0] += 5
    tick, expected = tick_size(prices), []
    for index, price in enumerate(prices):
        nearest = np.argsort(np.abs(np.arange(count) - index), kind="stable")[1:51]
        median = np.median(prices[nearest])
        expected.append(abs(price - median) > 10 * max(np.abs(prices[nearest] - median).mean(), tick) + 1e-9)
    assert tick == pytest.approx(0.01)
    assert expected[0]
    np.testing.assert_array_equal(outliers(prices, tick), expected)


def test_a_one_tick_move_among_flat_trades_and_a_lasting_jump_are_not_outliers():
    prices = np.full(300, 20.0)
    prices[40] = 20.01
    prices[150:] = 14.0
    assert not outliers(prices, tick_size(prices)).any()
