"""The life of a store, shown on cubes."""

import itertools
import json

import pytest
import xarray as xr

from svito_dist.cube.reader import CubeReader
from svito_dist.cube.view import open_cube
from svito_dist.cube.writer import CubeWriter
from svito_dist.errors import StoreError
from svito_dist.results.view import open_results
from svito_dist.storage.lock import locked
from tests.cube.samples import DATES, names, write_cube

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_store_is_extended_moved_and_repaired_in_place(folder, tmp_path):
    write_cube(folder, DATES[1:3], names(2))
    (folder / "root/c/1/0/0").remove()
    with pytest.raises(StoreError, match=r"2024-01-03 .* is missing"):
        CubeReader.open(folder).read_day(1)
    assert write_cube(folder, DATES[:3], names(2)) == [DATES[0], DATES[2]]

    write_cube(tmp_path / "fresh", DATES[:3], names(2))
    xr.testing.assert_identical(open_cube(folder), open_cube(tmp_path / "fresh"))
    xr.testing.assert_equal(xr.open_zarr(str(folder), consolidated=False), open_cube(folder))


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json"])
def test_a_foreign_folder_is_never_overwritten(folder, name):
    (folder / name).write_bytes(b'{"zarr_format": 3, "node_type": "group", "attributes": {"format_version": 1}}')
    with pytest.raises(StoreError, match="never overwritten"):
        CubeWriter.open(folder, identity={}, overwrite=True)
    with pytest.raises(StoreError, match="not a cube"):
        open_cube(folder)
    assert folder.list() == [name]


def test_other_settings_need_overwrite_which_spares_a_users_files(tmp_path):
    write_cube(tmp_path, DATES[:2], names(2))
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(StoreError, match=r'estimator was "rc" and is now "prvm".*--overwrite'):
        write_cube(tmp_path, DATES[:2], names(2), identity={"estimator": "prvm"})
    with pytest.raises(StoreError, match="dense"):
        write_cube(tmp_path, DATES[:2], names(2), dense=False)
    assert len(CubeReader.open(tmp_path).days) == 2

    assert len(write_cube(tmp_path, DATES[:2], names(2), identity={"estimator": "prvm"}, overwrite=True)) == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_unfinished_store_is_not_read_as_finished(tmp_path):
    write_cube(tmp_path, DATES[:2], names(2))
    writer = CubeWriter.open(tmp_path, identity={"estimator": "rc"})
    assert len(CubeReader.open(tmp_path).days) == 2

    writer = writer.arrange(DATES[:3], names(2), 3)
    with pytest.raises(StoreError, match="2024-01-03"):
        writer.finish(attrs={})
    with pytest.raises(StoreError, match="unfinished"):
        open_cube(tmp_path)
    with pytest.warns(UserWarning, match="not recognized"):
        assert not xr.open_zarr(tmp_path, consolidated=False).data_vars


def test_a_newer_format_is_neither_read_nor_overwritten(tmp_path):
    write_cube(tmp_path, DATES[:1], names(2))
    metadata = json.loads((tmp_path / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 2
    (tmp_path / "zarr.json").write_text(json.dumps(metadata))
    for attempt in [open_cube, lambda path: CubeWriter.open(path, identity={}, overwrite=True)]:
        with pytest.raises(StoreError, match=r"format version 2.*Upgrade"):
            attempt(tmp_path)


def test_what_is_not_the_store_asked_for_is_named(tmp_path):
    write_cube(tmp_path / "cube", DATES[:1], names(2))
    with pytest.raises(StoreError, match="is a cube store, not a results store"):
        open_results(tmp_path / "cube")
    with pytest.raises(StoreError, match="does not exist"):
        open_cube(tmp_path / "absent")
    with pytest.raises(StoreError, match="is a file"):
        open_cube(tmp_path / "cube/zarr.json")


def test_half_written_files_are_swept_on_resume(tmp_path):
    write_cube(tmp_path, DATES[:1], names(2))
    (tmp_path / "root/c/0/0/0.1234.partial").write_bytes(b"half")
    assert write_cube(tmp_path, DATES[:1], names(2)) == []
    assert not list(tmp_path.rglob("*.partial"))


def test_a_user_who_may_not_delete_can_extend_a_store_and_cannot_ruin_it(s3_bucket, faults):
    folder, faults.delete_errors = s3_bucket / "no-deletes", itertools.repeat("AccessDenied")
    for n in (1, 2):
        with locked(folder):
            assert write_cube(folder, DATES[:n], names(2)) == [DATES[n - 1]]
    with pytest.raises(StoreError, match="s3:DeleteObject"):
        write_cube(folder, DATES[:1], names(2), identity={"estimator": "prvm"}, overwrite=True)
    CubeReader.open(folder).verify()
