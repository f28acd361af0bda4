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
    def tasks_done(dask_worker):
        return dask_worker.state.executed_count

    one, many = (Study(tmp_path / name, days=140, backtest=BACKTEST) for name in ("one", "many"))
    with open_executor(Compute(workers=1)):
        one.build_cube()
        one.run_backtest()

    file = write_cluster_file(tmp_path / "sixteen.toml", kind="local", workers=16, memory="1GiB")
    with open_executor(Compute(cluster=file)) as executor:
        many.build_cube()
        before = executor.client.run(tasks_done)
        many.run_backtest()
        busy = [address for address, count in executor.client.run(tasks_done).items() if count > before[address]]
    assert len(before) == 16
    assert len(busy) > 8  # Dask may give a quick worker the task of a slow one.

    one.assert_same_cube(many.cube)
    one.assert_same_results(many.results)
    xr.testing.assert_equal(*(sv.open_results(study.results)["status"] for study in (one, many)))
