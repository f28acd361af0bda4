"""What only a whole run can get right: the stamped end of bars, auctions, night sessions, and names."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from exchange_calendars.exchange_calendar_xshg import XSHGExchangeCalendar

from svito_dist import build_cube
from tests.pipelines.cube.markets import DAYS, bar_table, write_by_asset

CHINA = (("09:30", "11:30"), ("13:00", "15:00"))
NIGHT = {"hours": "21:00-01:00,09:00-11:30,13:30-15:00", "timezone": "Asia/Shanghai"}


def variances(cube):
    return np.einsum("dii->di", cube["covariance"].values)


def literal(table, by):
    return (np.log(table.close / table.open) ** 2).groupby([by, table.symbol]).sum().unstack().to_numpy()


def at_ends(table, step="5min"):
    return table.assign(time=table.time + pd.Timedelta(step))


@pytest.mark.parametrize(
    ("hours", "step", "settings"),
    [
        (CHINA, "5min", {}),
        (CHINA, "30min", {"hours": "09:30-11:30,13:00-15:00"}),
        ((("09:30", "16:00"),), "5min", {"calendar": "XNYS"}),
    ],
)
def test_end_stamps_are_found_and_hold_for_thin_assets_too(tmp_path, hours, step, settings):
    table = bar_table(days=DAYS[:2], hours=hours, step=step)
    table = table[(table.symbol != "CCC") | (table.index % 7).isin([1, 3, 4])]
    cube = build_cube(write_by_asset(at_ends(table, step), tmp_path / "ends"), tmp_path / "a.zarr", **settings)
    right = build_cube(table, tmp_path / "b.zarr", **settings)
    np.testing.assert_allclose(cube["covariance"], right["covariance"], rtol=1e-12)
    assert "taken as stamped at their end" in " ".join(cube.attrs["notes"])
    assert "stamped" not in " ".join(right.attrs["notes"])


def test_a_closing_auction_and_a_late_first_trade_are_no_end_stamps(tmp_path, caplog):
    table = bar_table(["AAA"], DAYS[:3], hours=(("09:30", "16:05"),))
    build_cube(table.drop(index=[0, 79]), tmp_path / "a.zarr", calendar="XNYS")
    late = bar_table(["BBB"], DAYS[:3], hours=(("09:35", "16:05"),))
    build_cube(write_by_asset(pd.concat([table, late]), tmp_path / "prices"), tmp_path / "b.zarr", calendar="XNYS")
    assert caplog.text.count("5min bars stamped at their start") == 2


def test_files_stamped_at_different_ends_are_pointed_out(tmp_path):
    write_by_asset(bar_table(["AAA"], DAYS[:1]), tmp_path / "prices")
    write_by_asset(at_ends(bar_table(["BBB"], DAYS[:1])), tmp_path / "prices")
    assert "others at their start" in build_cube(tmp_path / "prices", tmp_path / "a.zarr", calendar="XNYS").notes[0]


@pytest.mark.parametrize("name", ["china_605599.SH-20240315.csv", "china_mixed_headers_600519_5min.csv"])
@pytest.mark.parametrize("settings", [{}, {"calendar": "XSHG"}])
def test_real_chinese_bars_are_stamped_at_their_end(shared_data, tmp_path, caplog, name, settings):
    if settings and "mixed" in name and XSHGExchangeCalendar.bound_max().year < 2026:
        pytest.skip("this exchange_calendars ends before the file's days")
    build_cube(shared_data / "vendor-samples" / name, tmp_path / "a.zarr", **settings)
    assert "bars stamped at their end" in caplog.text


@pytest.mark.parametrize("opens", [0.0, np.nan, None])
def test_an_auction_gives_the_first_price_of_bars_without_opens(tmp_path, opens):
    table = at_ends(bar_table(days=DAYS[:2], hours=CHINA[:1]))
    first = table.groupby([table.time.dt.date, "symbol"]).head(1)
    given = pd.concat([first.assign(time=first.time - pd.Timedelta("5min"), close=first.open), table])
    given = given.drop(columns="open") if opens is None else given.assign(open=opens)
    cube = build_cube(given, tmp_path / "a.zarr", hours="09:30-11:30", stamp="end")
    np.testing.assert_allclose(variances(cube), literal(table, table.time.dt.date))
    assert not cube.notes


def test_closes_without_opens_are_pointed_out_once(tmp_path):
    table = bar_table(days=DAYS[:1]).drop(columns="open")
    [note] = build_cube(write_by_asset(table, tmp_path / "prices"), tmp_path / "a.zarr", calendar="XNYS").notes
    assert "AAA.csv: the bars have closes and no opens" in note
    assert "2 more of the files" in note
    wide = table.pivot(index="time", columns="symbol", values="close")
    assert "Without opens" in build_cube(wide, tmp_path / "b.zarr", calendar="XNYS").notes[0]


@pytest.mark.parametrize("dating", ["true", "trading day", "a file a date"])
def test_a_night_session_belongs_to_the_next_trading_day(tmp_path, dating):
    days = pd.to_datetime(
        ["2025-03-06", "2025-03-07", "2025-03-10", "2025-03-11" if "file" in dating else "2025-03-13"]
    )
    parts = []
    for eve, day in pairwise(days):
        night = bar_table(["AAA"], [eve], (("21:00", "25:00"),))
        if dating == "trading day":
            night["time"] = day + (night.time - night.time.dt.normalize())
        sessions = [bar_table(["AAA"], [day], (hours,)) for hours in (("09:00", "11:30"), ("13:30", "15:00"))]
        parts += [part.assign(owner=day) for part in (night, *sessions)]
    table = pd.concat(parts, ignore_index=True)
    prices = table.drop(columns="owner")
    if "file" in dating:
        for date, rows in prices.groupby(prices.time.dt.date):
            rows.to_csv(tmp_path / f"{date}.csv", index=False)
    cube = build_cube(tmp_path if "file" in dating else prices, tmp_path / "a.zarr", **NIGHT)
    np.testing.assert_array_equal(cube["day"], days[1:])
    np.testing.assert_allclose(variances(cube), literal(table, table.owner))


def test_a_market_that_trades_every_day_keeps_its_saturdays(tmp_path):
    days = pd.date_range("2025-03-07", "2025-03-10")
    table = bar_table(["AAA"], days - pd.Timedelta("1D"), (("21:00", "25:00"), ("33:00", "35:30"), ("37:30", "39:00")))
    np.testing.assert_array_equal(build_cube(table, tmp_path / "a.zarr", **NIGHT)["day"], days)


def test_stray_spellings_and_empty_columns_are_named(tmp_path):
    table = bar_table(["AAPL", "AB-C", "ABC"], DAYS[:2])
    table.loc[[5, 9], "symbol"] = ["aapl", "AAPL."]
    [note] = build_cube(table, tmp_path / "a.zarr", calendar="XNYS").notes
    assert "'aapl' (1 rows) and 'AAPL' (154)" in note
    assert "'AAPL.'" in note
    assert "ABC" not in note
    wide = bar_table(days=DAYS[:1]).pivot(index="time", columns="symbol", values="close").assign(DDD=np.nan)
    assert "empty column: DDD" in build_cube(wide, tmp_path / "b.zarr").notes[0]
