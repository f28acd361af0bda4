import logging
import os
import socket
import subprocess
import sys
from contextlib import suppress

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

from svito_dist.config.compute import Compute
from svito_dist.engine.cluster import connect as connecting
from svito_dist.engine.executor import Job, open_executor
from svito_dist.errors import ClusterError, SettingsError
from tests.faults.processes import is_alive, listening

NOTEBOOK = """
import asyncio
from svito_dist.config.compute import Compute
from svito_dist.engine.executor import Job, open_executor

class Mine:
    value = 21

async def cell():
    with open_executor(Compute(workers=1)) as executor:
        print(*executor.run("stage", lambda mine: 2 * mine.value, [Job((Mine(),))], token="t"))

asyncio.run(cell())
"""


def test_the_embedded_cluster(tmp_path, monkeypatch, caplog, recwarn):
    def blas_threads():
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return {pool["num_threads"] for pool in threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    environment, me = dict(os.environ), psutil.Process()
    caplog.set_level(logging.INFO, "svito_dist")
    with socket.socket() as squatter:
        with suppress(OSError):  # Then something else keeps the port busy.
            squatter.bind(("127.0.0.1", 8787))
            squatter.listen()
        before = listening([me])
        with open_executor(Compute(workers=1, performance_report=tmp_path / "new/dask.html")) as executor:
            client = executor.client
            [worker] = map(psutil.Process, client.run(os.getpid).values())
            assert {address.ip for address in listening([me, worker]) - before} == {"127.0.0.1"}
            assert f"Dashboard: {client.dashboard_link}" in caplog.messages
            assert list(executor.run("stage", blas_threads, [Job(())], token="t")) == [(0, {1})]
            with open_executor(Compute()) as nested:
                assert nested is executor
            assert client.status == "running"
    assert not is_alive(worker)
    assert dict(os.environ) == environment
    assert [str(warning.message) for warning in recwarn if warning.category is not ResourceWarning] == []
    report = (tmp_path / "new/dask.html").read_text()
    assert "Dask Performance Report" in report
    assert '<script type="text/javascript" src=' not in report


def test_a_script_needs_no_main_guard_and_may_run_an_event_loop(tmp_path):
    (tmp_path / "script.py").write_text(NOTEBOOK)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=180)
    assert (done.stdout, done.stderr) == ("(0, 42)\n", "")


def test_the_callers_client_is_used_and_left_open(client):
    with open_executor(Compute()) as used:
        assert used.client is client
    with open_executor(Compute(scheduler=client.scheduler.address)) as other:
        assert other.client is not client
    assert Client.current() is client
    assert client.submit(abs, -1).result() == 1


def test_an_unreachable_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(connecting, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ClusterError, match=f"Cannot connect to the scheduler at tcp://{address}"):
            open_executor(Compute(scheduler=address)).__enter__()
        with pytest.raises(SettingsError, match="needs a certificate"):
            open_executor(Compute(scheduler=f"tls://{address}")).__enter__()


def test_a_cluster_without_workers_is_given_up_on():
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        open_executor(Compute(scheduler=cluster.scheduler_address)) as executor,
        dask.config.set({"distributed.scheduler.no-workers-timeout": "0.2s"}),
    ):
        with pytest.raises(ClusterError, match=r"no workers.*dask worker"):
            executor.check(locations=[], memory=0)
        with pytest.raises(ClusterError, match="no workers"):
            list(executor.run("stage", abs, [Job((1,))], token="t"))


def test_a_performance_report_that_cannot_be_written_is_refused_first(tmp_path):
    with pytest.raises(SettingsError, match="Cannot write the performance report"):
        open_executor(Compute(performance_report=tmp_path)).__enter__()
