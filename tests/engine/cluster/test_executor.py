import logging
import math
import re
import sys
import threading
import time
import types
from contextlib import ExitStack, suppress
from urllib.request import urlopen

import pytest
from dask.utils import key_split
from distributed import get_worker

from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.engine import display
from svito_dist.engine.cluster import executor as dask_executor
from svito_dist.engine.cluster.connect import connect
from svito_dist.engine.cluster.rpc import call_scheduler
from svito_dist.engine.executor import Job
from svito_dist.engine.progress import Mean, Total, advance
from svito_dist.errors import ClusterError, DataError, SettingsError
from tests.faults.processes import PATIENCE, wait_until

TOKEN = fingerprint("test")


def run(executor, function, arguments, stage="stage", size=1):
    return dict(executor.run(stage, function, [Job((value,), size) for value in arguments], token=TOKEN))


def study_page(client):
    with urlopen(client.dashboard_link.replace("/status", "/study")) as response:
        return re.sub(r"\s*<[^>]*>\s*", "|", response.read().decode())


def test_each_result_comes_with_its_jobs_index(executor):
    assert run(executor, lambda x: x * x, range(30)) == {index: index * index for index in range(30)}
    assert run(executor, abs, []) == {}


def test_arguments_that_dask_would_take_for_tasks_arrive_unchanged(executor):
    assert run(executor, lambda x: x, [(abs, -1), {"a": [(abs, -2)]}]) == {0: (abs, -1), 1: {"a": [(abs, -2)]}}


def test_a_second_run_with_the_same_token_computes_again(executor):
    first = executor.run("stage", lambda x: x, [Job((1,)), Job((1,))], token=TOKEN)
    assert next(first)[1] == 1
    assert run(executor, lambda x: x, [2, 2]) == {0: 2, 1: 2}
    first.close()


def test_task_names_read_as_the_stage(executor):
    assert run(executor, lambda _: key_split(get_worker().get_current_task()), [0], "read prices") == {0: "read-prices"}


@pytest.fixture
def long_task(tmp_path, monkeypatch):
    """A task that marks in `tmp_path` how far it came."""

    def task(_):
        (tmp_path / "started").touch()
        try:
            for _ in range(6000):
                time.sleep(0.01)
                advance()
            (tmp_path / "ran to its end").touch()
        finally:
            (tmp_path / "stopped").touch()

    monkeypatch.setattr(dask_executor, "_SECONDS_TO_STOP", PATIENCE)
    return task


def test_a_tasks_error_reaches_the_caller_after_the_other_tasks_have_stopped(executor, long_task, tmp_path):
    def task(role):
        if role == "writes":
            return long_task(role)
        while not (tmp_path / "started").exists():
            time.sleep(0.01)
            advance(0)
        raise DataError("prices.csv, line 7")

    with pytest.raises(DataError, match=r"^prices\.csv, line 7$"):
        run(executor, task, ["fails", "writes"])
    assert {path.name for path in tmp_path.iterdir()} == {"started", "stopped"}


def test_ctrl_c_during_a_call_to_the_scheduler_still_stops_the_tasks(executor, long_task, tmp_path, monkeypatch):
    def interrupted(client, operation, /, *arguments, **keywords):
        if operation == "svito_poll" and (tmp_path / "started").exists():
            raise KeyboardInterrupt
        return call_scheduler(client, operation, *arguments, **keywords)

    monkeypatch.setattr(dask_executor, "call_scheduler", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(executor, long_task, [0])
    assert {path.name for path in tmp_path.iterdir()} == {"started", "stopped"}


@pytest.mark.parametrize("error", [ZeroDivisionError, FileNotFoundError])
def test_a_bug_in_a_task_is_not_disguised(executor, error):
    def task(_):
        raise error("from the task")

    with pytest.raises(error, match="from the task"):
        run(executor, task, [0])


def test_what_cannot_reach_a_worker_is_explained(executor, monkeypatch):
    with pytest.raises(SettingsError, match="cannot be sent to the workers"):
        run(executor, id, [threading.Lock()])
    module = types.ModuleType("only_on_the_client")
    module.Model = type("Model", (), {"__module__": module.__name__})
    monkeypatch.setitem(sys.modules, module.__name__, module)
    with pytest.raises(ClusterError, match=r"only_on_the_client.*Install"):
        run(executor, id, [module.Model()])


def test_advance_outside_a_task_does_nothing():
    assert advance(3, figures={"poet": {"loss": Mean(1.0)}}) is None


def test_the_study_page_ranks_models_and_keeps_their_names_as_text(executor):
    def figures(loss, risk):
        return {"loss": Mean(loss), "risk": Mean(risk, ".2%"), "days": Total(1), "failed": Total(math.isnan(loss))}

    def task(loss):
        advance(figures={"none": figures(math.nan, math.inf), "poet": figures(1.0, 0.1), "<b>": figures(loss, 0.2)})
        advance(figures={"poet": figures(2.0, 0.3), "<b>": figures(math.nan, math.nan)})

    for losses in ([7.0], [-3.0, -5.0]):  # An earlier command's figures stay apart; those of two stages add up.
        with connect(Compute()):
            run(executor, task, losses[:-1], "first wave", size=2)
            run(executor, task, losses[-1:], "ranked", size=2)
    page = re.sub(r"\|+", "|", study_page(executor.client))
    assert "|ranked|2 of 2 days|" in page
    assert "|loss|risk|days|failed|&lt;b&gt;|-4.000|20.00%|4|2|poet|1.500|20.00%|4|0|none|2|2|" in page


@pytest.mark.parametrize("state", ["finished", "stopped"])
def test_an_open_page_is_told_at_once_how_the_command_ended(client, state):
    def heading(events):
        return re.search(r"Latest command: <[^>]*>(\w+)", events.readline().decode() + events.readline().decode())[1]

    with ExitStack() as stack:
        with suppress(DataError), connect(Compute()) as executor:
            run(executor, abs, [1])
            events = stack.enter_context(urlopen(client.dashboard_link.replace("/status", "/study?live")))
            assert heading(events) == "running"
            if state == "stopped":
                raise DataError("between two stages")
        events.fp.raw._sock.setblocking(False)  # Only what has arrived by now, when a cluster would close.
        assert re.findall(r"Latest command: <[^>]*>(\w+)", events.fp.read().decode())[-1] == state


def test_progress_within_a_task_is_logged_when_there_is_no_terminal(executor, caplog, monkeypatch, tmp_path):
    def task(_):
        advance(3)
        while not (tmp_path / "seen").exists():
            time.sleep(0.01)

    def release():
        try:
            wait_until(lambda: "slow: 3 of 10 days after" in caplog.text, "a line of progress")
        finally:
            (tmp_path / "seen").touch()

    monkeypatch.setattr(display, "_FIRST_LINE_SECONDS", 0.0)
    caplog.set_level(logging.INFO, "svito_dist")
    threading.Thread(target=release).start()
    run(executor, task, [0], "slow", size=10)
    assert "slow: 3 of 10 days after" in caplog.text
    assert "slow: 10 days in" in caplog.text
