from dataclasses import replace

import numpy as np
import pytest

from svito_dist.errors import DataError
from svito_dist.history.day import with_night
from svito_dist.history.window import history_of
from tests.history.test_history import check_against, gappy_days
from tests.models.market import assert_close, dense, random_days, rolling, with_nights

WHOLE = {"period": "close-to-close"}


@pytest.mark.parametrize("cached_days", [3, 11])
def test_close_to_close_adds_the_night_and_intraday_leaves_it_out(cached_days):
    days = with_nights(random_days(16, signed=True))
    buffer, window = rolling(days, 10, cached_days, horizon=5, **WHOLE)
    for now in range(1, 17):
        buffer.advance()
        if now < 9:
            continue
        history, past = window.history(np.arange(12)), days[max(0, now - 10) : now]
        inside, nights = np.array([dense(day) for day in past]), np.nan_to_num([day.overnight for day in past])
        check_against(history, inside + nights[:, :, None] * nights[:, None, :])
        check_against(history.intraday, inside)
    assert_close(history.returns, [day.open_to_close + day.overnight for day in past])
    assert_close(history.intraday.returns, [day.open_to_close for day in past])
    assert_close(history.mean(1), dense(with_night(past[-1])))
    assert (history.period, history.horizon, history.day) == ("close-to-close", 5, 16)
    assert (history.intraday.period, history.intraday.horizon) == ("open-to-close", 5)


@pytest.mark.parametrize("period", ["open-to-close", "close-to-close"])
def test_the_returns_add_up_under_either_period_and_through_gaps(period):
    traded = np.ones((24, 25), bool)
    traded[:9, 0] = traded[12:14, 1] = False
    history = history_of(with_nights(random_days(24, 25, traded=traded)), period=period)
    assert_close(history.open_to_close + history.overnight, history.close_to_close)
    assert history.overnight[12, 1] != 0
    assert np.isnan(history.observed.close_to_close[[0, 12], 1]).all()


def pausing_days():
    traded = np.ones((24, 12), bool)
    traded[8:11, 0] = traded[5:11, 1] = traded[10, 2] = False
    days = with_nights(random_days(24, traded=traded))
    days[10] = replace(days[10], close_to_close=np.where(np.arange(12) == 2, 0.07, np.nan))
    return days


@pytest.mark.parametrize("first", [0, 9, 11])
def test_a_return_that_ends_a_pause_counts_as_one_day_wherever_the_task_began(first):
    days = pausing_days()
    buffer, window = rolling(days, 13, first=first, **WHOLE)
    while buffer.now < 24:
        buffer.advance()
    expected = days[11].overnight * [1 / 2, np.nan, *[1] * 10]
    np.testing.assert_allclose(window.history(np.arange(12)).observed.overnight[0], expected)


def test_a_partly_seen_day_keeps_its_real_return():
    history = history_of(pausing_days(), **WHOLE)
    assert not history.traded[10, 2]
    assert history.returns[10, 2] == 0.07
    assert history.unexplained_variances[2] == 0 < history.unexplained_variances[0]


def test_matrices_without_a_night_are_scaled_to_the_close_to_close_returns():
    days = random_days(24)
    returns = np.array([1.5 * np.sqrt(day.variances()) for day in days])
    imported = [
        replace(day, open_to_close=row * np.nan, close_to_close=row) for day, row in zip(days, returns, strict=True)
    ]
    history, inside = history_of(imported, **WHOLE), np.array([dense(day) for day in days])
    check_against(history, 2.25 * inside)
    check_against(history.intraday, inside)
    root, sign = history.root()
    assert_close((root.T * sign) @ root, 2.25 * inside[-1])
    assert_close(history.returns, returns)
    for name in ("overnight", "open_to_close"):
        with pytest.raises(DataError, match="the cube has none"):
            getattr(history, name)


def test_a_cube_without_nights_says_so():
    with pytest.raises(DataError, match="close to close"):
        history_of(random_days(5), **WHOLE)
    with pytest.raises(DataError, match="close to close"):
        _ = history_of(random_days(5)).close_to_close


def test_products_with_the_observed_days_match_the_dense_matrices():
    days = gappy_days(12, 9, signed=True)
    buffer, window = rolling(days)
    for _ in days:
        buffer.advance()
    assets, rng = np.arange(1, 8), np.random.default_rng(0)
    observed, vectors, scales = window.history(assets).observed, rng.normal(size=(7, 2)), rng.random((10, 7))
    matrices = np.array([dense(day)[1:8, 1:8] for day in days[-10:]])
    by_age = np.einsum("ki,kij,kj,jr->kir", scales, matrices, scales, vectors)[::-1]
    assert_close(observed.times(vectors, scales, 2), np.array([by_age[::2].sum(axis=0), by_age[1::2].sum(axis=0)]))
    assert_close(observed.products(vectors, 10), vectors.T @ matrices)
