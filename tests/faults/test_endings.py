"""How a run ends when its client, workers or scheduler do, with tasks that never end by themselves."""

import os
import signal
import sys

import pytest

from svito_dist.config.compute import Compute
from svito_dist.engine.cluster import calls
from svito_dist.engine.executor import Job, open_executor
from svito_dist.errors import ClusterError
from tests.faults.processes import is_alive, wait_until

ENDLESS = """
import pathlib, sys, time
from svito_dist.config.compute import Compute
from svito_dist.engine.progress import advance
from svito_dist.engine.executor import Job, open_executor
from svito_dist.errors import SvitoError

def write_for_ever(folder):
    try:
        while True:
            (folder / "started").touch()
            time.sleep(0.05)
            if not (folder / "busy").exists():
                advance()
    finally:
        (folder / "stopped").touch()

compute = Compute(scheduler=sys.argv[1]) if sys.argv[1:] else Compute(workers=1)
try:
    with open_executor(compute) as executor:
        list(executor.run("endless", write_for_ever, [Job((pathlib.Path.cwd(),))], token="t"))
except KeyboardInterrupt:
    sys.exit(130)
except SvitoError as error:
    print(error)
    sys.exit(2)
"""


def start_endless(commands, *address, env=None):
    run = commands.start(sys.executable, "-c", ENDLESS, *address, env=env)
    run.wait_for((commands.folder / "started").exists, "the task's start")
    return run


def test_ctrl_c_stops_the_task_says_nothing_and_leaves_no_process(commands):
    run = start_endless(commands)
    workers, family = run.workers(), run.family()
    run.signal_all(signal.SIGINT)
    assert run.finish(130) == ""
    assert len(workers) == 1
    assert not is_alive(workers[0])
    assert (commands.folder / "stopped").exists()
    wait_until(lambda: not any(map(is_alive, family)), "the end of every process")


@pytest.mark.faults
@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_workers_end_with_their_client(commands, number, code):
    run = start_endless(commands)
    family = run.family()
    run.process.send_signal(number)
    assert "Traceback" not in run.finish(code)
    wait_until(lambda: not any(map(is_alive, family)), "the end of every process")


@pytest.mark.faults
def test_the_task_of_a_killed_client_has_stopped_before_the_next_run_begins(commands, monkeypatch):
    # The task stays in the middle of a day until the next run says that it waits.
    (commands.folder / "busy").touch()
    monkeypatch.setattr(calls.log, "info", lambda _: (commands.folder / "busy").unlink())
    _, address = commands.scheduler()
    commands.worker(address)
    start_endless(commands, address).kill()
    with open_executor(Compute(scheduler=address)):
        assert (commands.folder / "stopped").exists()


@pytest.mark.faults
def test_a_scheduler_that_hangs_counts_as_lost(commands):
    scheduler, address = commands.scheduler()
    commands.worker(address)
    run = start_endless(commands, address, env={"DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "11s"})
    scheduler.process.suspend()
    assert run.finish(2).startswith("The Dask scheduler has stopped, or no longer answers.")


@pytest.mark.faults
def test_a_task_that_kills_every_worker_is_given_up_on():
    with (
        open_executor(Compute(workers=1)) as executor,
        pytest.raises(ClusterError, match=r"Workers keep dying.*memory"),
    ):
        list(executor.run("fatal", lambda: os.kill(os.getpid(), signal.SIGKILL), [Job(())], token="t"))


@pytest.mark.faults
@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_process_without_the_package_is_named(commands, lacking):
    (commands.folder / "shadow/svito_dist").mkdir(parents=True)
    (commands.folder / "shadow/svito_dist/__init__.py").touch()
    environments = {lacking: {"PYTHONPATH": str(commands.folder / "shadow")}}
    _, address = commands.scheduler(env=environments.get("scheduler"))
    commands.worker(address, env=environments.get("worker"))
    with pytest.raises(ClusterError, match=f"The {lacking} .*cannot load svito_dist"):
        open_executor(Compute(scheduler=address)).__enter__()
