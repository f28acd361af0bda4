import numpy as np
import pytest

from svito_dist.prices.clocks import MINUTE, SECOND
from svito_dist.prices.grids import refresh_times
from svito_dist.prices.intervals import interval_text, parse_interval, spacing_of
from svito_dist.prices.rows import Rows, Style
from tests.prices.days import drops, rows_of, sampled, walk


def literal_returns(closing, prices, first, grid):
    return np.diff(np.log([prices[closing <= point][-1] if (closing <= point).any() else first for point in grid]))


@pytest.mark.parametrize("style", [Style.PRICE, Style.START_BAR, Style.END_BAR])
@pytest.mark.parametrize("interval", [1, 5, 60])
def test_previous_tick_equals_the_literal_rule_on_thin_shuffled_rows(style, interval):
    random = np.random.default_rng(interval)
    pieces, expected = [], []
    for asset, share in enumerate([1.0, 0.5, 0.05]):
        closing = np.flatnonzero(random.random(390) < share) + 1
        prices = walk(len(closing), asset)
        opens = None if style == Style.PRICE else prices * 1.001
        pieces.append(rows_of(closing - (style == Style.START_BAR), prices, asset=asset, style=style, opens=opens))
        first = prices[0] if opens is None else opens[0]
        expected.append(literal_returns(closing, prices, first, [*range(0, 390, interval), 390]))
    rows = Rows.join(pieces)
    for order in (slice(None), random.permutation(len(rows)), np.argsort(-rows.asset, kind="stable")):
        np.testing.assert_allclose(sampled(rows[order], interval=interval).returns.T, expected, atol=1e-14)


def test_no_return_spans_a_lunch_break():
    minutes = np.r_[0:120, 150, 210:330]
    closes = walk(len(minutes)) * np.where(minutes >= 150, 1.1, 1)
    day = sampled(rows_of(minutes, closes, style=Style.START_BAR, opens=closes), hours=((0, 120), (210, 330)))
    assert day.returns.shape == (240, 1)
    assert np.abs(day.returns).max() < 0.01
    assert drops(day) == {"outside_hours": 1}
    assert day.close_price - day.open_price == pytest.approx(np.log(closes[-1] / closes[0]))


def test_flat_absent_and_thin_assets():
    flat, thin = rows_of(np.arange(391), np.full(391, 5.0)), rows_of([0, 10, 20], [5, 5.1, 5.2], asset=2)
    day = sampled(flat, thin)
    assert day.traded.tolist() == [False, False, True]
    assert day.stale_bars[2] == 388
    assert not day.returns[:, :2].any()


def test_a_day_whose_rows_are_all_dropped_has_no_traded_asset():
    for style in Style:
        day = sampled(rows_of([1, 2], [0, 0], style=style))
        assert day.returns.shape == (390, 1)
        assert not day.traded.any()


def test_longer_bars_among_shorter_ones_close_when_they_really_do():
    prices = walk(391)
    fine = rows_of(np.arange(390), prices[1:], style=Style.START_BAR, opens=prices[:-1])
    slow = rows_of(np.arange(0, 390, 5), prices[5::5], asset=1, style=Style.START_BAR, opens=prices[:-1:5])
    day = sampled(fine, slow)
    assert day.coarse.tolist() == [False, True]
    np.testing.assert_allclose(*np.cumsum(day.returns, axis=0)[4::5].T)
    np.testing.assert_allclose(*sampled(fine, slow, interval=5, step=5).returns.T)


def test_bars_that_straddle_grid_points_are_not_used_before_they_close():
    closes = walk(7)
    rows = rows_of(np.arange(-30, 390, 60), closes, style=Style.START_BAR, opens=np.full(7, 100.0))
    day = sampled(rows, interval=60, step=60)
    np.testing.assert_allclose(day.returns[:, 0], np.diff(np.log(np.r_[100, closes])))


def test_bars_and_trades_can_share_a_day():
    prices = walk(391)
    bars = rows_of(np.arange(390), prices[1:], style=Style.START_BAR, opens=prices[:-1])
    np.testing.assert_allclose(*sampled(bars, rows_of(np.arange(391), prices, asset=1, style=Style.TRADE)).returns.T)


TRADES = [[1, 2, 4, 5, 9, 14], [1, 3, 6, 7, 8, 9, 10, 11, 15], [1, 2, 3, 5, 7, 8, 10, 13]]


def test_refresh_times_of_the_published_example():
    asset = np.repeat([0, 1, 2], [len(times) for times in TRADES])
    assert refresh_times(asset, np.concatenate(TRADES)).tolist() == [1, 3, 6, 9, 14]


def test_refresh_sampling_takes_each_last_price_and_ignores_a_flat_asset():
    pieces = [rows_of(times, walk(len(times), i), asset=i, style=Style.TRADE) for i, times in enumerate(TRADES)]
    day = sampled(*pieces, rows_of([8], [3.0], asset=3, style=Style.TRADE), step=None, refresh=True)
    for asset, times in enumerate(TRADES):
        expected = literal_returns(np.array(times), pieces[asset].price, None, [1, 3, 6, 9, 14])
        np.testing.assert_allclose(day.returns[:, asset], expected, atol=1e-15)


def test_spacing_of_thin_stray_wobbly_and_irregular_stamps():
    random = np.random.default_rng(0)
    thin = random.geometric(0.05, 100) * MINUTE
    stray = np.r_[np.full(200, 5 * MINUTE), 17 * SECOND, 283 * SECOND]
    wobbly = MINUTE + random.integers(-2, 3, 300) * SECOND
    ticks = random.geometric(0.6, 1000) * SECOND
    assert spacing_of(thin, Style.START_BAR).step == spacing_of(thin, Style.PRICE).step == MINUTE
    assert spacing_of(stray, Style.START_BAR).step == 5 * MINUTE
    assert spacing_of(wobbly, Style.END_BAR).step == MINUTE
    assert spacing_of(np.full(50, 39 * MINUTE), Style.PRICE).step == 39 * MINUTE
    assert spacing_of(np.full(50, 10 * SECOND), Style.PRICE).step == 10 * SECOND
    assert spacing_of(np.diff(np.arange(71) * 390 * MINUTE // 70), Style.PRICE).step == 390 * MINUTE // 70 + 1
    assert spacing_of(ticks, Style.PRICE).step is spacing_of(ticks, Style.TRADE).step is None


def test_intervals_are_read_in_their_usual_spellings():
    assert {interval_text(parse_interval(text)) for text in ["5min", "5m", "300s", "5 Minutes", "5T"]} == {"5min"}
    for text in ["5", "0min", "1d", "-1min"]:
        with pytest.raises(ValueError, match="such as 30s"):
            parse_interval(text)
