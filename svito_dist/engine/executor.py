"""Where a pipeline's tasks run: on a Dask cluster or in this process, behind one interface."""

import logging
import math
import shutil
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from svito_dist.config.compute import Compute
from svito_dist.engine.display import Show, progress_display
from svito_dist.engine.memory import machine_memory, size_text, task_memory
from svito_dist.engine.progress import Reporter, reporting
from svito_dist.engine.stage_progress import StageProgress, duration_text
from svito_dist.errors import ClusterError
from svito_dist.storage.location import Location

log = logging.getLogger(__name__)

Result = TypeVar("Result")

# About what it takes to start a local cluster, load the libraries on its workers and close it.
_SECONDS_WORTH_A_CLUSTER = 8.0


@dataclass(frozen=True)
class Job:
    """One task's arguments, and how many units of the stage it stands for."""

    args: tuple[Any, ...]
    size: int = 1


@dataclass(frozen=True)
class Stage:
    """One function over many jobs. `token` is a hash of the inputs and settings, and names the group of tasks."""

    name: str
    function: Callable[..., Any]
    jobs: Sequence[Job]
    unit: str
    token: str

    @property
    def sizes(self) -> list[int]:
        return [int(job.size) for job in self.jobs]


class Executor(ABC):
    """Runs the stages of a pipeline."""

    @property
    @abstractmethod
    def slots(self) -> int:
        """How many tasks can run at once; for a cluster that grows, at its largest."""

    @property
    @abstractmethod
    def memory(self) -> int:
        """The bytes that one task may use."""

    def check(
        self, *, locations: Sequence[Location] = (), memory: int, disk: int = 0, output: Location | None = None
    ) -> None:
        """Raise ClusterError unless the job can be done here.

        Workers must have this code, see `locations` as this process does, write to `output`, and hold a task of
        `memory` bytes. The disk under `output` must have `disk` bytes free.
        """
        if memory > (available := self.memory):
            raise ClusterError(
                f"A task needs about {size_text(memory)} of memory, "
                f"and a worker can give it {size_text(available)}. {self._memory_hint(memory)}"
            )
        if output and output.is_local and disk > (free := shutil.disk_usage(output.existing_folder().path).free):
            raise ClusterError(
                f"{output} needs about {size_text(disk)} more, and its disk has {size_text(free)} free. "
                "Free some space, or choose another output."
            )

    def run(
        self, stage: str, function: Callable[..., Result], jobs: Sequence[Job], *, unit: str = "days", token: str = ""
    ) -> Iterator[tuple[int, Result]]:
        """Yield (index of the job, `function(*job.args)`) as the jobs complete.

        A job may run twice, if its worker is lost, and must not change its arguments. The first error, or leaving the
        loop, cancels the jobs that are left.
        """
        if not jobs:
            return
        started, total = time.monotonic(), sum(job.size for job in jobs)
        with progress_display(stage, unit, total, share_terminal=isinstance(self, InProcessExecutor)) as show:
            yield from self._run(Stage(stage, function, jobs, unit, token), show)
        units = unit.removesuffix("s") if total == 1 else unit
        log.info("%s: %d %s in %s", stage, total, units, duration_text(time.monotonic() - started))

    def map(
        self, stage: str, function: Callable[..., Result], jobs: Sequence[Job], *, unit: str = "days", token: str = ""
    ) -> list[Result]:
        """Run all the jobs, and return their results in the jobs' order."""
        results = dict(self.run(stage, function, jobs, unit=unit, token=token))
        return [results[index] for index in range(len(jobs))]

    @abstractmethod
    def _run(self, stage: Stage, show: Show) -> Iterator[tuple[int, Any]]: ...

    @abstractmethod
    def _memory_hint(self, needed: int) -> str: ...


class InProcessExecutor(Executor):
    """One job after another in the calling thread. Nothing is copied, so a debugger sees the caller's own objects."""

    slots = 1

    @property
    def memory(self) -> int:
        return task_memory(machine_memory())

    def _run(self, stage: Stage, show: Show) -> Iterator[tuple[int, Any]]:
        import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, and only a loaded one can be limited.

        progress = StageProgress(stage.name, stage.unit, stage.sizes)

        def send(report: dict[str, Any]) -> None:
            progress.record(report)
            show(progress.snapshot())

        # One thread, as on a worker: a threaded BLAS sums in another order, and so rounds differently.
        with threadpool_limits(1):
            for index, job in enumerate(stage.jobs):
                with reporting(Reporter(index, job.size, send)):
                    result = stage.function(*job.args)
                yield index, result

    def _memory_hint(self, needed: int) -> str:
        return "That takes a larger machine."


_open: ContextVar[Executor | None] = ContextVar("executor", default=None)


@contextmanager
def open_executor(compute: Compute, *, seconds: float = math.inf) -> Iterator[Executor]:
    """The executor that `compute` asks for. What is started here ends here.

    If it asks for none: the executor of an enclosing call, or else the caller's Dask client, or else a local cluster.
    `seconds` is a rough estimate of the work on one core, by which a small job is spared that cluster.
    """
    with ExitStack() as stack:
        executor = _open.get()
        if executor is None or compute != Compute():
            if compute.workers == 0 or (compute == Compute() and _is_small(seconds)):
                executor = InProcessExecutor()
            else:
                from svito_dist.engine.cluster.connect import connect

                executor = stack.enter_context(connect(compute))
        stack.enter_context(using(executor))
        yield executor


@contextmanager
def using(executor: Executor) -> Iterator[None]:
    """Run on `executor` whatever names no cluster of its own."""
    token = _open.set(executor)
    try:
        yield
    finally:
        _open.reset(token)


def _is_small(seconds: float) -> bool:
    """Whether to do without Dask. A caller who has made a client gets it, whatever the size."""
    if seconds >= _SECONDS_WORTH_A_CLUSTER:
        return False
    if "distributed" not in sys.modules:
        return True
    from svito_dist.engine.cluster.connect import current_client

    return current_client() is None
