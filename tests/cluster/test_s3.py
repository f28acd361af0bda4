"""Prices, cube and results on S3, as served by moto on loopback."""

import logging
import os

import pytest

from svito_dist.engine.cluster.connect import connect
from svito_dist.engine.cluster.settings import Compute
from svito_dist.storage.location import Location
from tests.faults.study import Study, svito

moto_server = pytest.importorskip("moto.server")
s3fs = pytest.importorskip("s3fs")

SECRET = "dummy-secret-of-this-test"


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    server = moto_server.ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    bucket = Location.of("s3://study")
    bucket.filesystem.mkdir("study")
    yield bucket
    bucket.remove()
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def test_a_study_and_its_extension_on_s3(bucket, caplog, tmp_path):
    caplog.set_level(logging.INFO, "svito_dist")
    # Very small, since moto takes milliseconds over each request.
    study = Study(tmp_path, days=4, backtest=("--origins", 2, "--min-history", 1, "--models", "previous"))
    prices, cube, results = bucket / "prices", bucket / "cube.zarr", bucket / "study"
    with connect(Compute(workers=1)):
        study.run()
        files = sorted(study.prices.iterdir())
        for delivery in (files[:-1], files[-1:]):
            prices.write_many({file.name: file.read_bytes() for file in delivery})
            svito(*study.cube_command(cube, prices))
            svito(*study.backtest_command(results, cube))
    study.assert_same_cube(cube)
    study.assert_same_results(results)
    written = bucket.filesystem.cat(bucket.filesystem.find("study")).values()
    assert not any(SECRET.encode() in content for content in [*written, caplog.text.encode()])
