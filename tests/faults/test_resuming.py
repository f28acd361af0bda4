"""Whatever stops a command, running it again ends in the results of an undisturbed run."""

import json
import random
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

import svito_dist as sv
from svito_dist.errors import SvitoError
from tests.faults.processes import SVITO, wait_until
from tests.faults.study import EVE, svito

KILLED = -9
STEPS = ["cube", "longer cube", "back-filled cube", "backtest", "longer backtest", "backtest along a path"]
PATH = ("--origins", 50, "--models", "hybrid,poet", "--period", "close-to-close", "--trade-rate", "0.3")


@dataclass(frozen=True)
class Step:
    """A command, the output that it starts from, and the checks of what it leaves."""

    words: list
    out: Path
    before: Path | None
    open: Callable
    assert_undisturbed: Callable

    def reset(self):
        shutil.rmtree(self.out, ignore_errors=True)
        if self.before:
            shutil.copytree(self.before, self.out)

    def tripwire(self, fault=None, side=None, at=0):
        """The environment in which `fault` strikes at the `at`-th change that `side` makes to the output."""
        for counter in self.out.parent.glob("changes.*"):
            counter.unlink()
        plan = {"folder": str(self.out), "counter": str(self.out.parent / "changes"), "fault": fault}
        return {
            "PYTHONPATH": str(Path(__file__).parent / "tripwire"),
            "SVITO_TEST_TRIPWIRE": json.dumps({**plan, "side": side, "at": at}),
        }

    def changes(self, side):
        return (self.out.parent / f"changes.{side}").stat().st_size

    def resume(self):
        """On the two workers of the `client` fixture."""
        svito(*self.words)
        self.assert_undisturbed(self.out)
        assert not list(self.out.rglob("*.partial"))


@pytest.fixture
def step(request, client, tmp_path):
    name, out, cube = request.param, tmp_path / "out", tmp_path / "cube.zarr"
    study = request.getfixturevalue("cube_study" if name.endswith(("cube", "path")) else "study")
    if name.endswith("path"):
        study = replace(study, backtest=PATH, name="path")
        study.run_backtest()
    elif name == "longer cube":
        svito(*study.cube_command(out), "--end", EVE)
    elif name == "back-filled cube":
        svito(*study.cube_command(out), "--start", EVE)
    elif name == "longer backtest":
        svito(*study.cube_command(cube), "--end", EVE)
        svito(*study.backtest_command(out, cube))
        svito(*study.cube_command(cube))
    before = shutil.copytree(out, tmp_path / "before") if out.exists() else None
    if name.endswith("cube"):
        return Step(study.cube_command(out), out, before, sv.open_cube, study.assert_same_cube)
    words = study.backtest_command(out, cube if before else None)
    return Step(words, out, before, sv.open_results, study.assert_same_results)


def steps(*quick, slow=()):
    cases = [*quick, *(pytest.param(name, marks=pytest.mark.faults) for name in slow)]
    return pytest.mark.parametrize("step", cases, indirect=True)


@steps("cube", slow=["backtest", "backtest along a path"])
def test_a_worker_killed_in_mid_task(step, commands):
    run = commands.svito(*step.words, "--workers", 1, env=step.tripwire("kill itself", "workers", at=25))
    output = run.finish()
    assert "ran again, because a worker was lost" in output
    assert "Traceback" not in output
    step.assert_undisturbed(step.out)


@steps("longer cube")
def test_everything_killed(step, commands):
    commands.svito(*step.words, "--workers", 1, env=step.tripwire("kill all", "workers", at=60)).finish(KILLED)
    with pytest.raises(SvitoError, match="unfinished"):
        step.open(step.out)
    step.resume()


@steps(slow=STEPS)
def test_everything_killed_at_random_moments(step, commands, request):
    commands.svito(*step.words, "--workers", 1, env=step.tripwire()).finish()
    changes = {side: step.changes(side) for side in ("client", "workers")}
    generator = random.Random(request.node.name)
    for side, workers in [("client", 1), ("workers", 3), ("client", 1), ("workers", 1), ("client", 1)]:
        step.reset()
        at = generator.randint(1, changes[side] - 2)
        commands.svito(*step.words, "--workers", workers, env=step.tripwire("kill all", side, at)).finish(KILLED)
        step.resume()


@steps(slow=["back-filled cube", "longer backtest", "backtest along a path"])
def test_a_resumed_run_killed_again_and_again(step, commands):
    for workers, side, at in [(1, "client", 3), (2, "workers", 10), (1, "client", 8), (1, "workers", 10)]:
        run = commands.svito(*step.words, "--workers", workers, env=step.tripwire("kill all", side, at))
        wait_until(lambda run=run: not run.running, "the kill")
        assert "Error" not in run.output
    step.resume()


@steps(slow=["cube", "backtest"])
def test_the_scheduler_killed(step, commands):
    scheduler, address = commands.scheduler()
    worker = commands.worker(address, env=step.tripwire(scheduler.process.pid, "workers", at=25))
    output = commands.svito(*step.words, "--scheduler", address).finish(2)
    assert output.splitlines()[-1].startswith("Error: The Dask scheduler has stopped")
    assert "Traceback" not in output
    wait_until(lambda: not worker.running, "the worker's end")
    step.resume()


@steps(slow=["cube", "backtest"])
def test_the_client_killed_while_its_cluster_lives_on(step, commands):
    _, address = commands.scheduler()
    commands.worker(address, env=step.tripwire())
    run = commands.svito(*step.words, "--scheduler", address)
    run.wait_for(lambda: len(list(step.out.rglob("_svito/days/*"))) > 2, "the first days", pause=0.005)
    run.kill()
    svito(*step.words, "--scheduler", address)
    step.assert_undisturbed(step.out)


@steps(slow=["longer cube", "longer backtest"])
@pytest.mark.parametrize(("side", "at"), [("workers", 20), ("client", 12)])
def test_writes_that_fail_for_lack_of_space(step, commands, side, at):
    output = commands.svito(*step.words, "--workers", 1, env=step.tripwire("fill the disk", side, at)).finish(2)
    assert output.splitlines()[-1].startswith("Error: The disk is full")
    assert "Traceback" not in output
    step.resume()


@steps(slow=["cube", "backtest"])
def test_a_real_disk_that_fills(step, commands, tmp_path):
    unshare = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a mount namespace")
    # Inodes run out, not bytes, since the check before the run would refuse a disk with too few bytes.
    script = """
        mkdir disk && mount -t tmpfs -o size=64m,nr_inodes=$0 tmpfs disk
        "$@"; echo "exit $?"
        mount -o remount,nr_inodes=100000 disk
        "$@"; echo "exit $?"
        cp -r disk/out out
    """
    words = [tmp_path / "disk/out" if word == step.out else word for word in step.words]
    output = commands.start(*unshare, "sh", "-c", script, 150, *SVITO, *words, "--workers", 1).finish()
    assert [line[:23] for line in output.splitlines() if line.startswith(("exit", "Error", "Traceback"))] == [
        "Error: The disk is full",
        "exit 2",
        "exit 0",
    ]
    step.assert_undisturbed(step.out)


@steps(slow=["backtest"])
def test_a_second_run_on_the_same_output_is_refused(step, commands):
    first = commands.svito(*step.words, "--workers", 1)
    first.wait_for_output("Dashboard")
    first.process.suspend()
    with pytest.raises(SvitoError, match="another run is writing"):
        svito(*step.words)
    first.process.resume()
    first.finish()
    step.assert_undisturbed(step.out)
