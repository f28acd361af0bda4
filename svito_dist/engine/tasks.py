"""Run one stage's jobs on the cluster."""

import asyncio
import concurrent.futures
import logging
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from distributed import Client, Future, KilledWorker

from svito_dist.engine.cluster.board import install_board
from svito_dist.engine.cluster.calls import Call, Packer, Refusal, execute
from svito_dist.engine.cluster.contact import RESUME, WorkerWatch, ask, contact, scheduler_lost
from svito_dist.engine.cluster.display import progress_display
from svito_dist.engine.cluster.stragglers import await_stragglers
from svito_dist.engine.cluster.tally import Standing, clock
from svito_dist.errors import ClusterError

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_POLL_SECONDS = 0.5
_SECONDS_TO_STOP = 10.0


@dataclass(frozen=True)
class Job:
    """One task's arguments, and how many units of the stage it stands for."""

    args: tuple[Any, ...]
    size: int = 1


def run_tasks(
    client: Client, stage: str, function: Callable[..., Result], jobs: Sequence[Job], *, unit: str = "days", token: str
) -> Iterator[tuple[int, Result]]:
    """Yield (index of the job, `function(*job.args)`) as the jobs complete.

    A job may run twice, if its worker is lost. The first error, or leaving the loop, cancels the jobs that are left.
    `token` is a hash of the inputs and settings, and names the group of tasks.
    """
    if not jobs:
        return
    started, total = time.monotonic(), sum(job.size for job in jobs)
    with _Run(client, stage) as run, progress_display(stage, unit, total) as show:
        run.submit(function, jobs, unit, token)
        next_poll = started + _POLL_SECONDS
        while run.unfinished:
            if time.monotonic() >= next_poll:
                show(run.poll())
                next_poll = time.monotonic() + _POLL_SECONDS
            if completed := run.next_completed(timeout=max(0.0, next_poll - time.monotonic())):
                yield completed
        restarts = run.poll().restarts
    units = unit.removesuffix("s") if total == 1 else unit
    log.info("%s: %d %s in %s", stage, total, units, clock(time.monotonic() - started))
    if restarts:
        log.warning("%s: %d of its tasks ran again, because a worker was lost.", stage, restarts)


class _Run:
    """One stage's tasks, from their submission until each is done or has stopped."""

    def __init__(self, client: Client, stage: str) -> None:
        self._client = client
        self._stage = stage
        # In every key, so that a resumed run never picks up a task that a dead client left running.
        self._name = uuid.uuid4().hex
        self._watch = WorkerWatch(client)
        self._fetches: dict[int, concurrent.futures.Future[Any]] = {}
        self._arrivals: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._answering = True
        self.unfinished: dict[int, Future] = {}

    def __enter__(self) -> Self:
        install_board(self._client)
        return self

    def submit(self, function: Callable[..., Any], jobs: Sequence[Job], unit: str, token: str) -> None:
        client, packer, sizes = self._client, Packer(), [int(job.size) for job in jobs]
        calls = [Call(self._name, i, sizes[i], packer.pack(function, job.args)) for i, job in enumerate(jobs)]
        group = f"{self._stage.replace(' ', '-')}-{token}"
        ask(client, "svito_begin", run=self._name, client=client.id, stage=self._stage, unit=unit, sizes=sizes)
        with contact(client), warnings.catch_warnings():
            # Dask's cure is to scatter, but scattered data dies with its worker.
            warnings.filterwarnings("ignore", message="Sending large graph")
            futures = client.map(execute, calls, key=[(group, self._name, call.job) for call in calls])
        self.unfinished = dict(enumerate(futures))
        for index, future in self.unfinished.items():
            # On the client's event loop, since fetching a result blocks for as long as a lost one is recomputed.
            fetch = self._fetch(index, future)
            self._fetches[index] = asyncio.run_coroutine_threadsafe(fetch, client.loop.asyncio_loop)  # type: ignore[union-attr]

    async def _fetch(self, index: int, future: Future) -> Any:
        try:
            return await future
        finally:
            self._arrivals.put(index)

    def poll(self) -> Standing:
        try:
            answer = ask(self._client, "svito_poll", run=self._name)
        except (ClusterError, KeyError, ValueError):
            # The last two come from a new scheduler at the same address, which knows neither the board nor this run.
            self._answering = False
            raise scheduler_lost() from None
        self._watch.observe(answer["workers"])
        return Standing(**answer["standing"])

    def next_completed(self, timeout: float) -> tuple[int, Any] | None:
        try:
            index = self._arrivals.get(timeout=timeout)
        except queue.Empty:
            return None
        try:
            result = self._fetches.pop(index).result()
        except KilledWorker as error:
            raise ClusterError(
                f"Workers keep dying: a task of '{self._stage}' lost {error.allowed_failures + 1} of them. The usual "
                f"cause is too little memory, so use fewer workers on each machine, or larger ones. {RESUME}"
            ) from None
        except concurrent.futures.CancelledError:
            self.poll()
            raise ClusterError(f"The scheduler cancelled the tasks of '{self._stage}'. {RESUME}") from None
        except OSError:
            self.poll()  # Tells a broken connection from an error of the task's own.
            raise
        if isinstance(result, Refusal):
            raise result.error
        self.unfinished.pop(index).release()
        return index, result

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for fetch in self._fetches.values():
            fetch.cancel()
        for future in self.unfinished.values():
            future.release()
        if not self._answering:
            return
        # A scheduler that is lost now must not hide the error that ended the run.
        with suppress(ClusterError):
            state = "stopped" if kind else "finished"
            ask(self._client, "svito_end", _SECONDS_TO_STOP, run=self._name, state=state)
            if self.unfinished:
                # The caller still holds the output's lock, so this is the time for tasks to finish their last write.
                await_stragglers(self._client, _SECONDS_TO_STOP, run=self._name)
