import shutil

import pandas as pd
import pytest

from svito_dist import build_cube
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, StoreError
from tests.pipelines.cube.markets import DAYS, assert_same_cube, bar_table, write_by_asset, write_by_day


@pytest.fixture
def update(tmp_path, work):
    """Runs on cube.zarr, checks that it equals a run from scratch, and returns the work that it took."""

    def run(prices, **settings):
        work.clear()
        build_cube(prices, tmp_path / "cube.zarr", calendar="XNYS", **settings)
        done = dict(work)
        build_cube(prices, tmp_path / "scratch.zarr", calendar="XNYS", **settings)
        assert_same_cube(tmp_path / "cube.zarr", tmp_path / "scratch.zarr")
        shutil.rmtree(tmp_path / "scratch.zarr")
        return done

    return run


@pytest.fixture
def prices(tmp_path):
    """The files of a finished cube.zarr of five days."""
    folder = write_by_asset(bar_table(days=DAYS[:5]), tmp_path / "prices")
    build_cube(folder, tmp_path / "cube.zarr", calendar="XNYS")
    return folder


def test_a_finished_rerun_parses_and_computes_nothing(prices, update):
    assert update(prices) == {}


def test_more_days_and_a_new_listing_compute_only_the_new_days(tmp_path, prices, update):
    before = list(CubeReader.open(tmp_path / "cube.zarr").digests)
    write_by_asset(pd.concat([bar_table(days=DAYS[:7]), bar_table(["A"], DAYS[6:7])]), prices)
    assert update(prices) == {"read": 4, "realized": 2}
    cube = CubeReader.open(tmp_path / "cube.zarr")
    assert cube.assets == ("AAA", "BBB", "CCC", "A")
    assert list(cube.digests)[:5] == before


def test_with_a_file_a_day_only_the_new_file_is_parsed(tmp_path, update):
    folder = write_by_day(bar_table(days=DAYS[:6]), tmp_path / "prices")
    build_cube(folder, tmp_path / "cube.zarr", calendar="XNYS")
    write_by_day(bar_table(days=DAYS[:7]), folder)
    assert update(folder) == {"read": 1, "realized": 1}


def test_a_corrected_file_recomputes_only_its_day_and_says_so(prices, update, caplog):
    table = bar_table(days=DAYS[:5])
    table.loc[(table["symbol"] == "BBB") & (table["time"] == "2025-03-05 15:55"), "close"] += 0.25
    assert update(write_by_asset(table, prices))["realized"] == 1
    assert "Recomputing 1 day (2025-03-05) whose input has changed" in caplog.text
    assert update(prices) == {}


def test_back_filled_days_and_history_recompute_only_what_they_touch(tmp_path, update):
    late = pd.concat([bar_table(days=DAYS[[1, 2, 4, 5]]), bar_table(["A"], DAYS[4:6])])
    folder = write_by_asset(late, tmp_path / "prices")
    build_cube(folder, tmp_path / "cube.zarr", calendar="XNYS")
    write_by_asset(pd.concat([bar_table(days=DAYS[:6]), bar_table(["A"], DAYS[4:6])]), folder)
    assert update(folder)["realized"] == 2
    write_by_asset(bar_table(["A"], DAYS[[0, 1, 4, 5]]), folder)
    assert update(folder)["realized"] == 2


def test_a_later_end_extends(tmp_path, update):
    folder = write_by_asset(bar_table(), tmp_path / "prices")
    build_cube(folder, tmp_path / "cube.zarr", calendar="XNYS", end="2025-03-11")
    assert update(folder, end="2025-03-13") == {"read": 3, "realized": 2}


def test_moved_or_rearranged_files_with_the_same_prices_compute_nothing(tmp_path, prices, update):
    assert update(write_by_day(bar_table(days=DAYS[:5]), tmp_path / "days")) == {"read": 5}


def test_damaged_and_missing_chunks_are_repaired(tmp_path, prices, update, caplog):
    first, second = (next(p for p in tmp_path.glob(f"cube.zarr/root/c/{day}/**/*") if p.is_file()) for day in (1, 3))
    content = bytearray(first.read_bytes())
    content[9] ^= 1
    first.write_bytes(content)
    second.unlink()
    assert update(prices)["realized"] == 2
    assert "Recomputing 2 days (from 2025-03-04 to 2025-03-06) whose stored files are damaged" in caplog.text


def test_damaged_manifests_cost_only_a_parse(tmp_path, prices, update):
    for file in tmp_path.glob("cube.zarr/**/manifests/*/*"):
        file.write_bytes(file.read_bytes()[:-5])
    assert update(prices) == {"read": 3}


