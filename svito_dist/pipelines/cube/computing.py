"""Schedule the days that need computing, and tell the user what cleaning did to them."""

import logging
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from svito_dist.config.base import fingerprint
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor, Job
from svito_dist.pipelines.cube.inputs import Inputs
from svito_dist.pipelines.cube.inventory import counted_days, listed
from svito_dist.pipelines.cube.limits import TASK_ROWS
from svito_dist.pipelines.cube.realized_stage import DayPlan, DayReport, Method, compute_days, find_damage
from svito_dist.prices.cleaning import REASONS
from svito_dist.prices.intervals import interval_text
from svito_dist.realized.daily import estimator_used

log = logging.getLogger(__name__)

_TASKS_A_SLOT = 4


def damaged_days(executor: Executor, writer: CubeWriter, days: Collection[int]) -> set[int]:
    """Those of the stored `days` that no longer pass their checksums."""
    if not days:
        return set()
    axis = writer.days.astype(np.int64).tolist()
    indices = [index for index, day in enumerate(axis) if day in days]
    size = math.ceil(len(indices) / (_TASKS_A_SLOT * executor.slots))
    runs = [indices[start : start + size] for start in range(0, len(indices), size)]
    jobs = [Job((writer, run), len(run)) for run in runs]
    results = executor.run("verify", find_damage, jobs, token=fingerprint(indices))
    return {axis[index] for _, found in results for index in found}


def compute(executor: Executor, writer: CubeWriter, method: Method, inputs: Inputs, plans: Sequence[DayPlan]) -> None:
    """Compute and store `plans`, whose rows are staged."""
    jobs = [
        Job((writer, method, inputs.reading.staging, inputs.spills(np.array([p.day for p in run])), run), len(run))
        for run in _runs(plans, executor.slots)
    ]
    token = fingerprint([plan.digest for plan in plans])
    reports = [report for _, done in executor.run("realized", compute_days, jobs, token=token) for report in done]
    _warn(sorted(reports, key=lambda report: report.day), method)


def _runs(plans: Sequence[DayPlan], slots: int) -> Iterator[list[DayPlan]]:
    """Runs of days: enough to keep every worker busy, and none with more rows than a task may hold."""
    most_days = math.ceil(len(plans) / (_TASKS_A_SLOT * slots))
    run: list[DayPlan] = []
    rows = 0
    for plan in plans:
        if run and (len(run) == most_days or rows + plan.rows > TASK_ROWS):
            yield run
            run, rows = [], 0
        run.append(plan)
        rows += plan.rows
    yield run


def _warn(reports: Sequence[DayReport], method: Method) -> None:
    totals = np.sum([report.dropped for report in reports], axis=0).tolist()
    if counts := [
        f"{total:,} {reason.replace('_', ' ')}" for reason, total in zip(REASONS, totals, strict=True) if total
    ]:
        log.warning("Rows dropped from these days: %s. `svito info` lists them by asset.", ", ".join(counts))
    if short := [report.day for report in reports if estimator_used(method.estimator, report.bars) != method.estimator]:
        log.warning("Used rc on %s with too few returns for %s.", counted_days(short), method.estimator)
    if coarse := [report for report in reports if report.coarse]:
        log.warning(
            "On %s the prices of %s are further apart than %s, which understates their covariances. "
            "Consider a longer --interval.",
            counted_days([report.day for report in coarse]),
            listed(sorted({name for report in coarse for name in report.coarse})),
            interval_text(method.grid.interval),
        )
    if method.grid.refresh:
        bars = [report.bars for report in reports]
        log.info("Refresh times gave from %s to %s returns a day.", f"{min(bars):,}", f"{max(bars):,}")
