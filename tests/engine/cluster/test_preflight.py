import os

import pytest

from svito_dist import version
from svito_dist.errors import ClusterError
from svito_dist.storage.location import Location


def test_a_sound_job_passes_and_leaves_nothing_behind(executor, tmp_path):
    (tmp_path / "prices.csv").touch()
    folder = Location.of(tmp_path)
    locations = [folder / "prices.csv", folder / "not made yet"]
    executor.check(locations=locations, memory=executor.memory, disk=1, output=folder / "a/b")
    assert [path.name for path in tmp_path.iterdir()] == ["prices.csv"]
    assert executor.slots == 2


def test_a_task_too_large_for_a_worker_is_refused(executor):
    with pytest.raises(ClusterError, match="of memory, and a worker can give it"):
        executor.check(locations=[], memory=executor.memory + 1)


def test_an_output_too_large_for_its_disk_is_refused(executor, tmp_path):
    with pytest.raises(ClusterError, match=r"out needs about 1\.00 PiB"):
        executor.check(locations=[], memory=0, disk=1 << 50, output=Location.of(tmp_path / "out"))


def test_workers_of_another_version_are_refused(executor, monkeypatch):
    monkeypatch.setattr(version, "__version__", "99.0")
    with pytest.raises(ClusterError, match=r"The worker at .* and this machine has 99\.0"):
        executor.check(locations=[], memory=0)


@pytest.mark.parametrize(("theirs", "message"), [(None, "cannot see"), ("older", "sees another copy of")])
def test_a_store_that_workers_see_differently_is_refused(executor, tmp_path, monkeypatch, theirs, message):
    # A relative path, which only the client resolves here, stands in for a disk that is not shared.
    for side, content in [("client", "newer"), ("workers", theirs)]:
        (tmp_path / side).mkdir()
        if content:
            Location.of(tmp_path / side / "cube/zarr.json").write_bytes(content.encode())
    monkeypatch.chdir(tmp_path / "client")
    home = next(iter(executor.client.run(os.getcwd).values()))
    executor.client.run(os.chdir, tmp_path / "workers")
    try:
        with pytest.raises(ClusterError, match=f"{message} cube. Every worker needs it"):
            executor.check(locations=[Location("cube")], memory=0)
    finally:
        executor.client.run(os.chdir, home)
