"""How a running task reports its progress, and learns that nobody waits for it any more."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_SECONDS_BETWEEN_REPORTS = 0.25


class Abandoned(BaseException):
    """Ends a task whose run is over. Like KeyboardInterrupt, it passes through `except Exception`."""


class Reporter:
    """Sends one job's running totals to whoever keeps its stage's progress."""

    def __init__(
        self,
        job: int,
        size: int,
        send: Callable[[dict[str, Any]], None],
        is_abandoned: Callable[[], bool] = lambda: False,
    ) -> None:
        self._job, self._send = job, send
        self._models: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._sent_at = -math.inf
        self.is_abandoned = is_abandoned
        self.size, self.done = size, 0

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
        self._send({"job": self._job, "first": first, "done": self.done, "models": models})


_current: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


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
def reporting(reporter: Reporter) -> Iterator[None]:
    """Around a task: report its start, what `advance` is told, and its whole size at its end."""
    token = _current.set(reporter)
    try:
        raise_if_cancelled()
        reporter.send(first=True)
        yield
        reporter.done = reporter.size
        reporter.send()
    finally:
        _current.reset(token)
