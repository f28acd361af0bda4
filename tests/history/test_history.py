from dataclasses import replace

import numpy as np
import pytest

from svito_dist.errors import DataError
from svito_dist.history import gaps, spill
from svito_dist.history.window import history_of
from tests.models.market import assert_close, dense, random_days, rolling


def check_against(history, matrices):
    """Every quantity of the History equals its literal formula on the dense daily matrices."""
    n_days, n_assets, _ = matrices.shape
    mean = matrices.mean(axis=0)
    assert_close(history.mean(), mean)
    some = np.arange(0, n_assets, 2)
    assert_close(history.mean_block(some), mean[np.ix_(some, some)])
    assert_close(history.mean(days=5), matrices[-5:].mean(axis=0))
    weights = 0.9 ** np.arange(n_days)[::-1]
    assert_close(history.mean(decay=0.9), np.average(matrices, axis=0, weights=weights))
    deviations = np.sqrt(history.variances)
    correlations = matrices / deviations[:, :, None] / deviations[:, None, :]
    mixed = 0.3 * correlations[-1] + 0.7 * correlations.mean(axis=0)
    assert_close(history.mixture({(1, 1.0): 0.3, (n_days, 1.0): 0.7}, "correlation"), mixed)

    values, vectors = np.linalg.eigh(sum((day - mean) @ (day - mean) for day in matrices) / (n_days * n_assets))
    found_values, found = history.variation_eigenpairs(2)
    assert_close(found_values, values[::-1][:2])
    assert_close(found @ found.T, vectors[:, -2:] @ vectors[:, -2:].T, 1e-8)
    assert_close(history.project(found), found.T @ matrices @ found)
    assert_close(history.products(found), found.T @ matrices)


@pytest.mark.parametrize(
    ("n_assets", "length", "cached_days", "signed"),
    [(12, None, 3, False), (12, 10, 11, True), (170, 10, 4, False)],
)
def test_rolling_sums_follow_a_changing_set_of_assets(n_assets, length, cached_days, signed):
    days = random_days(26, n_assets, signed=signed)
    buffer, window = rolling(days, length, cached_days)
    rng = np.random.default_rng(1)
    for now in range(1, 27):
        buffer.advance()
        if now < 8 or now in (15, 16):
            continue
        assets = np.sort(rng.permutation(n_assets)[rng.integers(0, 4) :])
        matrices = np.array([dense(day)[np.ix_(assets, assets)] for day in days[:now]])
        check_against(window.history(assets), matrices[-(length or now) :])


def gappy_days(n_days, n_assets, **options):
    traded = np.random.default_rng(2).random((n_days, n_assets)) > 0.03
    traded[: n_days // 2, :3] = False
    traded[5] = False
    traded[-1] = True
    return random_days(n_days, n_assets, traded=traded, **options)


@pytest.mark.parametrize(("n_assets", "by_totals"), [(4, False), (25, True), (160, False), (160, True)])
def test_filled_days_are_consistent_positive_and_keep_what_was_observed(n_assets, by_totals, monkeypatch):
    if by_totals:
        monkeypatch.setattr(gaps, "_LONG_GAP", 0)
        monkeypatch.setattr(gaps, "_WORTH_A_LOOP", 0)
    days = gappy_days(24, n_assets)
    history = history_of(days)
    completed = history.products(np.eye(n_assets))
    check_against(history, completed)
    assert_close(history.variances, np.einsum("kii->ki", completed))
    for day, matrix in zip(days, completed, strict=True):
        assert np.linalg.eigvalsh(matrix)[0] > -1e-12 * matrix.max()
        assert matrix.diagonal().min() > 0
        np.testing.assert_allclose(matrix * np.outer(day.traded, day.traded), dense(day), atol=1e-15)


def test_filled_days_follow_a_changing_set_of_assets():
    days = gappy_days(20, 90, signed=True)
    days[9] = replace(days[9], root=days[9].root * np.where(np.arange(90) == 40, 1e6, 1))
    buffer, window = rolling(days, 10, cached_days=11)
    for now in range(1, 21):
        buffer.advance()
        if now >= 14:
            assets = np.setdiff1d(np.arange(90), [now, 40 if now > 15 else 41])
            history = window.history(assets)
            history.variation_eigenpairs(1)
            if now > 15:
                check_against(history, history.products(np.eye(88)))


def test_a_late_listing_gets_its_true_risk_and_not_a_diluted_one():
    traded = np.ones((120, 60), bool)
    traded[:95, :5] = False
    truth = history_of(random_days(120, 60, bars=60)).mean()
    filled = history_of(random_days(120, 60, bars=60, traded=traded)).mean()
    np.testing.assert_allclose(filled.diagonal()[:5], truth.diagonal()[:5], rtol=0.12)
    np.testing.assert_allclose(filled[:5].mean(axis=1), truth[:5].mean(axis=1), rtol=0.12)


def test_a_huge_day_leaves_no_trace_after_the_window():
    days = random_days(24)
    spoiled = [*days[:8], replace(days[8], root=days[8].root * 1e3), *days[9:]]
    buffer, window = rolling(spoiled, 8)
    for now in range(1, 25):
        buffer.advance()
        history = window.history(np.arange(12))
        history.variation_eigenpairs(1), history.mean(decay=0.9)
        if now >= 17:
            check_against(history, np.array([dense(day) for day in days[now - 8 : now]]))


@pytest.mark.parametrize(("room", "most_reads"), [(2**20, range(2, 3)), (0, range(10, 1000))])
def test_an_expanding_window_reads_a_day_twice_at_most_unless_the_disk_is_full(monkeypatch, room, most_reads):
    monkeypatch.setattr(spill, "_MOST_BYTES", room)
    monkeypatch.setattr(spill, "_LEAVE_FREE", 0)
    reads = []

    class Counted(list):
        def __getitem__(self, index):
            reads.append(index)
            return super().__getitem__(index)

    days = random_days(20, signed=True)
    buffer, window = rolling(Counted(days), cached_days=3)
    reads.clear()
    for now in range(1, 21):
        buffer.advance()
        if now > 5:
            check_against(window.history(np.arange(12)), np.array([dense(day) for day in days[:now]]))
    assert np.bincount(reads).max() in most_reads


def test_the_future_cannot_be_reached_and_shared_arrays_cannot_be_changed():
    buffer, window = rolling(random_days(10))
    for _ in range(4):
        buffer.advance()
    history = window.history(np.arange(12))
    with pytest.raises(IndexError):
        history.root(4)
    with pytest.raises(IndexError):
        next(buffer.slabs(0, 5))
    with pytest.raises(ValueError, match="read-only"):
        history.mean()[0, 0] = 1


def test_a_model_that_needs_returns_is_told_when_there_are_none():
    days = [replace(day, open_to_close=day.open_to_close * np.nan) for day in random_days(5)]
    with pytest.raises(DataError, match="--returns"):
        _ = history_of(days).returns


def test_yesterdays_root_has_a_missing_asset_filled_in():
    traded = np.ones((30, 12), dtype=bool)
    traded[-1, [2, 7]] = traded[-4:-1, 3] = False
    buffer, window = rolling(random_days(30, 12, traded=traded))
    for _ in range(30):
        buffer.advance()
    history = window.history(np.arange(12))
    root, sign = history.root()
    matrix, filled = (root.T * sign) @ root, history.mean(1)
    assert_close(matrix.diagonal(), filled.diagonal())
    assert_close(matrix[traded[-1]], filled[traded[-1]])
