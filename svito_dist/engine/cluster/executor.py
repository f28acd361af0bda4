"""The executor that runs jobs on a Dask cluster."""

import concurrent.futures
import logging
import queue
import time
import uuid
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Self

from distributed import Client, Future, KilledWorker

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.calls import Call, Packer, Refusal, await_stragglers, execute
from svito_dist.engine.cluster.dashboard import install_study_page
from svito_dist.engine.cluster.preflight import check_workers
from svito_dist.engine.cluster.rpc import (
    RESUME,
    WorkerWatch,
    await_workers,
    call_scheduler,
    scheduler_errors,
    scheduler_lost,
    traits_of,
)
from svito_dist.engine.display import Show
from svito_dist.engine.executor import Executor, Stage
from svito_dist.engine.memory import machine_memory, process_memory, size_text, task_memory
from svito_dist.engine.stage_progress import Snapshot
from svito_dist.errors import ClusterError
from svito_dist.storage.location import Location

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.5
_SECONDS_TO_STOP = 10.0


class DaskExecutor(Executor):
    def __init__(self, client: Client) -> None:
        self.client = client
        self._traits = traits_of(client)

    @property
    def slots(self) -> int:
        threads = [worker["nthreads"] for worker in await_workers(self.client).values()]
        return max(sum(threads), (self._traits.max_workers or internals.adaptive_maximum(self.client)) * min(threads))

    @property
    def memory(self) -> int:
        """On the smallest worker. One without a limit is taken to be like this machine."""
        workers = await_workers(self.client).values()
        return min(task_memory(worker["memory_limit"] or machine_memory()) // worker["nthreads"] for worker in workers)

    def check(
        self, *, locations: Sequence[Location] = (), memory: int, disk: int = 0, output: Location | None = None
    ) -> None:
        super().check(memory=memory, disk=disk, output=output)
        if not self._traits.embedded:
            check_workers(self.client, locations, output)

    def _memory_hint(self, needed: int) -> str:
        limit = process_memory(needed)
        hint = f"Give each worker {size_text(limit)} and one thread."
        if self._traits.embedded:
            fitting = machine_memory() // limit
            hint += f" This machine can hold --workers {fitting}." if fitting else " That takes a larger machine."
        return hint

    def _run(self, stage: Stage, show: Show) -> Iterator[tuple[int, Any]]:
        with _Run(self.client, stage.name) as run:
            run.submit(stage)
            next_poll = time.monotonic() + _POLL_SECONDS
            while run.unfinished:
                if time.monotonic() >= next_poll:
                    show(run.poll())
                    next_poll = time.monotonic() + _POLL_SECONDS
                if completed := run.next_completed(timeout=max(0.0, next_poll - time.monotonic())):
                    yield completed
            if restarts := run.poll().restarts:
                log.warning("%s: %d of its tasks ran again, because a worker was lost.", stage.name, restarts)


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
        install_study_page(self._client)
        return self

    def submit(self, stage: Stage) -> None:
        client, packer, sizes = self._client, Packer(), stage.sizes
        calls = [Call(self._name, i, sizes[i], packer.pack(stage.function, j.args)) for i, j in enumerate(stage.jobs)]
        group = f"{stage.name.replace(' ', '-')}-{stage.token or self._name}"
        call_scheduler(
            client, "svito_begin", run=self._name, client=client.id, stage=stage.name, unit=stage.unit, sizes=sizes
        )
        with scheduler_errors(client), warnings.catch_warnings():
            # Dask's advice is to scatter, but scattered data dies with its worker.
            warnings.filterwarnings("ignore", message="Sending large graph")
            futures = client.map(execute, calls, key=[(group, self._name, call.job) for call in calls])
        self.unfinished = dict(enumerate(futures))
        for index, future in self.unfinished.items():
            # On the client's event loop, since fetching a result blocks for as long as a lost one is recomputed.
            self._fetches[index] = internals.on_event_loop(client, self._fetch(index, future))

    async def _fetch(self, index: int, future: Future) -> Any:
        try:
            return await future
        finally:
            self._arrivals.put(index)

    def poll(self) -> Snapshot:
        try:
            answer = call_scheduler(self._client, "svito_poll", run=self._name)
        except (ClusterError, KeyError, ValueError):
            # The last two come from a new scheduler at the same address, which knows neither the plugin nor this run.
            self._answering = False
            raise scheduler_lost() from None
        self._watch.observe(answer["workers"])
        return Snapshot(**answer["snapshot"])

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
            call_scheduler(self._client, "svito_end", _SECONDS_TO_STOP, run=self._name, state=state)
            if self.unfinished:
                # The caller still holds the output's lock, so this is the time for tasks to finish their last write.
                await_stragglers(self._client, _SECONDS_TO_STOP, run=self._name)
