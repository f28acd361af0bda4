import numpy as np
import pandas as pd
import pytest

from svito_dist import build_cube
from svito_dist.errors import DataError, SettingsError
from svito_dist.pipelines.cube import limits, staging
from tests.pipelines.cube.markets import DAYS, assert_same_cube, bar_table, literal_rc, write_by_asset, write_by_day

NEW_YORK = "America/New_York"
LUNCH = (("09:30", "11:30"), ("13:00", "15:00"))


@pytest.fixture(scope="module")
def clean(client, tmp_path_factory):
    """Built on two real workers, where the cubes that are compared with it are built in this process."""
    out = tmp_path_factory.mktemp("clean") / "cube.zarr"
    build_cube(write_by_asset(bar_table(), out.parent / "prices"), out, calendar="XNYS")
    return out


def in_utc(table):
    return table.assign(time=table["time"].dt.tz_localize(NEW_YORK).dt.tz_convert("UTC"))


def test_a_cube_holds_the_literal_matrices_and_says_what_it_found(tmp_path, caplog, work):
    table = bar_table()
    cube = build_cube(write_by_asset(table, tmp_path / "prices"), tmp_path / "cube.zarr", calendar="XNYS")
    np.testing.assert_allclose(cube["covariance"], [literal_rc(table, day) for day in DAYS], rtol=1e-10)
    assert (cube["bars"] == 78).all()
    assert (cube.attrs["estimator"], cube.attrs["interval"]) == ("rc", "5min")
    assert "5min bars stamped at their start" in caplog.text
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert work == {"read": 3, "realized": 10}
    assert not list(tmp_path.glob("cube.zarr/**/staging/*"))


def test_the_spread_of_rows_over_files_tasks_and_spills_does_not_matter(tmp_path, clean, monkeypatch):
    table = bar_table()
    build_cube(write_by_day(table, tmp_path / "days"), tmp_path / "days.zarr", calendar="XNYS")
    assert_same_cube(tmp_path / "days.zarr", clean)

    monkeypatch.setattr(limits, "TASK_ROWS", 1)
    shuffled = table.sample(frac=1, random_state=0)
    for part in range(3):
        shuffled[part::3].to_parquet(tmp_path / f"part-{part}.parquet", index=False)
    build_cube(tmp_path / "part-*.parquet", tmp_path / "parts.zarr", calendar="XNYS")
    assert_same_cube(tmp_path / "parts.zarr", clean)

    monkeypatch.setattr(staging, "SPILL_ROWS", 100)
    build_cube(shuffled, tmp_path / "frame.zarr", hours="09:30-16:00")
    assert_same_cube(tmp_path / "frame.zarr", clean)


@pytest.mark.parametrize(
    ("change", "settings"),
    [
        (in_utc, {"calendar": "XNYS"}),
        (in_utc, {"hours": "09:30-16:00", "timezone": NEW_YORK}),
        (in_utc, {}),
        (lambda t: t.assign(time=in_utc(t)["time"].dt.tz_localize(None)), {"calendar": "XNYS", "stamp_zone": "UTC"}),
        (lambda t: t.assign(time=t["time"].dt.tz_localize("UTC")), {"calendar": "XNYS", "stamp_zone": NEW_YORK}),
        (lambda t: t.assign(time=t["time"] + pd.Timedelta("5min")), {"calendar": "XNYS", "stamp": "end"}),
        (lambda t: t.assign(time=t["time"] + pd.Timedelta("5min")), {"stamp": "end"}),
    ],
)
def test_the_same_bars_in_any_zone_or_stamping_give_one_cube(tmp_path, clean, change, settings):
    build_cube(change(bar_table()), tmp_path / "cube.zarr", **settings)
    assert_same_cube(tmp_path / "cube.zarr", clean)


def test_the_same_trades_in_utc_and_in_local_time_give_one_cube(tmp_path):
    table = bar_table(days=DAYS[4:6], step="20s")
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(0, 20_000, len(table)), "ms")
    trades = pd.DataFrame(
        {"time": table["time"] + jitter, "symbol": table["symbol"], "price": table["close"], "size": 5}
    )
    cube = build_cube(trades, tmp_path / "local.zarr", calendar="XNYS")
    build_cube(in_utc(trades), tmp_path / "utc.zarr", calendar="XNYS")
    assert_same_cube(tmp_path / "local.zarr", tmp_path / "utc.zarr")
    assert (cube.attrs["estimator"], cube["bars"].values.tolist()) == ("prvm", [390, 390])

    refreshed = build_cube(trades, tmp_path / "refresh.zarr", calendar="XNYS", sampling="refresh-time", estimator="rc")
    assert (refreshed["bars"] > 700).all()
    assert np.diag(refreshed["covariance"][0]) == pytest.approx(1170 * 2e-3**2, rel=0.2)


