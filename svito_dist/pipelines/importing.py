"""Import daily matrices into a cube, or bring one up to date."""

import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import xarray as xr

from svito_dist.arrays import Floats
from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.config.importing import RETURN_SCALE, ImportSettings
from svito_dist.cube.day import CubeDay
from svito_dist.cube.importing.matrices import HeldStack, Stack
from svito_dist.cube.importing.reading import Input, Labelled, read_input
from svito_dist.cube.importing.roots import Checked, check_matrix, signed_root
from svito_dist.cube.importing.validation import ImportPlan, MatrixSummary, plan_days
from svito_dist.cube.view import open_cube
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor, Job, open_executor
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import StoreError
from svito_dist.prices.sectors import read_sectors
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

log = logging.getLogger(__name__)

_TASK_BYTES = 64 << 20
_TASKS_A_SLOT = 4
_MATRICES_AT_ONCE = 10


def import_matrices(
    matrices: Input,
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    performance_report: str | os.PathLike[str] | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Write daily covariance `matrices` to the cube `out`, and return it, lazily.

    `matrices` is a table, .npy, NetCDF or Zarr, on disk or on S3, or a NumPy or xarray array. `settings` are the flags
    of `svito import`, such as units, returns, bars and sectors. Calling it again writes only the days that are missing,
    new, changed or damaged. A cube made from other settings or unrelated matrices is refused, unless `overwrite`.
    """
    chosen = ImportSettings.parse(settings)
    compute = Compute.parse(
        {"workers": workers, "scheduler": scheduler, "cluster": cluster, "performance_report": performance_report}
    )
    location = Location.of(out)
    labelled = read_input(matrices, chosen)
    log.info("Read %s: %s", labelled.source, labelled.layout)
    sectors = read_sectors(chosen.sectors, chosen.other_files) if chosen.sectors else None
    CubeWriter.scratch_of(location)  # Refuses a foreign folder before the lock is put in it.
    with locked(location), ExitStack() as stack:
        # Started on first use, so that a mistake in a table costs no cluster.
        seconds = len(labelled.stack) * (0.01 + 1e-9 * len(labelled.assets) ** 3)
        run = _Run(cache(lambda: stack.enter_context(open_executor(compute, seconds=seconds))), labelled, chosen)
        plan = plan_days(labelled, run.check(), chosen)
        notes = list(plan.notes)
        if sectors is not None and (missing := [asset for asset in labelled.assets if not sectors.get(asset)]):
            notes.append(f"The sectors file has no sector for {len(missing):,} of the assets, such as {missing[0]}.")
        for note in notes:
            log.warning("%s", note)
        writer = run.write(_open_writer(location, labelled.assets, plan, chosen, overwrite), plan)
        attrs = {"settings": chosen.model_dump(mode="json"), "estimator": "imported", "notes": notes}
        writer.finish(attrs=attrs, sectors=sectors)
    log.info("%s holds %s days of %s assets.", location, f"{len(plan.days):,}", f"{len(labelled.assets):,}")
    return open_cube(location)


def _open_writer(
    location: Location, assets: Sequence[str], plan: ImportPlan, settings: ImportSettings, overwrite: bool
) -> CubeWriter:
    """Refuses a cube of which the input is not an update."""
    writer = CubeWriter.open(location, identity=settings.identity(), dense=settings.dense, overwrite=overwrite)
    stored = {writer.days[index]: digest for index, digest in writer.stored().items()}
    wanted = dict(zip(plan.days, plan.digests, strict=True))
    changed = [day for day, digest in stored.items() if wanted.get(day) != digest]
    if lost_days := stored.keys() - wanted.keys():
        objection = f"it would lose {len(lost_days):,} of its days, from {min(lost_days)}"
    elif stored and (lost_assets := set(writer.assets) - set(assets)):
        objection = f"it would lose {len(lost_assets):,} of its assets, such as {min(lost_assets)}"
    elif 2 * len(changed) > len(stored):
        objection = f"{len(changed):,} of its {len(stored):,} days would change"
    else:
        if changed:
            log.warning("Replacing days whose input has changed: %s, from %s.", f"{len(changed):,}", changed[0])
        # One without a day has nothing to keep, not even its choice of being dense.
        return writer if stored else writer.cleared()
    if not overwrite:
        raise StoreError(
            f"{location} was made from other matrices: {objection}. To update it, give all its days together with "
            "the new ones. Otherwise choose another output, or pass --overwrite."
        )
    return writer.cleared()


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
        found = self._map("check", _check, [Job((self._batch(run),), len(run)) for run in self._runs(rows)])
        return [summary for summaries in found for summary in summaries]

    def write(self, writer: CubeWriter, plan: ImportPlan) -> CubeWriter:
        """Write every day that the cube lacks, or holds from other input, or holds damaged."""
        n_days, n_assets = plan.returns.shape
        copies = 2 if writer.will_be_dense(n_days, n_assets) else 1
        disk = copies * self._day_bytes * (n_days - len(writer.stored()))
        self.executor().check(locations=[], memory=self._task_memory, disk=disk, output=writer.location)
        writer = writer.arrange(plan.days, self.labelled.assets, n_assets)

        kept = [index for index, digest in writer.stored().items() if digest == plan.digests[index]]
        found = self._map("verify", CubeWriter.damaged_days, [Job((writer, run), len(run)) for run in self._runs(kept)])
        if damaged := [index for indices in found for index in indices]:
            log.warning("Repairing damaged days: %s, from %s.", f"{len(damaged):,}", plan.days[damaged[0]])
        jobs = []
        for run in self._runs(sorted(set(range(n_days)).difference(kept).union(damaged))):
            batch, digests = self._batch([plan.rows[index] for index in run]), [plan.digests[index] for index in run]
            jobs.append(Job((writer, batch, run, plan.returns[run], digests), len(run)))
        if not self._map("import", _write_days, jobs):
            log.info("All days are up to date.")
        return writer

    def _batch(self, rows: Sequence[int]) -> _Batch:
        names = [f"{self.labelled.source}, {self.labelled.day_name(row)}" for row in rows]
        return _Batch(self.labelled.stack.take(rows), names, self.labelled.assets, self.settings)

    def _runs(self, days: Sequence[int]) -> list[list[int]]:
        shared_out = math.ceil(len(days) / (_TASKS_A_SLOT * self.executor().slots))
        size = max(1, min(shared_out, _TASK_BYTES // self._day_bytes))
        return [list(days[start : start + size]) for start in range(0, len(days), size)]

    def _map(self, stage: str, function: Callable[..., Any], jobs: Sequence[Job]) -> list[Any]:
        """The results in the jobs' order."""
        token = fingerprint(self.labelled.source, self.settings.identity())
        return self.executor().map(stage, function, jobs, token=token)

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
        writer.write_day(index, CubeDay(root, sign, day.traded, day_returns, settings.bars), digest)
