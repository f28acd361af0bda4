import errno
import os
import pickle
from pathlib import Path

import pytest

from svito_dist.errors import SettingsError, StoreError
from svito_dist.storage.location import Location


def test_local_paths_become_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = Location(str(tmp_path / "a b"))
    for spelling in ["a b", "./x/../a b/", Path("a b"), (tmp_path / "a b").as_uri(), Path((tmp_path / "a b").as_uri())]:
        assert Location.of(spelling) == expected
    assert pickle.loads(pickle.dumps(expected)) == expected


def test_sweeping_a_file_removes_its_own_half_written_copies_alone(tmp_path):
    kept = ["a[1].html", "a[1].html.mine.partial", "b.0123456789ab.partial"]
    for name in [*kept, "a[1].html.0123456789ab.partial"]:
        (tmp_path / name).touch()
    Location.of(tmp_path / "a[1].html").sweep()
    assert Location.of(tmp_path).list() == kept


def test_an_s3_address_survives_pathlib():
    assert str(Location.of(Path("s3://bucket/cube.zarr/")) / "root") == "s3://bucket/cube.zarr/root"


@pytest.mark.parametrize(
    "address",
    ["s3://key:hunter2@bucket/a", "s3://key:hunter2/x@bucket/a", "s3://b/a?token=hunter2", "ftp://u:hunter2@h"],
)
def test_credentials_in_an_address_are_refused_and_not_repeated(address):
    with pytest.raises(SettingsError) as caught:
        Location.of(address)
    assert "hunter2" not in str(caught.value)


def test_files_are_written_listed_read_and_removed(folder):
    assert not folder.exists()
    assert folder.list() == []
    folder.write_many({"c/1/0": b"one", "c/10/0": b"ten"})
    (folder / "top").write_bytes(b"0123456")
    assert folder.list() == ["c", "top"]
    assert (folder / "top").list() == []
    assert (folder / "top").read_bytes(2, 5) == b"234"
    assert folder.read_many(["c/10/0", "absent", "c/1/0"]) == [b"ten", None, b"one"]

    (folder / "c/1").remove()
    (folder / "top").remove()
    (folder / "absent").remove()
    assert folder.list() == ["c"]
    assert (folder / "c").list() == ["10"]
    with pytest.raises(FileNotFoundError):
        (folder / "top").read_bytes()


def test_a_full_disk_is_explained_and_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    file = Location.of(tmp_path / "file")
    file.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StoreError, match="disk is full"):
        file.write_bytes(b"new", durable=True)
    assert file.read_bytes() == b"old"
    assert file.parent.list() == ["file"]


def test_a_missing_bucket_is_explained(s3_bucket):
    with pytest.raises(StoreError, match="Check the bucket"):
        Location.of(f"{s3_bucket}-absent/file").write_bytes(b"x")


@pytest.mark.parametrize("name", ["c[1]", "c*", "c?"])
def test_a_name_is_never_taken_for_a_pattern(folder, name):
    folder.write_many({f"{name}/root/0": b"mine", "c1/root/0": b"another's", "c1/root/1": b"another's"})
    assert (folder / name / "root").list() == ["0"]
    assert (folder / name).read_many(["root/0", "root/1"]) == [b"mine", None]
    (folder / name).remove()
    assert folder.list() == ["c1"]
    assert (folder / "c1/root").list() == ["0", "1"]


def test_a_refused_delete_is_noticed_and_a_throttled_one_is_repeated(s3_bucket, faults):
    file = s3_bucket / "kept"
    file.write_bytes(b"x")
    faults.delete_errors = iter(["AccessDenied", "SlowDown"])
    with pytest.raises(StoreError, match=r"AccessDenied for kept.*s3:DeleteObject"):
        file.remove()
    assert file.exists()
    file.remove()
    assert not file.exists()