def test_a_wrong_zone_is_refused_with_the_right_one_which_then_works(tmp_path, clean):
    table = bar_table()
    unlabelled = table.assign(time=in_utc(table)["time"].dt.tz_localize(None))
    with pytest.raises(DataError, match=r"outside the hours.*--stamp-zone UTC"):
        build_cube(unlabelled, tmp_path / "cube.zarr", calendar="XNYS")
    with pytest.raises(DataError, match=f"--timezone {NEW_YORK}"):
        build_cube(in_utc(table), tmp_path / "cube.zarr", hours="09:30-16:00")
    build_cube(unlabelled, tmp_path / "cube.zarr", calendar="XNYS", stamp_zone="UTC")
    assert_same_cube(tmp_path / "cube.zarr", clean)


def test_an_hour_off_end_stamps_and_extended_hours_are_pointed_out(tmp_path, caplog):
    table = bar_table(days=DAYS[:2])
    build_cube(table.assign(time=table["time"] - pd.Timedelta("1h")), tmp_path / "a.zarr", calendar="XNYS")
    assert "--stamp-zone America/Chicago" in caplog.text
    build_cube(table.assign(time=table["time"] + pd.Timedelta("5min")), tmp_path / "b.zarr", calendar="XNYS")
    assert "--stamp end" in caplog.text
    caplog.clear()
    build_cube(bar_table(days=DAYS[:2], hours=(("04:00", "20:00"),)), tmp_path / "c.zarr", calendar="XNYS")
    assert "59% of the rows fall outside" in caplog.text
    assert "--stamp-zone" not in caplog.text


def test_files_in_different_zones_need_the_exchanges(tmp_path):
    write_by_asset(bar_table(["AAA"]), tmp_path / "prices")
    write_by_asset(in_utc(bar_table(["BBB"])), tmp_path / "prices")
    with pytest.raises(DataError, match="different time zones"):
        build_cube(tmp_path / "prices", tmp_path / "cube.zarr")


def test_half_days_holidays_and_missing_days(tmp_path, caplog):
    cube = build_cube(bar_table(days=["2025-07-01", "2025-07-03", "2025-07-04"]), tmp_path / "c.zarr", calendar="XNYS")
    assert cube["bars"].values.tolist() == [78, 42]
    assert "1 day (2025-07-04) on which XNYS was closed" in caplog.text
    assert "lack 1 day (2025-07-02)" in caplog.text


@pytest.mark.parametrize("settings", [{"calendar": "XSHG"}, {"hours": "09:30-11:30,13:00-15:00"}, {}])
def test_no_return_spans_lunch(tmp_path, settings):
    table = bar_table(days=DAYS[:2], hours=LUNCH)
    expected = literal_rc(table, DAYS[0])
    table.loc[table["time"].dt.hour >= 13, ["open", "close"]] *= 1.08
    cube = build_cube(table, tmp_path / "cube.zarr", **settings)
    assert (cube["bars"] == 48).all()
    np.testing.assert_allclose(cube["covariance"][0], expected, rtol=1e-9)


def test_a_halt_is_not_taken_for_lunch(tmp_path):
    table = bar_table(days=DAYS[:3])
    halted = (table["time"].dt.normalize() == DAYS[1]) & (table["time"].dt.hour == 12)
    assert (build_cube(table[~halted], tmp_path / "cube.zarr")["bars"] == 78).all()


def test_markets_that_trade_around_the_clock_or_overnight(tmp_path):
    days = pd.date_range("2025-01-03", periods=3)
    table = bar_table(days=days, hours=(("00:00", "24:00"),), step="30min")
    expected = [literal_rc(table, day) for day in days]
    variants = [
        (table, {"calendar": "24/7"}),
        (table, {}),
        (table.assign(time=table["time"] + pd.Timedelta("30min")), {"hours": "00:00-24:00", "stamp": "end"}),
        (table.assign(time=table["time"] - pd.Timedelta("7h")), {"hours": "17:00-17:00", "timezone": NEW_YORK}),
    ]
    for index, (rows, settings) in enumerate(variants):
        cube = build_cube(rows, tmp_path / f"{index}.zarr", **settings)
        np.testing.assert_array_equal(cube["day"], days)
        np.testing.assert_allclose(cube["covariance"], expected, rtol=1e-10)


def test_a_price_at_midnight_closes_one_day_and_opens_the_next(tmp_path, caplog):
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 49)))
    wide = pd.DataFrame({"BTC": prices, "ETH": prices[::-1]}, pd.date_range("2025-01-01", periods=49, freq="h"))
    cube = build_cube(wide, tmp_path / "cube.zarr", hours="00:00-24:00")
    np.testing.assert_allclose(cube["covariance"][:, 0, 0], (np.diff(np.log(prices)) ** 2).reshape(2, 24).sum(axis=1))
    assert "Left out" not in caplog.text


def test_a_spike_is_dropped_a_fall_stays_and_a_split_is_only_flagged(tmp_path, caplog):
    table = bar_table(days=DAYS[:3])
    fall = (table["symbol"] == "BBB") & (table["time"] >= "2025-03-05 12:00")
    table.loc[fall, "close"] *= 0.7
    expected = [literal_rc(table, day) for day in DAYS[:3]]
    table.loc[(table["symbol"] == "CCC") & (table["time"] >= "2025-03-04"), ["open", "close"]] /= 4
    table.loc[(table["symbol"] == "AAA") & (table["time"] == "2025-03-03 11:00"), "close"] *= 100
    cube = build_cube(table, tmp_path / "cube.zarr", calendar="XNYS")
    np.testing.assert_allclose(cube["covariance"][1:], expected[1:], rtol=1e-9)
    assert float(cube["covariance"][0, 0, 0]) == pytest.approx(expected[0][0, 0], rel=0.1)
    assert float(cube["covariance"][2, 1, 1]) > np.log(0.7) ** 2 * 0.95
    assert bool(cube["suspected_split"][1, 2])
    assert "1 spike" in caplog.text


