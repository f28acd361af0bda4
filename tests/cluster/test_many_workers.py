"""Sixteen worker processes give the results of one."""

import pytest
import xarray as xr

import svito_dist as sv
from svito_dist.config.compute import Compute
from svito_dist.engine.executor import open_executor
from tests.cluster.services import write_cluster_file
from tests.faults.study import Study

pytestmark = pytest.mark.cluster

BACKTEST = ("--origins", 45, "--models", "hybrid,sv-poet,poet", "--period", "close-to-close", "--trade-rate", "0.2,1")


def test_sixteen_workers_give_the_results_of_one(tmp_path):
    one, many = (Study(tmp_path / name, days=140, backtest=BACKTEST) for name in ("one", "many"))
    with open_executor(Compute(workers=1)):
        one.build_cube()
        one.run_backtest()

    file = write_cluster_file(tmp_path / "sixteen.toml", kind="local", workers=16, memory="1GiB")
    with open_executor(Compute(cluster=file)) as executor:
        many.build_cube()
        executor.client.get_task_stream()  # The first call starts the record.
        many.run_backtest()
        tasks = [task for task in executor.client.get_task_stream() if task["key"][0].startswith("backtest")]
    assert len({task["worker"] for task in tasks}) == 16

    one.assert_same_cube(many.cube)
    one.assert_same_results(many.results)
    xr.testing.assert_equal(*(sv.open_results(study.results)["status"] for study in (one, many)))
