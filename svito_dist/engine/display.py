"""A stage's progress on the client: a bar in a terminal, plain log lines elsewhere."""

import importlib.util
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from svito_dist.engine.stage_progress import Snapshot, duration_text

log = logging.getLogger(__name__)

_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 60.0

Show = Callable[[Snapshot], None]


@contextmanager
def progress_display(stage: str, unit: str, total: int, *, share_terminal: bool = False) -> Iterator[Show]:
    """Gives the function to call with each new snapshot.

    With `share_terminal`, tasks run in this process, where a debugger needs the real output streams and the cursor.
    """
    console = Console(stderr=True)
    if not _can_draw(console):
        yield _Lines(stage, unit).show
        return
    columns = TextColumn(stage, markup=False), BarColumn(), TextColumn("{task.description}", markup=False)
    # What is printed meanwhile goes above the bar, unless it was meant for a file.
    redirect = {"redirect_stdout": sys.stdout.isatty() and not share_terminal, "redirect_stderr": not share_terminal}
    with Progress(*columns, console=console, transient=True, auto_refresh=False, **redirect) as bar:  # type: ignore[arg-type]
        console.show_cursor(share_terminal)
        task = bar.add_task(_describe(Snapshot(0, total, 0.0), unit), total=total)
        yield lambda now: bar.update(task, completed=now.done, description=_describe(now, unit), refresh=True)


def _can_draw(console: Console) -> bool:
    return importlib.util.find_spec("ipywidgets") is not None if console.is_jupyter else console.is_interactive


class _Lines:
    """Writes ever more rarely, so that a run of hours leaves a log that can be read."""

    def __init__(self, stage: str, unit: str) -> None:
        self._stage = stage
        self._unit = unit
        self._due = _FIRST_LINE_SECONDS

    def show(self, snapshot: Snapshot) -> None:
        if snapshot.elapsed >= self._due:
            log.info("%s: %s", self._stage, _describe(snapshot, self._unit))
            self._due = snapshot.elapsed + min(snapshot.elapsed, _LONGEST_SILENCE_SECONDS)


def _describe(snapshot: Snapshot, unit: str) -> str:
    left = "" if snapshot.left is None else f", about {duration_text(snapshot.left)} left"
    return f"{snapshot.done} of {snapshot.total} {unit} after {duration_text(snapshot.elapsed)}{left}"
