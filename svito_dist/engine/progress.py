"""How a running task reports its progress, and learns that nobody waits for it any more."""

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from distributed import Worker, get_worker
from distributed.core import Status

_SECONDS_BETWEEN_REPORTS = 0.25


class Abandoned(BaseException):
    """Ends a task whose run is over. Like KeyboardInterrupt, it passes through `except Exception`."""


class _Reporter:
    """Sends one task's running totals, so that a task that runs twice is not counted twice."""

    def __init__(self, worker: Worker, topic: str, job: int) -> None:
        self._worker = worker
        self._key = worker.get_current_task()
        self._topic = topic
        self._job = job
        self._done = 0
        self._models: dict[str, dict[str, float]] = {}
        self._sent_at = -math.inf

    def add(self, n: int, models: Mapping[str, Mapping[str, Any]]) -> None:
        self._done += int(n)
        for name, facts in models.items():
            totals = self._models.setdefault(str(name), {})
            additions = {"days": 1.0, str(facts["status"]): 1.0}
            if math.isfinite(qlike := float(facts["qlike"])):
                additions |= {"scored": 1.0, "qlike": qlike}
            for key, value in additions.items():
                totals[key] = totals.get(key, 0.0) + value
        if time.monotonic() - self._sent_at >= _SECONDS_BETWEEN_REPORTS:
            self.send()

    def send(self, done: int | None = None) -> None:
        self._sent_at = time.monotonic()
        models = {name: dict(totals) for name, totals in self._models.items()}
        self._worker.log_event(self._topic, {"job": self._job, "done": done or self._done, "models": models})

    def stop_if_abandoned(self) -> None:
        # Dask cannot interrupt a running task. It marks it as cancelled, also when the client has died.
        task = self._worker.state.tasks.get(self._key)
        closing = self._worker.status in (Status.closing, Status.closed, Status.failed)
        if closing or task is None or task.state == "cancelled":
            raise Abandoned


_reporter: ContextVar[_Reporter | None] = ContextVar("reporter", default=None)


def advance(n: int = 1, *, models: Mapping[str, Mapping[str, Any]] | None = None) -> None:
    """Count `n` more units of the running task as done. Outside a task, do nothing.

    `models` maps each model's name to the `status` and `qlike` of the day just done, for the dashboard. If the run was
    cancelled or its client died, the task ends here, so call this only where the store is consistent.
    """
    if reporter := _reporter.get():
        reporter.add(n, models or {})
        reporter.stop_if_abandoned()


@contextmanager
def reporting(topic: str, job: int, size: int) -> Iterator[None]:
    """On a worker: send what `advance` is told to `topic`, and `size` as done at the end."""
    reporter = _Reporter(get_worker(), topic, job)
    reporter.stop_if_abandoned()
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)
    reporter.send(size)
