"""Import daily matrices into a cube, or bring one up to date."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from svito_dist.arrays import Floats
from svito_dist.config.base import PathLike, fingerprint
from svito_dist.config.compute import Compute
from svito_dist.config.importing import RETURN_SCALE, ImportSettings
from svito_dist.cube.importing.matrices import HeldStack, Stack
from svito_dist.cube.importing.reading import Input, Labelled, read_input
from svito_dist.cube.importing.roots import Checked, check_matrix, signed_root
from svito_dist.cube.importing.validation import ImportPlan, MatrixSummary, plan_days
from svito_dist.cube.view import open_cube
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor, open_executor
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.history.day import Day
from svito_dist.pipelines.cube.build import sector_notes, tables_in_memory
from svito_dist.pipelines.cube.digests import DayDigest, revisions_text
from svito_dist.pipelines.cube.updates import (
    Stored,
    day_numbers,
    due_days,
    open_writer,
    record_files,
    refusal,
    stored_digests,
)
from svito_dist.pipelines.resume import run_in_blocks
from svito_dist.prices.sectors import read_sectors
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

log = logging.getLogger(__name__)

REVISION = 1  # rises when the same matrices would be stored otherwise

_TASK_BYTES = 64 << 20
_MATRICES_AT_ONCE = 10
_PERIODS = {
    None: "It has no returns, so it serves open to close only. Add --returns with --return-period close-to-close.",
    "open-to-close": (
        "Its returns count as open to close, so it cannot serve --period close-to-close. If they run from close to "
        "close, import them with --return-period close-to-close."
    ),
    "close-to-close": "Its returns run from close to close, so it serves --period close-to-close too.",
}


def import_matrices(matrices: Input, out: PathLike, *, overwrite: bool = False, **settings: Any) -> xr.Dataset:
    """`svito_dist.import_matrices`, which documents the arguments."""
    compute = Compute.parse({name: settings.pop(name, None) for name in Compute.model_fields})
    tables = tables_in_memory(settings, "sectors")
    chosen, location = ImportSettings.parse(settings), Location.of(out)
    labelled = read_input(matrices, chosen)
    log.info("Read %s: %s", labelled.source, labelled.layout)
    sectors = tables.get("sectors", chosen.sectors)
    sectors = None if sectors is None else read_sectors(sectors, chosen.other_files)
    CubeWriter.scratch_of(location)  # Refuses a foreign folder before the lock is put in it.
    with locked(location), ExitStack() as stack:
        # Started on first use, so that a mistake in a table costs no cluster.
        seconds = len(labelled.stack) * (0.003 + 1e-9 * len(labelled.assets) ** 3)
        run = _Run(cache(lambda: stack.enter_context(open_executor(compute, seconds=seconds))), labelled, chosen)
        plan = plan_days(labelled, run.check(), chosen)
        notes = [*plan.notes, *sector_notes(sectors, labelled.assets)]
        for note in notes:
            log.warning("%s", note)
        revisions = revisions_text({"import": REVISION})
        days = plan.days.astype(int).tolist()
        wanted = {day: DayDigest(digest, revisions=revisions) for day, digest in zip(days, plan.digests, strict=True)}
        paths = [str(Location.of(matrices))] if isinstance(matrices, str | os.PathLike) else []

        stored = Stored.at(location, chosen, overwrite=overwrite)
        objection = stored.objection(dict(zip(days, plan.digests, strict=True)), labelled.assets, paths)
        if objection and not overwrite:
            raise refusal(location, "matrices", objection)
        writer = open_writer(location, chosen, overwrite=overwrite)
        # One without a day has nothing to keep, not even its choice of being dense.
        if objection or not stored.digests:
            writer, stored = writer.cleared(), Stored()
        record_files(writer, paths)
        writer = run.write(writer, plan, wanted, stored)
        attrs = {"settings": chosen.model_dump(mode="json"), "estimator": "imported", "notes": notes}
        writer.finish(attrs=attrs, sectors=sectors)
    log.info("%s holds %s days of %s assets.", location, f"{len(plan.days):,}", f"{len(labelled.assets):,}")
    log.info("%s", _PERIODS[chosen.returns and chosen.return_period])
    return open_cube(location)


@dataclass(frozen=True)
class _Batch:
    """The days of one task."""

    stack: Stack
    names: Sequence[str]
    assets: Sequence[str]
    settings: ImportSettings

    def checked(self) -> Iterator[Checked]:
        for matrix, name in zip(self.stack, self.names, strict=True):
            yield check_matrix(matrix, self.assets, name, allow_negative=self.settings.projection is not None)
            advance()


@dataclass(frozen=True)
class _Run:
    executor: Callable[[], Executor]
    labelled: Labelled
    settings: ImportSettings

    def check(self) -> list[MatrixSummary]:
        rows = range(len(self.labelled.stack))
        if isinstance(self.labelled.stack, HeldStack):
            return _check(self._batch(rows))
        inputs = [self.labelled.location] if self.labelled.location else []
        self.executor().check(locations=inputs, memory=self._task_memory)
        found = self._in_blocks("check", _check, rows, lambda run: (self._batch(run),))
        return [summary for summaries in found for summary in summaries]

    def write(
        self, writer: CubeWriter, plan: ImportPlan, wanted: Mapping[int, DayDigest], stored: Stored
    ) -> CubeWriter:
        """Write every day that the cube lacks, or holds from other input, or holds damaged."""
        due, days = set(due_days(self.executor(), writer, wanted, stored.digests)), list(wanted)
        if not due and day_numbers(writer) == days and writer.assets == tuple(self.labelled.assets):
            return writer
        n_days, n_assets = plan.returns.shape
        disk = (1 + writer.will_be_dense(n_days, n_assets)) * self._day_bytes * len(due - stored.digests.keys())
        self.executor().check(locations=[], memory=self._task_memory, disk=disk, output=writer.location)
        writer = writer.arrange(plan.days, self.labelled.assets, n_assets)

        def arguments(run: list[int]) -> tuple[Any, ...]:
            batch = self._batch([plan.rows[index] for index in run])
            return writer, batch, run, plan.returns[run], [str(wanted[days[index]]) for index in run]

        held = stored_digests(writer)
        todo = [index for index, day in enumerate(days) if day in due or held.get(day) != wanted[day]]
        self._in_blocks("import", _write_days, todo, arguments)
        return writer

    def _batch(self, rows: Sequence[int]) -> _Batch:
        names = [f"{self.labelled.source}, {self.labelled.day_name(row)}" for row in rows]
        return _Batch(self.labelled.stack.take(rows), names, self.labelled.assets, self.settings)

    def _in_blocks(
        self, stage: str, task: Callable[..., Any], days: Sequence[int], arguments: Callable[[list[int]], Any]
    ) -> list[Any]:
        size, token = self._day_bytes, fingerprint(self.labelled.source, self.settings.identity())
        return run_in_blocks(
            self.executor(), stage, task, days, arguments, cost=lambda _: size, limit=_TASK_BYTES, token=token
        )

    @property
    def _day_bytes(self) -> int:
        return 8 * len(self.labelled.assets) ** 2

    @property
    def _task_memory(self) -> int:
        return _TASK_BYTES + _MATRICES_AT_ONCE * self._day_bytes


def _check(batch: _Batch) -> list[MatrixSummary]:
    return [MatrixSummary.of(day, batch.assets) for day in batch.checked()]


def _write_days(
    writer: CubeWriter, batch: _Batch, indices: Sequence[int], returns: Floats, digests: Sequence[str]
) -> None:
    settings = batch.settings
    for day, index, day_returns, digest in zip(batch.checked(), indices, returns, digests, strict=True):
        traded_root, sign = signed_root(day.block, project=bool(settings.projection))
        root = np.zeros((len(sign), len(day.traded)))
        root[:, day.traded] = RETURN_SCALE[settings.units] * traded_root
        raise_if_cancelled()  # Ends the task if its run is over, before it can write into the next one.
        whole = day_returns if settings.return_period == "close-to-close" else None
        inside = day_returns if whole is None else np.full(len(whole), np.nan)
        writer.write_day(index, Day(root, sign, day.traded, inside, settings.bars, close_to_close=whole), digest)
