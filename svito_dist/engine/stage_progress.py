"""The count of a stage's progress, from which the bars, the log lines and the dashboard's page are drawn."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

# Until then the rate is mostly noise.
_SECONDS_BEFORE_ESTIMATE = 2.0


@dataclass(frozen=True)
class Snapshot:
    """How far a stage is. `restarts` counts tasks that began again after their worker was lost."""

    done: int
    total: int
    elapsed: float
    left: float | None = None
    restarts: int = 0


@dataclass
class StageProgress:
    """Keeps each job's latest running totals, so that a job that runs twice counts once."""

    name: str
    unit: str
    sizes: Sequence[int]
    state: str = "running"
    _started: float = field(default_factory=time.monotonic)
    _ended: float | None = None
    _first_progress: tuple[float, int] | None = None
    _restarts: int = 0
    reports: dict[int, Mapping[str, Any]] = field(default_factory=dict)

    def record(self, report: Mapping[str, Any]) -> None:
        """Take a task's report: its `job`, whether it is the `first`, the units `done`, and its `cells`."""
        self._restarts += report["first"] and report["job"] in self.reports
        self.reports[report["job"]] = report
        if self._first_progress is None and report["done"]:
            self._first_progress = (time.monotonic(), self._done())

    def end(self, state: str) -> None:
        if self._ended is None:
            self.state, self._ended = state, time.monotonic()

    def snapshot(self) -> Snapshot:
        now, total = self._ended or time.monotonic(), sum(self.sizes)
        done = total if self.state == "finished" else self._done()
        left = None
        if self._first_progress is not None and self._ended is None:
            # The rate leaves out the time before the first unit: waiting for workers, imports and warm-up.
            since, head_start = self._first_progress
            if done > head_start and now - since >= _SECONDS_BEFORE_ESTIMATE:
                left = (total - done) * (now - since) / (done - head_start)
        return Snapshot(done, total, now - self._started, left, self._restarts)

    def _done(self) -> int:
        return sum(min(report["done"], self.sizes[job]) for job, report in self.reports.items())


def figure_table(stages: Iterable[StageProgress]) -> dict[str, dict[str, str]]:
    """The tasks' figures as text, by row and column. Rows rise by their first figure; those without come last."""
    totals: defaultdict[tuple[str, ...], float] = defaultdict(float)
    counts: Counter[tuple[str, ...]] = Counter()
    for report in (report for stage in stages for report in stage.reports.values()):
        for *cell, total, count in report["cells"]:
            totals[tuple(cell)] += total
            counts[tuple(cell)] += count
    table: dict[str, dict[str, str]] = {}
    first: dict[str, float] = {}
    for key, total in totals.items():
        row, column, kind, style = key
        value = total if kind == "Total" else total / counts[key] if counts[key] else math.inf
        first.setdefault(row, value)
        table.setdefault(row, {})[column] = format(value, style) if math.isfinite(value) else ""
    return {row: table[row] for row in sorted(table, key=lambda row: (first[row], row))}


def duration_text(seconds: float) -> str:
    """A duration as h:mm:ss."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
