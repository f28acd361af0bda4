import itertools
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from svito_dist.cube.reader import CubeReader
from svito_dist.cube.view import open_cube
from svito_dist.cube.writer import CubeWriter
from svito_dist.errors import DataError, StoreError
from svito_dist.storage.location import Location
from tests.cube.samples import DATES, REASONS, measured_day, names, sample_day, write_cube

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def contents(path):
    """All that a cube holds, without the cost of Dask and xarray."""
    reader = CubeReader.open(path)
    daily = ["root", "sign", "covariance", "traded", "open_to_close", "overnight", "suspected_split"]
    return {name: reader.read_variable(name) for name in daily} | reader.read_whole() | {"digests": reader.digests}


def assert_same_cube(path, fresh):
    np.testing.assert_equal(contents(path), contents(fresh))
    plain = xr.open_zarr(path, consolidated=False, chunks=None)
    xr.testing.assert_equal(plain, open_cube(fresh)[list(plain.data_vars)].compute(scheduler="sync"))


@pytest.mark.parametrize(("before", "after"), [(3, 4), (8, 9), (300, 301), (2, 120)])
def test_new_days_and_listings_compute_only_the_new_days(tmp_path, before, after):
    listed = dict.fromkeys(names(after)[before:], DATES[2])
    write_cube(tmp_path / "nightly", DATES[:2], names(before))
    earlier = CubeReader.open(tmp_path / "nightly")

    assert write_cube(tmp_path / "nightly", DATES[:3], names(after), listed) == [DATES[2]]
    write_cube(tmp_path / "fresh", DATES[:3], names(after), listed)
    assert_same_cube(tmp_path / "nightly", tmp_path / "fresh")
    assert CubeReader.open(tmp_path / "nightly").digests[:2] == earlier.digests


def test_a_listing_adds_a_fraction_to_a_days_size(tmp_path):
    write_cube(tmp_path, DATES[:1], names(600), dense=False, rank=8)
    write_cube(tmp_path, DATES[:2], names(601), {"S0600": DATES[1]}, rank=8)
    sizes = [sum(file.stat().st_size for file in (tmp_path / f"root/c/{day}/0").iterdir()) for day in (0, 1)]
    assert sizes[1] <= 1.25 * sizes[0]


def test_a_back_filled_day_moves_the_others_and_changes_one_overnight(tmp_path):
    write_cube(tmp_path / "nightly", DATES[[0, 2, 3]], names(3))
    before = CubeReader.open(tmp_path / "nightly").digests

    assert write_cube(tmp_path / "nightly", DATES[:4], names(3)) == [DATES[1]]
    write_cube(tmp_path / "fresh", DATES[:4], names(3))
    assert_same_cube(tmp_path / "nightly", tmp_path / "fresh")
    after = CubeReader.open(tmp_path / "nightly").digests
    assert [digest in after for digest in before] == [True, False, True]


def test_reordered_assets_keep_their_own_history(tmp_path):
    write_cube(tmp_path / "nightly", DATES[:3], ["B", "C", "A"], {"A": DATES[2]})
    assert write_cube(tmp_path / "nightly", DATES[:3], ["A", "B", "C"], {"A": DATES[1]}) == [DATES[1]]
    write_cube(tmp_path / "fresh", DATES[:3], ["A", "B", "C"], {"A": DATES[1]})
    assert_same_cube(tmp_path / "nightly", tmp_path / "fresh")


def test_removed_days_and_assets_leave_no_trace(tmp_path):
    write_cube(tmp_path / "nightly", DATES[:4], ["A", "B", "C"], {"C": DATES[1]})
    assert write_cube(tmp_path / "nightly", DATES[:2], ["A", "B"]) == [DATES[1]]
    write_cube(tmp_path / "nightly", DATES[:3], ["A", "B", "D"], {"D": DATES[2]})
    write_cube(tmp_path / "fresh", DATES[:3], ["A", "B", "D"], {"D": DATES[2]})
    assert_same_cube(tmp_path / "nightly", tmp_path / "fresh")


def test_ranks_vary_and_a_lower_one_leaves_no_old_rows(tmp_path):
    write_cube(tmp_path, DATES[:1], names(3), rank=3)
    write_cube(tmp_path, DATES[:3], names(3), rank=20)
    writer = CubeWriter.open(tmp_path, identity={"estimator": "rc"}, reasons=REASONS).arrange(DATES[:3], names(3), 1)
    day, measures = measured_day(DATES[1], names(3), rank=2)
    writer.write_day(1, day, "corrected", measures)
    writer.finish(attrs={})

    assert [len(CubeReader.open(tmp_path).read_day(index).sign) for index in range(3)] == [3, 2, 20]
    assert_same_cube(tmp_path, tmp_path)


def test_a_rerun_touches_no_chunk(tmp_path):
    def stamps():
        return {file: file.stat().st_ino for file in tmp_path.glob("*/c/**/*") if file.is_file()}

    write_cube(tmp_path, DATES[:3], names(3))
    before = stamps()
    assert write_cube(tmp_path, DATES[:3], names(3)) == []
    assert stamps() == before


def test_a_matrix_that_is_not_finite_is_refused(tmp_path):
    day = sample_day(DATES[0], names(2))
    writer = CubeWriter.open(tmp_path, identity={}, reasons=REASONS).arrange(DATES[:1], names(2), 3)
    with pytest.raises(DataError, match="S0001 on 2024-01-01"):
        writer.write_day(0, replace(day, root=day.root * [1, np.nan]), "")


class Killed(BaseException):
    pass


@pytest.mark.parametrize("change", ["moved", "overwritten"])
@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.faults)])
def test_a_run_killed_before_any_write_resumes_to_the_same_cube(tmp_path, monkeypatch, change, stride):
    options = {"identity": {"estimator": "prvm"}, "overwrite": True, "rank": 2} if change == "overwritten" else {}
    update = (DATES[:3], ["A", "B", "C"], {"A": DATES[2]})
    monkeypatch.setattr("svito_dist.storage.metadata.array_metadata", lambda *_: b"quicker than Zarr's")
    write_cube(tmp_path / "start", DATES[1:2], ["C", "B"])
    write_cube(tmp_path / "fresh", *update, **options)
    states = [contents(tmp_path / "start"), contents(tmp_path / "fresh")]

    def mortal(operation, steps):
        def step(*args, **keywords):
            if next(steps) == 0:
                raise Killed
            return operation(*args, **keywords)

        return step

    for moment in itertools.count(1, stride):
        cube = shutil.copytree(tmp_path / "start", tmp_path / str(moment))
        with monkeypatch.context() as patch:
            steps = itertools.count(-moment + 1)
            patch.setattr(Location, "write_bytes", mortal(Location.write_bytes, steps))
            patch.setattr(Location, "remove", mortal(Location.remove, steps))
            try:
                write_cube(cube, *update, **options)
                break
            except Killed:
                pass
        if moment <= 1 + (change == "overwritten"):  # which first tries its right to delete, on an empty file
            np.testing.assert_equal(contents(cube), states[0])
        else:
            with pytest.raises(StoreError, match="unfinished"):
                CubeReader.open(cube)
        computed = write_cube(cube, *update, **options)
        assert change == "overwritten" or DATES[1] not in computed
        np.testing.assert_equal(contents(cube), states[1])
    assert moment > 50
