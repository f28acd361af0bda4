"""Prices, cube and results on S3, as served on loopback by moto and by SeaweedFS, a real server."""

import itertools
import json
import logging
import shutil
import sys
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from svito_dist.config.compute import Compute
from svito_dist.engine.executor import open_executor
from svito_dist.errors import StoreError
from tests.faults.processes import Commands, free_port, listening
from tests.faults.study import Study, svito
from tests.storage.s3 import KEY, SECRET, serve_moto

pytestmark = pytest.mark.cluster

RACER = """
import sys, time
from svito_dist.errors import StoreError
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

folder, me = Location.of(sys.argv[1]), sys.argv[2]

def meet(place):
    (folder / place / me).write_bytes(b"here")
    while len((folder / place).list()) < 2:
        time.sleep(0.005)

for race in range(20):
    meet(f"start-{race}")
    try:
        with locked(folder / f"out-{race}"):
            print("won", race)
            meet(f"end-{race}")
    except StoreError as error:
        assert "another run" in str(error), error
        meet(f"end-{race}")
"""


@pytest.fixture(scope="module", params=["moto", "seaweedfs"])
def s3_server(request, tmp_path_factory):
    yield from serve_moto() if request.param == "moto" else serve_seaweedfs(tmp_path_factory.mktemp("seaweedfs"))


def serve_seaweedfs(folder):
    weed = shutil.which("weed") or pytest.skip("needs SeaweedFS's `weed` on the PATH; conda-forge has it")
    user = {"name": "tests", "credentials": [{"accessKey": KEY, "secretKey": SECRET}], "actions": ["Admin"]}
    (folder / "users.json").write_text(json.dumps({"identities": [user]}))
    ports = {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    flags = {"ip": "127.0.0.1", "ip.bind": "127.0.0.1", "master.telemetry": "false", "s3.port.iceberg": 0, **ports}
    flags |= {"dir": folder, "s3.config": folder / "users.json", "master.volumeSizeLimitMB": 64, "volume.max": 50}
    flags |= {"filer.localSocket": folder / "filer.sock", "s3.localSocket": folder / "s3.sock"}

    def answers():
        try:
            urlopen(f"http://127.0.0.1:{ports['s3.port']}", timeout=5)
        except OSError as error:
            return isinstance(error, HTTPError)
        return True

    with Commands(folder) as commands:
        server = commands.start(weed, "server", "-s3", *(f"-{name}={value}" for name, value in flags.items()))
        server.wait_for(answers, "its first answer", pause=0.2)
        assert {address.ip for address in listening(server.family())} == {"127.0.0.1"}
        yield ports["s3.port"]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """Very small, since each request takes milliseconds."""
    backtest = ("--origins", 2, "--min-history", 1, "--models", "previous")
    study = Study(tmp_path_factory.mktemp("small"), days=4, backtest=backtest)
    with open_executor(Compute(workers=0)):
        study.build_cube()
        study.run_backtest()
    return study


def run_and_extend(study, folder, workers):
    prices, cube, results = folder / "prices", folder / "cube.zarr", folder / "study"
    files = sorted(study.prices.iterdir())
    with open_executor(Compute(workers=workers)):
        for delivery in (files[:-1], files[-1:]):
            prices.write_many({file.name: file.read_bytes() for file in delivery})
            svito(*study.cube_command(cube, prices))
            svito(*study.backtest_command(results, cube))
    study.assert_same_cube(cube)
    study.assert_same_results(results)


def test_a_study_and_its_extension_on_s3(s3_bucket, small, caplog):
    caplog.set_level(logging.INFO, "svito_dist")
    run_and_extend(small, s3_bucket / "plain", workers=1)
    written = s3_bucket.filesystem.cat(s3_bucket.filesystem.find(f"{s3_bucket}/plain")).values()
    assert not any(SECRET.encode() in content for content in [*written, caplog.text.encode()])


def test_a_study_when_one_request_in_fifty_is_throttled(s3_bucket, small, faults):
    faults.throttled_share = 0.02
    run_and_extend(small, s3_bucket / "throttled", workers=0)
    assert faults.throttled >= 10


def test_a_throttled_read_is_never_taken_for_an_absent_file(s3_bucket, faults):
    s3_bucket.write_many({"a": b"a", "b": b"b"})
    faults.throttled_share = 1
    with pytest.raises(StoreError, match="throttling"):
        s3_bucket.read_many(["a", "b"])


def test_a_study_by_a_user_who_may_not_delete(s3_bucket, small, faults, caplog):
    faults.delete_errors = itertools.repeat("AccessDenied")
    run_and_extend(small, s3_bucket / "no-deletes", workers=0)
    assert "Temporary files are left behind" in caplog.text


def test_replacing_a_cube_named_like_a_pattern_spares_its_neighbour(s3_bucket, small):
    for name, flags in [("c1", []), ("c[1]", []), ("c[1]", ["--estimator", "rc", "--overwrite"])]:
        svito(*small.cube_command(s3_bucket / name), *flags, "--workers", 0)
        svito("info", s3_bucket / name, "--verify")
    svito("info", s3_bucket / "c1", "--verify")
    small.assert_same_cube(s3_bucket / "c1")


def test_of_two_writers_that_race_for_the_lock_exactly_one_wins(s3_bucket, commands):
    racers = [commands.start(sys.executable, "-c", RACER, s3_bucket / "races", name) for name in "ab"]
    won = [int(line[4:]) for racer in racers for line in racer.finish().splitlines() if line.startswith("won ")]
    assert sorted(won) == list(range(20))
