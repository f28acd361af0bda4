from types import SimpleNamespace

from svito_dist.engine import display, stage_progress
from svito_dist.engine.stage_progress import Snapshot, StageProgress, duration_text, figure_table


def report(job, done, first=False):
    return {"job": job, "done": done, "first": first, "cells": [("poet", "Days", "Total", ".0f", done, done)]}


def test_a_task_that_runs_twice_counts_once():
    count = StageProgress("stage", "days", [5, 5])
    for each in [report(0, 0, first=True), report(0, 4), report(1, 5), report(0, 0, first=True), report(0, 2)]:
        count.record(each)
    assert (count.snapshot().done, count.snapshot().restarts, figure_table([count])) == (7, 1, {"poet": {"Days": "7"}})


def test_time_left_ignores_the_wait_before_the_first_day(monkeypatch):
    now = SimpleNamespace(seconds=1000.0)
    monkeypatch.setattr(stage_progress, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    count = StageProgress("stage", "days", [31], _started=0.0)
    count.record(report(0, 1))
    assert count.snapshot().left is None
    now.seconds += 20
    count.record(report(0, 11))
    assert count.snapshot() == Snapshot(done=11, total=31, elapsed=1020.0, left=40.0)


def test_clock():
    assert [duration_text(seconds) for seconds in (0.2, 59.6, 100_000)] == ["0:00:00", "0:01:00", "27:46:40"]


def test_a_terminal_gets_a_bar_with_the_time_left(monkeypatch, capsys):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm", "COLUMNS": "120"}.items():
        monkeypatch.setenv(name, value)
    with display.progress_display("[red]stage", "days", 10) as show:
        show(Snapshot(4, 10, 8.0, 12.0))
    shown = capsys.readouterr().err
    assert "[red]stage" in shown
    assert "4 of 10 days after 0:00:08, about 0:00:12 left" in shown
