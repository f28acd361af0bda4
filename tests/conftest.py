"""Fixtures for all tests."""

import gc
import os
import shutil
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from svito_dist.engine.executor import InProcessExecutor, using
from tests.storage.s3 import faults, gateway, s3_bucket, s3_server  # noqa: F401

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"

gc.set_threshold(50_000)  # as the command line does: a full collection walks everything that was imported

# Stores are many small files, which are quicker to write in memory.
if os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 4 * 2**30:
    os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """For `--dist loadgroup`: a file stays in one process, and so do all the files that share the cluster."""
    on_cluster = {item.path for item in items if "_cluster" in item.fixturenames}
    for item in items:
        item.add_marker(pytest.mark.xdist_group("cluster" if item.path in on_cluster else item.path.stem))


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real prices in ../shared/data are absent")
    return SHARED_DATA


@pytest.fixture(scope="module")
def in_process():
    """Library calls that name no cluster run in this process, whatever their size, and so do lazy arrays."""
    import dask

    with using(InProcessExecutor()), dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="session")
def _cluster():
    """A user's own cluster. It idles through most tests, so it watches itself less often than Dask's would."""
    import dask
    from distributed import LocalCluster

    from svito_dist.engine.cluster.embedded import WORKER_CONFIG, WORKER_ENVIRONMENT

    quiet = {"distributed.admin.system-monitor.interval": "5s", "distributed.worker.memory.monitor-interval": "2s"}
    with dask.config.set(WORKER_CONFIG | quiet | {"distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT}):
        cluster = LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        )
    with cluster:
        yield cluster


@pytest.fixture(scope="module")
def client(_cluster):
    """The current client, on one cluster for the whole run, so that library calls start none of their own."""
    from distributed import Client

    with Client(_cluster) as client:
        yield client
