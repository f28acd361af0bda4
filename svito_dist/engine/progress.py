"""How a running task reports its progress, and learns that nobody waits for it any more."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from distributed import Worker, get_worker
from distributed.core import Status

from svito_dist.engine.cluster.board import TOPIC

_SECONDS_BETWEEN_REPORTS = 0.25


class Abandoned(BaseException):
    """Ends a task whose run is over. Like KeyboardInterrupt, it passes through `except Exception`."""


class _Reporter:
    """Sends one task's running totals to the scheduler's board."""

    def __init__(self, worker: Worker, run: str, job: int) -> None:
        self._worker = worker
        self._key = worker.get_current_task()
        self._job = job
        self._models: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._sent_at = -math.inf
        self.run = run
        self.done = 0

    def add(self, n: int, models: Mapping[str, Mapping[str, Any]]) -> None:
        self.done += int(n)
        for name, facts in models.items():
            qlike = float(facts["qlike"])
            scores = {"scored": 1, "qlike": qlike} if math.isfinite(qlike) else {}
            self._models[str(name)].update({"days": 1, str(facts["status"]): 1, **scores})
        if n and time.monotonic() - self._sent_at >= _SECONDS_BETWEEN_REPORTS:
            self._sent_at = time.monotonic()
            self.send()

    def send(self, *, first: bool = False) -> None:
        models = {name: dict(totals) for name, totals in self._models.items()}
        report = {"run": self.run, "job": self._job, "first": first, "done": self.done, "models": models}
        self._worker.log_event(TOPIC, report)

    def is_abandoned(self) -> bool:
        # Dask cannot interrupt a running task. It marks it as cancelled, also when the task's client has died.
        task = self._worker.state.tasks.get(self._key)
        closing = self._worker.status in (Status.closing, Status.closed, Status.failed)
        return closing or task is None or task.state == "cancelled"


_current: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)
_running: set[_Reporter] = set()


def advance(n: int = 1, *, models: Mapping[str, Mapping[str, Any]] | None = None) -> None:
    """Count `n` more units of the running task as done. Outside a task, do nothing.

    `models` maps each model's name to the `status` and `qlike` of the day just done, for the dashboard. If the run was
    cancelled or its client has died, the task ends here.
    """
    if reporter := _current.get():
        reporter.add(n, models or {})
        if reporter.is_abandoned():
            raise Abandoned


def raise_if_cancelled() -> None:
    """End the running task if nobody waits for it any more. It takes a few microseconds."""
    advance(0)


@contextmanager
def reporting(run: str, job: int, size: int) -> Iterator[None]:
    """Around a task on its worker: report its start, what `advance` is told, and `size` units at its end."""
    reporter = _Reporter(get_worker(), run, job)
    token = _current.set(reporter)
    _running.add(reporter)
    try:
        raise_if_cancelled()
        reporter.send(first=True)
        yield
        reporter.done = size
        reporter.send()
    finally:
        _running.discard(reporter)
        _current.reset(token)


def count_stragglers(run: str | None) -> int:
    """On a worker: how many tasks are running that are abandoned, or belong to `run`."""
    return sum(reporter.run == run or reporter.is_abandoned() for reporter in tuple(_running))
