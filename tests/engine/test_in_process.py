import logging
import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from svito_dist.config.compute import Compute
from svito_dist.engine import display
from svito_dist.engine.executor import InProcessExecutor, Job, open_executor
from svito_dist.engine.progress import advance
from svito_dist.errors import ClusterError, SettingsError

DEBUGGED = """
import sys
import svito_dist as sv

def mine(history):
    width = len(history.assets)
    if not seen:
        seen.append(width)
        breakpoint()
    return history.mean()

seen = []
market = sv.simulate("market", assets=4, days=6, bars=13)
sv.build_cube(str(market / "prices"), "cube")
sv.backtest("cube", "out", models=[mine], origins=[4], min_history=2, workers=0)
print("seen", seen, {"distributed", "bokeh", "zarr", "cvxpy", "scipy.stats"} & sys.modules.keys())
"""


def test_jobs_run_here_on_one_blas_thread_with_the_callers_own_objects():
    def task(given):
        return os.getpid(), given, {pool["num_threads"] for pool in threadpool_info()}

    mine = object()
    with threadpool_limits(2), open_executor(Compute(workers=0)) as executor:
        assert executor.map("stage", task, [Job((mine,))]) == [(os.getpid(), mine, {1})]


def test_a_nested_call_shares_the_executor_whatever_its_size():
    with open_executor(Compute(workers=0)) as outer, open_executor(Compute()) as inner:
        assert inner is outer


def test_progress_within_a_job_is_logged(caplog, monkeypatch):
    monkeypatch.setattr(display, "_FIRST_LINE_SECONDS", 0.0)
    monkeypatch.setattr(display, "_LONGEST_SILENCE_SECONDS", 0.0)
    caplog.set_level(logging.INFO, "svito_dist")
    InProcessExecutor().map("slow", advance, [Job((3,), 10)])
    assert "slow: 3 of 10 days after" in caplog.text
    assert "slow: 10 days in" in caplog.text


def test_what_cannot_be_done_in_process_is_refused():
    with pytest.raises(ClusterError, match="larger machine"):
        InProcessExecutor().check(memory=1 << 60)
    with pytest.raises(SettingsError, match="runs without Dask"):
        Compute.parse({"workers": 0, "performance_report": "dask.html"})


def test_a_model_stops_in_pdb_and_small_jobs_never_load_the_scheduler(tmp_path):
    (tmp_path / "script.py").write_text(DEBUGGED)
    done = subprocess.run(
        [sys.executable, "script.py"], input="p width * 111\nc\n", cwd=tmp_path, capture_output=True, text=True
    )
    assert "(Pdb) 444" in done.stdout, done.stderr
    assert done.stdout.endswith("seen [4] set()\n")
