"""Days that are computed as their files are read must equal those from staged rows, whatever the files hold."""

import pandas as pd
import pytest
import xarray as xr

from svito_dist import build_cube
from svito_dist.errors import DataError, StoreError
from svito_dist.pipelines.cube import limits, realized_stage
from svito_dist.prices import reading
from tests.pipelines.cube.markets import DAYS, assert_same_cube, bar_table, write_by_day


@pytest.fixture
def from_rows(monkeypatch):
    """The days that the stage "realized" had to compute itself."""
    days, realize = [], realized_stage.realize
    monkeypatch.setattr(realized_stage, "realize", lambda *given: days.append(given[2].day) or realize(*given))
    return days


def changing_market():
    """AAA lists late, so the cube's assets are not in order of name. CCC delists, and DDD never moves on one day."""
    table = bar_table(["AAA", "BBB", "CCC", "DDD"]).assign(volume=100.0)
    day = table["time"].dt.normalize()
    table.loc[(table["symbol"] == "DDD") & (day == DAYS[4]), ["open", "close"]] = 50.0
    table.loc[[400, 2000], "close"] = -1.0, 5000.0
    return table[~((table["symbol"] == "AAA") & (day < DAYS[3]) | (table["symbol"] == "CCC") & (day > DAYS[6]))]


def assert_as_from_a_frame(cube, table, tmp_path, **settings):
    expected = build_cube(table, tmp_path / "frame.zarr", **settings)
    assert_same_cube(tmp_path / "cube.zarr", tmp_path / "frame.zarr")
    xr.testing.assert_equal(cube.load(), expected.load())


@pytest.mark.parametrize("settings", [{"calendar": "XNYS"}, {}, {"interval": "10min", "estimator": "prvm"}])
@pytest.mark.parametrize("batch", [100, 10_000])
def test_files_by_day_are_computed_as_they_are_read(tmp_path, work, from_rows, monkeypatch, settings, batch):
    monkeypatch.setattr(reading, "BATCH_PRICES", batch)
    table = changing_market()
    cube = build_cube(write_by_day(table, tmp_path / "prices"), tmp_path / "cube.zarr", **settings)
    assert not from_rows
    assert work["read"] == 10 + 5  # the first days again, for their spacing
    assert_as_from_a_frame(cube, table, tmp_path, **settings)
    assert not list(tmp_path.glob("cube.zarr/**/staging/*"))


def test_a_day_with_late_rows_in_the_next_file_is_computed_from_all_its_rows(tmp_path, from_rows):
    table, folder = changing_market(), tmp_path / "prices"
    folder.mkdir()
    day = table["time"].dt.normalize()
    late = (day == DAYS[7]) & (table["time"].dt.hour == 15)
    for date, rows in table.groupby(day.mask(late, DAYS[8])):
        rows.to_parquet(folder / f"{date.date()}.parquet", index=False)
    cube = build_cube(folder, tmp_path / "cube.zarr", calendar="XNYS")
    assert pd.to_datetime(sorted(from_rows), unit="D").tolist() == [DAYS[7], DAYS[8]]
    assert_as_from_a_frame(cube, table, tmp_path, calendar="XNYS")


def test_a_wrong_guess_of_the_spacing_is_not_used(tmp_path, from_rows):
    table = pd.concat([bar_table(days=DAYS[:1], step="1min"), bar_table(days=DAYS[1:])])
    settings = {"calendar": "XNYS", "start": str(DAYS[1].date())}
    cube = build_cube(write_by_day(table, tmp_path / "prices"), tmp_path / "cube.zarr", **settings)
    assert (len(from_rows), cube.attrs["interval"]) == (9, "5min")
    assert_as_from_a_frame(cube, table, tmp_path, **settings)


def test_a_day_that_might_not_fit_waits_for_the_check_of_memory(tmp_path, from_rows, monkeypatch):
    monkeypatch.setattr(limits, "rows_memory", lambda _, waiting=None: 2**60 if waiting is None else 0)
    build_cube(write_by_day(bar_table(), tmp_path / "prices"), tmp_path / "cube.zarr", calendar="XNYS")
    assert len(from_rows) == 10


def test_an_error_in_a_day_is_raised_only_if_the_day_is_in_the_cube(tmp_path):
    table = bar_table()
    twin = bar_table(["AAA"], DAYS[-1:], seed=1)
    prices = write_by_day(pd.concat([table, twin]), tmp_path / "prices")
    with pytest.raises(DataError, match="On 2025-03-14, AAA has conflicting prices"):
        build_cube(prices, tmp_path / "all.zarr", calendar="XNYS")
    assert build_cube(prices, tmp_path / "cube.zarr", calendar="XNYS", end="2025-03-13").sizes["day"] == 9


def test_a_stopped_run_keeps_its_computed_days_and_a_damaged_one_is_computed_again(tmp_path, executor, from_rows):
    table = changing_market()
    prices, out = write_by_day(table, tmp_path / "prices"), tmp_path / "cube.zarr"
    executor.most_days = 0
    with pytest.raises(KeyboardInterrupt):
        build_cube(prices, out, calendar="XNYS")
    executor.most_days = None
    staged = [file for file in out.glob("**/staging/*") if not file.suffix]
    assert len(staged) == 10
    staged[0].write_bytes(staged[0].read_bytes()[:-1])
    with pytest.raises(StoreError, match="are damaged or gone"):
        build_cube(prices, out, calendar="XNYS")
    cube = build_cube(prices, out, calendar="XNYS")
    assert len(from_rows) == 1
    assert_as_from_a_frame(cube, table, tmp_path, calendar="XNYS")
