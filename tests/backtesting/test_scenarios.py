"""A universe that changes, and data that misbehaves."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import svito_dist as sv
from svito_dist.models.registry import MODELS
from tests.backtesting.cubes import DATES, assert_same, churn, run, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")


def without_last_asset(days):
    return [
        replace(day, root=day.root[:, :-1], traded=day.traded[:-1], open_to_close=day.open_to_close[:-1])
        for day in days
    ]


@pytest.fixture(scope="module")
def churned(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("churned")
    days = random_days(42, 14, traded=churn(42, 14))
    return days, run(write_cube(folder / "c", days), folder / "o", models=list(MODELS), exposures="inf")


def held(results, asset):
    """The days of the cube on which every model holds the asset. No model may hold it on any other."""
    weights = results["weights"].sel(asset=asset).squeeze("exposure") != 0
    np.testing.assert_array_equal(weights.all("model"), weights.any("model"))
    return (30 + np.flatnonzero(weights.all("model"))).tolist()


def test_a_delisted_asset_is_held_on_the_day_it_vanishes(churned):
    _, results = churned
    assert held(results, "A00") == list(range(30, 37))
    day = results.isel(day=6, exposure=0)
    np.testing.assert_allclose(day["unscored_weight"], np.abs(day["weights"].sel(asset="A00")))
    assert day["scored_size"] == day["universe_size"] - 1
    assert np.isfinite(results["loss"]).all()


def test_an_asset_returns_after_a_five_day_gap(churned):
    assert held(churned[1], "A01") == [30, 31, 32, 38, 39, 40, 41]


def test_a_late_listing_changes_no_earlier_result_and_is_held_later(tmp_path):
    traded = np.ones((58, 10), dtype=bool)
    traded[:33, -1] = False
    days = random_days(58, 10, traded=traded)
    options = {"models": ["sv-poet", "mean", "blend"], "exposures": "inf"}
    results = run(write_cube(tmp_path / "c", days), tmp_path / "o", **options)
    alone = run(write_cube(tmp_path / "c2", without_last_asset(days)[:34]), tmp_path / "o2", **options)
    assert_same(results.isel(day=slice(4), asset=slice(9)), alone, 1e-9)
    assert held(results, "A09") == [55, 56, 57]


def test_a_flat_price_neither_stops_the_run_nor_is_held(tmp_path):
    stamps = pd.DatetimeIndex(np.add.outer(DATES[:33], np.arange(570, 961, 30).astype("timedelta64[m]")).ravel())
    prices = pd.DataFrame(np.exp(np.random.default_rng(0).normal(0, 0.002, (len(stamps), 5)).cumsum(axis=0)), stamps)
    prices = 50 * prices.set_axis(list("ABCDE"), axis=1).assign(FLAT=1.0)
    sv.build_cube(prices, tmp_path / "c", hours="09:30-16:00")
    results = run(tmp_path / "c", tmp_path / "o")
    assert np.isfinite(results["risk"]).all()
    assert not results["weights"].reindex(asset=["FLAT"], fill_value=0).any()


@pytest.mark.parametrize("difference", [0, 1e-4, 1e-2])
def test_one_company_under_two_tickers_gives_no_huge_offsetting_weights(tmp_path, difference):
    days = random_days(33, 12)
    for day in days:
        day.root[:, 1] = day.root[:, 0] * 1.001 + difference * day.root[::-1, 1]
        day.open_to_close[1] = day.root[:, 1].sum()
    results = run(write_cube(tmp_path / "c", days, ["a"] * 12), tmp_path / "o", models=list(MODELS), exposures="inf")
    assert np.abs(results["weights"].sel(asset=["A00", "A01"])).max() < 0.75


def test_an_imported_day_a_million_times_too_large_leaves_no_trace_after_the_window(tmp_path):
    days = random_days(46, 8)
    matrices, returns = np.array([day.root.T @ day.root for day in days]), np.array([day.open_to_close for day in days])
    np.save(tmp_path / "returns.npy", returns)
    found = []
    for name, factor in (("clean", 1), ("spoiled", 1e6)):
        matrices[16] *= factor
        sv.import_matrices(matrices, tmp_path / name, returns=tmp_path / "returns.npy")
        found.append(run(tmp_path / name, tmp_path / f"{name}-out", models=list(MODELS), window=24))
    clean, spoiled = (results.drop_vars(["turnover", "cost"]) for results in found)
    assert np.isfinite(spoiled["risk"]).all()
    assert not np.allclose(clean["weights"].isel(day=10), spoiled["weights"].isel(day=10), atol=1e-3)
    assert_same(clean.isel(day=slice(11, None)), spoiled.isel(day=slice(11, None)), 1e-6)


def test_membership_restricts_who_is_held(tmp_path):
    rows = [f"A{number:02d},," for number in range(2, 8)] + [f"A00,{DATES[32]},", f"A01,,{DATES[30]}"]
    (tmp_path / "members.csv").write_text("\n".join(["asset,from,to", *rows]))
    cube = write_cube(tmp_path / "c", random_days(34, 9))
    results = run(cube, tmp_path / "o", models="sv-poet,blend", exposures="inf", membership=tmp_path / "members.csv")
    assert [held(results, asset) for asset in ("A00", "A01", "A08")] == [[32, 33], [30], []]


def test_a_day_without_any_trade_is_unscored_and_the_next_is_forecast(tmp_path):
    traded = np.ones((34, 6), dtype=bool)
    traded[31] = False
    results = run(write_cube(tmp_path / "c", random_days(34, 6, traded=traded)), tmp_path / "o")
    assert np.isfinite(results["weights"]).all()
    assert np.isnan(results["risk"]).any(["model", "exposure"]).values.tolist() == [False, True, False, False]
