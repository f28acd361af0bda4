"""The stage "realized": what the read stage left of each day, to stored days."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import DataError
from svito_dist.pipelines.cube.digests import Method
from svito_dist.pipelines.cube.realized_day import DayPlan, RealizedDay, realize
from svito_dist.pipelines.cube.staging import Spill, damaged, staged_days
from svito_dist.prices.clocks import day_text
from svito_dist.prices.intervals import Spacing, find_spacing
from svito_dist.storage.location import Location
from svito_dist.storage.packing import ChecksumError


@dataclass(frozen=True)
class DayReport:
    """What the client tells the user about a computed day."""

    day: int
    bars: int
    dropped: list[int]
    coarse: list[str]
    corrected: bool  # it was only to be amended, but its stored matrix was wrong


def measure_spacing(
    staging: Location, spills: Sequence[Spill], days: np.ndarray, assets: Sequence[str]
) -> Spacing | None:
    """One task: the spacing of the stamps on `days`."""
    return find_spacing(staged_days(staging, spills, days, {name: code for code, name in enumerate(assets)}))


def compute_days(
    writer: CubeWriter,
    method: Method,
    staging: Location,
    spills: Sequence[Spill],
    plans: Sequence[DayPlan],
    ready: Collection[int],
) -> list[DayReport]:
    """One task: store each day of `plans`. Those in `ready` were computed as they were read."""
    rest = _from_rows(staging, spills, [plan for plan in plans if plan.day not in ready], sorted(writer.assets), method)
    reports = []
    for plan in plans:
        day = _read_ready(staging, plan) if plan.day in ready else next(rest)
        corrected = _store(writer, plan, day)
        reports.append(DayReport(plan.day, day.bars, day.measures["dropped"].sum(1).tolist(), day.coarse, corrected))
        advance()
    return reports


def _read_ready(staging: Location, plan: DayPlan) -> RealizedDay:
    try:
        return RealizedDay.decode(*staging.read_many([str(plan.digest)]))
    except ChecksumError:
        raise damaged(staging / str(plan.digest)) from None


def _from_rows(
    staging: Location, spills: Sequence[Spill], plans: Sequence[DayPlan], names: Sequence[str], method: Method
) -> Iterator[RealizedDay]:
    days, codes = np.array([plan.day for plan in plans]), {name: code for code, name in enumerate(names)}
    for plan, rows in zip(plans, staged_days(staging, spills, days, codes), strict=True):
        if len(rows) != plan.rows or rows.asset.min() < 0:
            raise DataError(
                f"The prices of {day_text(plan.day)} changed while they were being read. "
                "Wait until the files are complete, and run the same command again."
            )
        yield realize(rows, names, plan, method)


def _store(writer: CubeWriter, plan: DayPlan, realized: RealizedDay) -> bool:
    """Write or amend a day. Returns whether one that was only to be amended had to be corrected."""
    index, (day, measures) = writer.index_of(day_text(plan.day)), realized.on(writer.assets)
    raise_if_cancelled()  # ends a task whose client has died, before it writes into a resumed run
    if day is None:
        writer.amend_day(index, measures, str(plan.digest))
        return False
    before = plan.amend and writer.content_of(index)
    writer.write_day(index, day, str(plan.digest), measures)
    return plan.amend and before != writer.content_of(index)
