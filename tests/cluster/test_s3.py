"""Prices, cube and results on S3, as served by moto on loopback."""

import logging

import pytest

from svito_dist.config.compute import Compute
from svito_dist.engine.executor import open_executor
from tests.faults.study import Study, svito
from tests.storage.s3 import SECRET

pytestmark = pytest.mark.cluster


def test_a_study_and_its_extension_on_s3(s3_bucket, caplog, tmp_path):
    caplog.set_level(logging.INFO, "svito_dist")
    # Very small, since moto takes milliseconds over each request.
    study = Study(tmp_path, days=4, backtest=("--origins", 2, "--min-history", 1, "--models", "previous"))
    prices, cube, results = s3_bucket / "prices", s3_bucket / "cube.zarr", s3_bucket / "study"
    with open_executor(Compute(workers=1)):
        study.build_cube()
        study.run_backtest()
        files = sorted(study.prices.iterdir())
        for delivery in (files[:-1], files[-1:]):
            prices.write_many({file.name: file.read_bytes() for file in delivery})
            svito(*study.cube_command(cube, prices))
            svito(*study.backtest_command(results, cube))
    study.assert_same_cube(cube)
    study.assert_same_results(results)
    written = s3_bucket.filesystem.cat(s3_bucket.filesystem.find(s3_bucket.path)).values()
    assert not any(SECRET.encode() in content for content in [*written, caplog.text.encode()])
