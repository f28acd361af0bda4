"""Bring a cube's days up to date with their plans, and tell the user what cleaning did to them."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.config.base import fingerprint
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor
from svito_dist.errors import DataError
from svito_dist.pipelines.cube import limits
from svito_dist.pipelines.cube.digests import DayDigest, Method, first_release_grid
from svito_dist.pipelines.cube.inputs import Inputs
from svito_dist.pipelines.cube.inventory import counted_days, listed
from svito_dist.pipelines.cube.realized_day import DayPlan
from svito_dist.pipelines.cube.realized_stage import DayReport, compute_days
from svito_dist.pipelines.cube.updates import day_numbers, due_days, recall, remember, stored_digests
from svito_dist.pipelines.resume import run_in_blocks
from svito_dist.prices.cleaning import REASONS
from svito_dist.prices.intervals import interval_text
from svito_dist.realized.daily import estimator_used

log = logging.getLogger(__name__)

_FLAT = "flat.json"


@dataclass(frozen=True)
class Update:
    executor: Executor
    inputs: Inputs
    method: Method
    assets: tuple[str, ...]

    def run(
        self, writer: CubeWriter, plans: Sequence[DayPlan], stored: Mapping[int, DayDigest], changed_rows: str
    ) -> tuple[CubeWriter, list[int]]:
        """Returns the writer, and the days that were left out because no price moved on them.

        Those are known only once they are sampled, so they are remembered for later runs.
        """
        known = set(recall(writer, _FLAT))
        flat = {plan.day for plan in plans if str(plan.digest) in known}
        if len(flat) < len(plans):
            writer = self._compute_due(writer, [plan for plan in plans if plan.day not in flat], stored, changed_rows)
            flat |= set(np.take(day_numbers(writer), writer.flat_days()).tolist())
        if len(flat) == len(plans):
            writer.abandon()
            raise DataError(
                f"Nothing traded: no price moved within the hours on any of {counted_days(sorted(flat))}. Check that "
                "--price-column names the prices, and that the hours and the time zone are right."
            )
        remember(writer, _FLAT, [str(plan.digest) for plan in plans if plan.day in flat])
        if len(writer.days) > len(kept := [plan.day for plan in plans if plan.day not in flat]):
            writer = writer.arrange(np.array(kept, "datetime64[D]"), self.assets, 1, quietly=True)
        return writer, sorted(flat)

    def _compute_due(
        self, writer: CubeWriter, plans: Sequence[DayPlan], stored: Mapping[int, DayDigest], changed_rows: str
    ) -> CubeWriter:
        stored = self._in_todays_form(stored, plans)
        due = set(due_days(self.executor, writer, {plan.day: plan.digest for plan in plans}, stored, changed_rows))
        todo, days = _todo(plans, stored, due), [plan.day for plan in plans]
        if amended := sum(plan.amend for plan in todo):
            log.info("Updating the closes, traded values and coverage of %s stored days.", f"{amended:,}")
        if not todo and day_numbers(writer) == days and writer.assets == self.assets:
            return writer
        dense = writer.will_be_dense(len(plans), len(self.assets))
        needs = limits.estimate(self.method, plans, len(self.assets), dense)
        disk = needs.day_disk * len(due - stored.keys())
        self.executor.check(locations=[writer.location], memory=needs.memory, disk=disk, output=writer.location)
        # From `arrange` to `finish` nobody can read the cube, so as much as possible comes before.
        computed = self.inputs.computed()
        ready = {plan.day for plan in plans if plan.digest in computed}
        self.inputs.stage(_days(todo, ready))
        writer = writer.arrange(np.array(days, "datetime64[D]"), self.assets, needs.rank)

        # Arranging also finishes a move that an earlier run was stopped in, which can bring days back.
        planned = _todo(plans, self._in_todays_form(stored_digests(writer), plans), due & stored.keys())
        if {plan.day for plan in planned} - {plan.day for plan in todo}:
            self.inputs.stage(_days(planned, ready))
        self._compute(writer, planned, ready)
        return writer

    def _in_todays_form(self, stored: Mapping[int, DayDigest], plans: Sequence[DayPlan]) -> dict[int, DayDigest]:
        return dict(stored) | {
            plan.day: digest._replace(grid=plan.digest.grid)
            for plan in plans
            if (digest := stored.get(plan.day)) and digest.grid == first_release_grid(plan.session, self.method)
        }

    def _compute(self, writer: CubeWriter, plans: Sequence[DayPlan], ready: set[int]) -> None:
        def arguments(run: list[DayPlan]) -> tuple[object, ...]:
            spills, own = self.inputs.spills(_days(run, ready)), ready.intersection(plan.day for plan in run)
            return writer, self.method, self.inputs.reading.staging, spills, run, own

        blocks = run_in_blocks(
            self.executor,
            "realized",
            compute_days,
            plans,
            arguments,
            cost=lambda plan: 0 if plan.day in ready else plan.rows,
            limit=limits.TASK_ROWS,
            token=fingerprint([plan.digest for plan in plans]),
        )
        if reports := [report for block in blocks for report in block]:
            _warn(reports, self.method)


def _days(plans: Sequence[DayPlan], ready: Collection[int]) -> Ints:
    """The days whose rows are needed."""
    return np.array([plan.day for plan in plans if plan.day not in ready], np.int64)


def _todo(plans: Sequence[DayPlan], stored: Mapping[int, DayDigest], due: Collection[int]) -> list[DayPlan]:
    """The days that are `due` or not stored as planned. Those whose matrices are current are only amended."""
    return [
        replace(plan, amend=plan.day not in due and digest is not None and digest.of_matrix == plan.digest.of_matrix)
        for plan in plans
        if (digest := stored.get(plan.day)) != plan.digest or plan.day in due
    ]


def _warn(reports: Sequence[DayReport], method: Method) -> None:
    totals = np.sum([report.dropped for report in reports], axis=0).tolist()
    if counts := [
        f"{total:,} {reason.replace('_', ' ')}" for reason, total in zip(REASONS, totals, strict=True) if total
    ]:
        log.warning("Rows dropped from these days: %s. `svito info` lists them by asset.", ", ".join(counts))
    if corrected := [report.day for report in reports if report.corrected]:
        log.warning("Corrected %s on which a change of units had been stored as a return.", counted_days(corrected))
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
