"""Clocks, memory readings and the printed line."""

import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any, TypeVar

import psutil

from backtests.benchmarks.sides import environment, python

_Answer = TypeVar("_Answer")
GIB = 2**30


@dataclass
class Usage:
    seconds: float = 0.0
    client: int = 0  # peak resident bytes
    worker: int = 0  # of the largest child process
    stages: Counter[str] = field(default_factory=Counter)

    def __str__(self) -> str:
        worker = f", worker {self.worker / GIB:.2f} GiB" if self.worker else ""
        stages = "".join(f"; {name} {seconds} s" for name, seconds in self.stages.items())
        return f"{self.seconds:.1f} s{stages}; peak memory: client {self.client / GIB:.2f} GiB{worker}"


@contextmanager
def watched(process: psutil.Process | None = None) -> Iterator[Usage]:
    """Wall time, and the peak memory of a process (this one by default) and of its children, sampled at 10 Hz."""
    usage, stop, parent = Usage(), threading.Event(), process or psutil.Process()

    def sample() -> None:
        children: list[psutil.Process] = []
        for tick in range(sys.maxsize):
            with suppress(psutil.Error):
                children = children if tick % 10 else parent.children(recursive=True)
                usage.client = max(usage.client, parent.memory_info().rss)
                usage.worker = max([usage.worker, *(child.memory_info().rss for child in children)])
            if stop.wait(0.1):
                return

    thread = threading.Thread(target=sample, daemon=True)
    thread.start()
    started = time.perf_counter()
    try:
        yield usage
    finally:
        usage.seconds = time.perf_counter() - started
        stop.set()
        thread.join()


def timed(work: Callable[[], _Answer]) -> tuple[float, _Answer]:
    started = time.perf_counter()
    answer = work()
    return time.perf_counter() - started, answer


def svito(*arguments: Any, release: bool = False) -> Usage:
    """Run a command as a user would, start-up included. Stage times come from its own log."""
    command = [*python(), "-m", "svito_dist", *map(str, arguments)]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment(release)) as run,
        watched(psutil.Process(run.pid)) as usage,
    ):
        lines = run.communicate()[0].splitlines()
    if run.returncode:
        raise SystemExit(f"Failed: {' '.join(command)}")
    for words in map(str.split, lines):
        if len(words) == 5 and words[0].endswith(":") and words[3] == "in":
            hours, minutes, seconds = map(int, words[4].split(":"))
            usage.stages[words[0][:-1]] += 3600 * hours + 60 * minutes + seconds
    return usage


def show_ratio(work: str, ours: float, baseline: float, target: float, note: str = "") -> None:
    verdict = f"target {target:.3g}x, {'met' if baseline / ours >= target else 'MISSED'}"
    print(
        f"{work}: {ours:.3f} s against {baseline:.3f} s = {baseline / ours:.2f}x ({verdict}). {note}",
        flush=True,
    )


def show_turns(work: str, ours: Collection[float], baseline: Collection[float], target: float, note: str = "") -> None:
    """The ratio of the means. The sides took turns, since a shared machine's speed changes from minute to minute."""
    show_ratio(work, fmean(ours), fmean(baseline), target, note)
    print(f"  turn by turn: {', '.join(f'{old / new:.2f}x' for new, old in zip(ours, baseline, strict=True))}")


def require_agreement(what: str, difference: float, tolerance: float) -> None:
    print(f"  {what}: {difference:.1e} (at most {tolerance:.0e})", flush=True)
    if not difference <= tolerance:
        raise SystemExit(f"The answers disagree: {what}.")
