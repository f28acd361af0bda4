"""How a running task reports its progress, and learns that nobody waits for it any more."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

_SECONDS_BETWEEN_REPORTS = 0.25


@dataclass(frozen=True)
class Mean:
    """One unit's value of a figure that the dashboard shows as its mean so far, in the `format` of `str.format`."""

    value: float
    format: str = ".3f"


@dataclass(frozen=True)
class Total(Mean):
    """Shown as the sum."""

    format: str = ",.0f"


Figures = Mapping[str, Mapping[str, Mean]]  # By row, then by column.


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
        self._cells: dict[tuple[str, str, str, str], tuple[float, int]] = {}
        self._sent_at = -math.inf
        self.is_abandoned = is_abandoned
        self.size, self.done = size, 0

    def add(self, n: int, figures: Figures) -> None:
        self.done += int(n)
        for row, columns in figures.items():
            for column, figure in columns.items():
                cell = row, column, type(figure).__name__, figure.format
                total, count = self._cells.get(cell, (0.0, 0))
                self._cells[cell] = (
                    (total + float(figure.value), count + 1) if math.isfinite(figure.value) else (total, count)
                )
        if n and time.monotonic() - self._sent_at >= _SECONDS_BETWEEN_REPORTS:
            self._sent_at = time.monotonic()
            self.send()

    def send(self, *, first: bool = False) -> None:
        cells = [(*cell, *sums) for cell, sums in self._cells.items()]
        self._send({"job": self._job, "first": first, "done": self.done, "cells": cells})


_current: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


def advance(n: int = 1, *, figures: Figures | None = None) -> None:
    """Count `n` more units of the running task as done. Outside a task, do nothing.

    `figures` go into a table on the dashboard, whose rows are sorted by the first column. Values that are not finite
    are left out. If the run was cancelled or its client has died, the task ends here.
    """
    if reporter := _current.get():
        reporter.add(n, figures or {})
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
