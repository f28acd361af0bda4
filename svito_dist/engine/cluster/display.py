"""A stage's progress on the client: a bar in a terminal, plain log lines elsewhere."""

import importlib.util
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from svito_dist.engine.cluster.tally import Standing, clock

log = logging.getLogger(__name__)

_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 60.0

Show = Callable[[Standing], None]


@contextmanager
def progress_display(stage: str, unit: str, total: int) -> Iterator[Show]:
    """Gives the function to call with each new standing."""
    console = Console(stderr=True)
    if not _can_draw(console):
        yield _Lines(stage, unit).show
        return
    columns = TextColumn(stage, markup=False), BarColumn(), TextColumn("{task.description}", markup=False)
    # What is printed meanwhile goes above the bar, unless it was meant for a file.
    redirect = sys.stdout.isatty()
    with Progress(*columns, console=console, transient=True, auto_refresh=False, redirect_stdout=redirect) as bar:
        task = bar.add_task(_describe(Standing(0, total, 0.0), unit), total=total)
        yield lambda now: bar.update(task, completed=now.done, description=_describe(now, unit), refresh=True)


def _can_draw(console: Console) -> bool:
    return importlib.util.find_spec("ipywidgets") is not None if console.is_jupyter else console.is_interactive


class _Lines:
    """Writes ever more rarely, so that a run of hours leaves a log that can be read."""

    def __init__(self, stage: str, unit: str) -> None:
        self._stage = stage
        self._unit = unit
        self._due = _FIRST_LINE_SECONDS

    def show(self, standing: Standing) -> None:
        if standing.elapsed >= self._due:
            log.info("%s: %s", self._stage, _describe(standing, self._unit))
            self._due = standing.elapsed + min(standing.elapsed, _LONGEST_SILENCE_SECONDS)


def _describe(standing: Standing, unit: str) -> str:
    left = "" if standing.left is None else f", about {clock(standing.left)} left"
    return f"{standing.done} of {standing.total} {unit} after {clock(standing.elapsed)}{left}"