def test_a_coarser_interval_equals_coarser_bars(tmp_path):
    fine = bar_table(days=DAYS[:2], step="1min")
    groups = fine.groupby(["symbol", fine["time"].dt.floor("5min")])
    coarse = groups.agg(open=("open", "first"), close=("close", "last")).reset_index()
    cube = build_cube(fine, tmp_path / "cube.zarr", interval="5min")
    np.testing.assert_allclose(cube["covariance"][0], literal_rc(coarse, DAYS[0]), rtol=1e-10)


def test_the_estimators_options_reach_the_cube(tmp_path):
    table = bar_table([f"S{index}" for index in range(30)], DAYS[:1])
    plain = build_cube(table, tmp_path / "a.zarr", estimator="prvm", projection=False)
    paper = build_cube(table, tmp_path / "b.zarr", estimator="prvm", projection=False, paper_scale=True)
    projected = build_cube(table, tmp_path / "c.zarr", estimator="prvm")
    values, vectors = np.linalg.eigh(plain["covariance"][0].values)
    assert values.min() < 0
    np.testing.assert_allclose(projected["covariance"][0], vectors * values.clip(0) @ vectors.T, atol=1e-14)
    ratio = (paper["covariance"] / plain["covariance"]).values
    assert ratio.max() < 1
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"interval": "1min"}, "finer than the prices"),
        ({"interval": "7min"}, "such as 10min"),
        ({"interval": "1ms", "calendar": "XNYS"}, "limits are 100,000"),
        ({"calendar": "XNYS", "hours": "09:30-16:00"}, "only one"),
        ({"calendar": "XNYS", "timezone": "UTC"}, "--stamp-zone UTC"),
        ({"stamp_zone": "UTC"}, "--timezone"),
        ({"start": "03/04/2025"}, "2025-05-12"),
        ({"start": "2026-01-01"}, "run from 2025-03-03"),
        ({"calendar": ""}, "Unknown calendar"),
        ({"calender": "XNYS"}, "Did you mean 'calendar'"),
    ],
)
def test_mistaken_settings_name_their_cure(tmp_path, settings, message):
    with pytest.raises((SettingsError, DataError), match=message):
        build_cube(bar_table(days=DAYS[:1]), tmp_path / "cube.zarr", **settings)


def test_daily_prices_and_two_series_under_one_name_are_refused(tmp_path):
    table = bar_table()
    with pytest.raises(DataError, match="daily"):
        build_cube(table[table["time"].dt.strftime("%H%M") == "1555"], tmp_path / "a.zarr")
    with pytest.raises(DataError, match="AAA has conflicting prices"):
        build_cube(pd.concat([table, bar_table(["AAA"], seed=1)]), tmp_path / "b.zarr")


def test_a_few_prices_do_not_overrule_the_interval(tmp_path):
    stamps = pd.Timestamp("2025-03-03 09:30") + pd.to_timedelta([0, 2, 6, 10], "min")
    table = pd.DataFrame({"time": stamps, "symbol": "AAA", "price": [10, 10.1, 10.3, 10.2]})
    cube = build_cube(table, tmp_path / "cube.zarr", hours="09:30-09:40", interval="5min")
    assert cube["covariance"].values.item() == pytest.approx((np.diff(np.log([10, 10.1, 10.2])) ** 2).sum())


def test_a_series_is_read_and_other_objects_are_not_taken_for_paths(tmp_path):
    table = bar_table(days=DAYS[:1])
    cube = build_cube(table.set_index(["time", "symbol"])["close"], tmp_path / "cube.zarr")
    assert cube["asset"].values.tolist() == ["AAA", "BBB", "CCC"]
    for prices in ({"AAA": table}, [table], None):
        with pytest.raises(DataError, match=r"pandas\.concat"):
            build_cube(prices, tmp_path / "other.zarr")


def test_end_stamps_after_an_opening_auction_are_suspected(tmp_path):
    table = bar_table(days=DAYS[:1], hours=(("09:30", "11:35"), ("13:05", "15:05")))
    assert "--stamp end" in build_cube(table, tmp_path / "a.zarr", calendar="XSHG").attrs["notes"][0]
    assert not build_cube(table, tmp_path / "b.zarr", calendar="XSHG", stamp="start").attrs["notes"]


def test_a_session_cut_at_midnight_is_reported(tmp_path):
    table = bar_table(days=DAYS[:2], hours=(("23:00", "29:00"),))
    assert "(2025-03-04) the prices run across midnight" in build_cube(table, tmp_path / "a.zarr").attrs["notes"][0]