def stop_after_one_day(executor, prices, out):
    executor.most_days = 1  # The last block of the ten days has one, and runs first.
    with pytest.raises(KeyboardInterrupt):
        build_cube(prices, out, calendar="XNYS")
    executor.most_days = None


def test_a_stopped_run_resumes_without_parsing_again(tmp_path, update, executor):
    folder = write_by_asset(bar_table(), tmp_path / "prices")
    stop_after_one_day(executor, folder, tmp_path / "cube.zarr")
    with pytest.raises(StoreError):
        CubeReader.open(tmp_path / "cube.zarr")
    assert update(folder) == {"realized": 9}


def test_staged_rows_of_a_file_that_has_since_changed_are_not_used(tmp_path, update, executor):
    folder = write_by_asset(bar_table(), tmp_path / "prices")
    stop_after_one_day(executor, folder, tmp_path / "cube.zarr")
    write_by_asset(pd.concat([bar_table(["BBB"], DAYS[:5], seed=1), bar_table(["BBB"], DAYS[5:])]), folder)
    assert update(folder) == {"read": 3, "realized": 9}


def test_damaged_staging_stops_the_run_and_the_next_one_recovers(tmp_path, update, executor):
    folder = write_by_asset(bar_table(), tmp_path / "prices")
    stop_after_one_day(executor, folder, tmp_path / "cube.zarr")
    [spill] = tmp_path.glob("cube.zarr/**/staging/*")
    content = spill.read_bytes()
    spill.write_bytes(content[:5000] + bytes(64) + content[5064:])
    with pytest.raises(StoreError, match="Run the same command again"):
        update(folder)
    assert update(folder)["read"] == 3


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (bar_table(days=DAYS[:5]), {"estimator": "prvm"}, "estimator"),
        (bar_table(days=DAYS[:5]), {"end": "2025-03-06"}, r"lose 1 day \(2025-03-07\)"),
        (bar_table(["AAA", "BBB"], DAYS[:5]), {}, "lose the asset CCC"),
        (bar_table(days=DAYS[:5], seed=1), {}, "shares neither"),
    ],
)
def test_what_is_not_an_update_is_refused_unless_overwrite(tmp_path, prices, update, table, settings, message):
    before = list(CubeReader.open(tmp_path / "cube.zarr").digests)
    other = write_by_asset(table, tmp_path / "other")
    with pytest.raises(StoreError, match=f"(?s){message}.*--overwrite"):
        update(other, **settings)
    assert list(CubeReader.open(tmp_path / "cube.zarr").digests) == before
    update(other, overwrite=True, **settings)


def test_a_dataframe_extends_but_another_is_refused(tmp_path, update):
    build_cube(bar_table(days=DAYS[:5]), tmp_path / "cube.zarr", calendar="XNYS")
    assert update(bar_table(days=DAYS[:6])) == {"realized": 1}
    with pytest.raises(StoreError, match="other prices"):
        update(bar_table(days=DAYS[:6], seed=1))


def test_later_prices_change_no_earlier_day_even_with_hours_from_the_data(tmp_path):
    earlier = bar_table(days=DAYS[:6])
    later = bar_table(days=DAYS[6:], hours=(("04:00", "11:00"), ("13:00", "20:00")), step="1min")
    build_cube(earlier, tmp_path / "short.zarr")
    build_cube(pd.concat([earlier, later]), tmp_path / "long.zarr")
    short, long = (list(CubeReader.open(tmp_path / name).digests) for name in ("short.zarr", "long.zarr"))
    assert long[:6] == short


def flat(table, days):
    return table.mask(
        table["time"].dt.normalize().isin(days).to_numpy()[:, None] & (table.dtypes == "float").values, 100
    )


def test_days_on_which_no_price_moved_are_left_out_and_sampled_once(tmp_path, update, caplog):
    assert update(flat(bar_table(days=DAYS[:4]), DAYS[1:3])) == {"realized": 4}
    assert update(flat(bar_table(days=DAYS[:5]), DAYS[1:3])) == {"realized": 1}
    assert "Left out 2 days (2025-03-04, 2025-03-05) on which no price moved" in caplog.text
    assert CubeReader.open(tmp_path / "cube.zarr").days.tolist() == DAYS[[0, 3, 4]].date.tolist()
    assert update(flat(bar_table(days=DAYS[:5]), DAYS[1:2])) == {"realized": 1}


def test_a_cube_in_which_nothing_traded_is_an_error_that_blocks_no_corrected_run(update):
    table = bar_table(days=DAYS[:2]).assign(settle=100.0)
    with pytest.raises(DataError, match="Nothing traded"):
        update(table.drop(columns="open"), price_column="settle")
    assert update(table) == {"realized": 2}
