import numpy as np
import pandas as pd
import pytest

import svito_dist as sv
from svito_dist.backtesting.universe import Standing, universe
from svito_dist.config.backtest import ModelSettings
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError
from tests.backtesting.cubes import run, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")

DAYS, BARS = 64, 12
DATES = pd.bdate_range("2024-01-01", periods=DAYS)
DAY = np.arange(DAYS)
#: Each asset's price and traded value by day. CASH has a price on a quarter of the bars.
MARKET = {
    "BIG": (100, 9e6),
    "CASH": (100, 5e5),
    "EDGE": (np.where((DAY > 25) & (DAY < 40) & (DAY % 3 == 0), 4.8, 5.2), 6e5),
    "FADES": (100, np.where(DAY < 30, 8e6, 2e3)),
    "NEAR": (100, 7e6 * np.where(DAY < 20, 0.99, 1.01)),
    "RISES": (100, np.where(DAY < 40, 1e3, 2e7)),
    "THIRD": (100, 7e6),
}


@pytest.fixture(scope="module")
def cube(tmp_path_factory, in_process):
    rng, frames = np.random.default_rng(0), []
    for name, (price, value) in MARKET.items():
        minutes = np.arange(0, BARS + 1, 4 if name == "CASH" else 1)
        noise = rng.normal(0, 1e-5 if name == "CASH" else 1e-3, (DAYS, len(minutes)))
        prices = np.broadcast_to(price, DAYS)[:, None] * np.exp(noise)
        times = DATES.values[:, None] + (600 + 5 * minutes).astype("timedelta64[m]")
        volumes = np.broadcast_to(value, DAYS)[:, None] / len(minutes) / prices
        columns = {"timestamp": times.ravel(), "asset": name, "price": prices.ravel(), "volume": volumes.ravel()}
        frames.append(pd.DataFrame(columns))
    path = tmp_path_factory.mktemp("screens") / "cube.zarr"
    sv.build_cube(pd.concat(frames), path, hours="10:00-11:00", timezone="UTC")
    return path


def codes(reader, days=range(1, DAYS + 1), **settings):
    dates = np.busday_offset("2024-01-01", days)
    return pd.DataFrame(universe(reader, days, dates, None, ModelSettings(**settings)), days, reader.assets)


def held(table, day):
    return list(table.columns[table.loc[day] == Standing.ELIGIBLE])


def test_each_screen_gives_its_reason_and_the_top_comes_last(cube):
    table = codes(CubeReader.open(cube), min_value=1e5, min_price=5, max_stale=0.5, top=3)
    assert table.loc[29].tolist() == [0, 6, 5, 0, 7, 4, 0]
    assert ((table == Standing.ELIGIBLE).sum(axis=1) == 3).all()


def test_an_asset_leaves_at_once_and_returns_after_ten_good_days(cube):
    out = codes(CubeReader.open(cube), min_price=5)["EDGE"] == Standing.PRICE_TOO_LOW
    assert list(out.index[out]) == list(range(28, 50))


def test_the_top_keeps_a_name_that_is_just_overtaken_and_drops_one_that_fades(cube):
    table = codes(CubeReader.open(cube), top=3)
    assert held(table, 40) == ["BIG", "FADES", "THIRD"]
    assert held(table, 45) == ["BIG", "NEAR", "THIRD"]
    assert held(table, 60) == ["BIG", "NEAR", "RISES"]


@pytest.mark.parametrize("day", [1, 28, 41, 51])
def test_a_day_depends_neither_on_the_origin_nor_on_later_days(cube, day):
    reader, screens = CubeReader.open(cube), {"min_price": 5, "max_stale": 0.5, "top": 3}
    alone = codes(reader.select(slice(day)), range(day, day + 1), **screens)
    pd.testing.assert_series_equal(alone.loc[day], codes(reader, **screens).loc[day])


def test_a_forecast_holds_the_backtests_assets_and_says_who_is_left_out(cube, tmp_path):
    results = run(cube, tmp_path / "study", models="mean", origins=58, top=3, exposures=1)
    forecast = sv.forecast(cube, model="mean", top=3, end=DATES[-2].date())
    weights = results["weights"].isel(model=0, day=-1, exposure=0).to_series()
    pd.testing.assert_series_equal(
        weights[weights != 0], forecast["weights"].to_series(), check_names=False, check_index_type=False
    )
    assert forecast.attrs["left_out"]["THIRD"] == "outside the top"
    assert results.attrs["warnings"] == []


def test_weight_in_a_thin_asset_is_named_with_the_flag_to_use(cube, tmp_path):
    [warning] = run(cube, tmp_path / "study", models="mean", origins=58).attrs["warnings"]
    assert "CASH (100%; 75% of bars stale)" in warning
    assert "--max-stale 0.5" in warning
    [warning] = sv.forecast(cube, model="mean", assets="BIG,FADES").attrs["warnings"]
    assert "2,000 traded a day" in warning
    assert "--min-value" in warning
    assert "CASH" in sv.forecast(cube, model="mean", top=7).attrs["warnings"][0]
    assert sv.forecast(cube, model="mean", max_stale=0.8, min_volatility=1e-9, min_value=1).attrs["warnings"] == []
    assert sv.forecast(cube, model="mean", assets="BIG,NEAR").attrs["warnings"] == []


def test_a_fund_like_cash_is_named_although_it_trades_and_can_be_screened_out(cube):
    [warning] = sv.forecast(cube, model="mean", max_stale=0.8, min_value=1).attrs["warnings"]
    assert "CASH (100%; volatility 0.0%)" in warning
    assert "--min-volatility 0.003" in warning
    table = codes(CubeReader.open(cube), min_volatility=0.003)
    assert table.loc[50].tolist() == [0, Standing.VOLATILITY_TOO_LOW, 0, 0, 0, 0, 0]
    with pytest.raises(DataError, match="passes --min-volatility"):
        sv.forecast(cube, model="mean", min_volatility=0.003, days_a_year=1)


def test_a_screen_that_nothing_passes_or_that_the_cube_cannot_serve_is_an_error(cube, tmp_path):
    with pytest.raises(DataError, match="passes --min-price 1000 from"):
        codes(CubeReader.open(cube), min_price=1000)
    with pytest.raises(DataError, match="--top needs `traded_value`"):
        codes(CubeReader.open(write_cube(tmp_path / "plain", random_days(3))), range(1, 3), top=3)
