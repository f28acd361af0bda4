"""Build a cube from prices, or bring one up to date."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.config.cube import CubeSettings
from svito_dist.cube.view import open_cube
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor, Job, open_executor
from svito_dist.errors import StoreError
from svito_dist.pipelines.cube import limits, planning
from svito_dist.pipelines.cube.computing import compute, damaged_days
from svito_dist.pipelines.cube.inputs import Inputs
from svito_dist.pipelines.cube.inventory import (
    Inventory,
    assets_by_listing,
    check_inventory,
    counted_days,
    daily_data,
    listed,
    take_inventory,
)
from svito_dist.pipelines.cube.read_stage import Wanted
from svito_dist.pipelines.cube.realized_stage import DayPlan, Method, measure_spacing
from svito_dist.pipelines.cube.updates import Stored, open_writer, read_stored, record_files
from svito_dist.prices.cleaning import REASONS
from svito_dist.prices.intervals import Spacing, interval_text
from svito_dist.prices.reading import read_frame
from svito_dist.prices.rows import PriceRows
from svito_dist.prices.sectors import read_sectors
from svito_dist.prices.sources import Source, find_sources
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

log = logging.getLogger(__name__)

PathLike = str | os.PathLike[str]
_SHOWN_LAYOUTS = 5


def build_cube(
    prices: PathLike | Iterable[PathLike] | pd.DataFrame | pd.Series,
    out: PathLike,
    *,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
    **settings: Any,
) -> xr.Dataset:
    """Write the daily covariance matrices of intraday `prices` to the cube `out`, and return it, lazily.

    `prices` are files, folders or patterns, on disk or on S3, or a long or wide DataFrame. `settings` are the flags
    of `svito cube`, such as calendar, hours, timezone, stamp_zone, stamp, interval, estimator, start, end, sectors
    and dense. Calling it again computes only the days that are missing, new, changed or damaged. A cube made from
    other settings or unrelated prices is refused, unless `overwrite`.
    """
    chosen = CubeSettings.parse(settings)
    where = Compute.parse(
        {"workers": workers, "scheduler": scheduler, "cluster": cluster, "performance_report": performance_report}
    )
    limits.check_interval(chosen)
    location, options = Location.of(out), chosen.read_options
    rows: Sequence[Source] | PriceRows
    if isinstance(prices, pd.DataFrame | pd.Series):
        rows = read_frame(prices, options)
    else:
        rows = find_sources(prices, options, exclude=[chosen.sectors] if chosen.sectors else [])
    sectors = read_sectors(chosen.sectors, options) if chosen.sectors else None
    scratch = CubeWriter.scratch_of(location)
    with locked(location):
        stored = read_stored(location, chosen, overwrite=overwrite)
        with open_executor(where, seconds=_rough_seconds(rows)) as executor:
            _Run(executor, rows, chosen, location, scratch, overwrite).build(stored, sectors)
    return open_cube(out)


def _rough_seconds(prices: Sequence[Source] | PriceRows) -> float:
    """On one core, if every day is to be computed."""
    if isinstance(prices, PriceRows):
        return len(prices.price) / 2e5
    return sum(0.02 + source.size / 2e6 for source in prices)


@dataclass(frozen=True)
class _Run:
    executor: Executor
    prices: Sequence[Source] | PriceRows
    settings: CubeSettings
    location: Location
    scratch: Location
    overwrite: bool

    def build(self, stored: Stored, sectors: Mapping[str, str] | None) -> None:
        market = self.settings.market
        inputs = Inputs(self.executor, self.prices, self.settings, self.scratch)
        inventory = self._scan(inputs, stored)
        notes = [*inventory.notes, *check_inventory(inventory, market)]
        records = inventory.usable
        assets = assets_by_listing(inputs.scans(), records["day"])
        limits.check_axes(len(records), len(assets))
        if objection := stored.objection(records, assets, inputs.versions):
            if not self.overwrite:
                raise StoreError(
                    f"{self.location} was made from other prices: {objection}. To update it, give all its prices "
                    "together with the new ones. Otherwise choose another output, or pass --overwrite."
                )
            stored = Stored()

        spacing = self._spacing(inputs, records, assets, stored, self.scratch / "spacing.json")
        method = planning.choose_method(self.settings, spacing)
        plans = planning.plan_days(records, market, method, len(assets))
        if self.settings.stamp is None:
            notes += planning.stamp_warning(records, plans, spacing)
        if not market.has_hours:
            notes += planning.midnight_warning(records) + planning.hours_warning(plans)
        notes += _sector_notes(sectors, assets)
        hours = planning.describe_hours([plan.session for plan in plans], market)
        log.info("%s\n%s", planning.describe_method(method), hours)
        for note in notes:
            log.warning("%s", note)

        # Only now that the input is known to be sound may an old cube be emptied.
        writer = open_writer(self.location, self.settings, overwrite=self.overwrite)
        writer = self._update(writer.cleared() if objection else writer, inputs, stored, method, plans, assets)
        unreadable = np.zeros((len(REASONS), len(assets)), np.int64)
        unreadable[REASONS.index("unreadable")] = [inventory.unreadable[name] for name in assets]
        attrs = {
            "settings": self.settings.model_dump(mode="json"),
            "estimator": method.estimator,
            "interval": "refresh time" if method.grid.refresh else interval_text(method.grid.interval),
            "hours": hours,
            "notes": notes,
        }
        writer.finish(attrs=attrs, sectors=sectors, dropped=unreadable)
        inputs.tidy()
        log.info("%s holds %s days of %s assets.", self.location, f"{len(plans):,}", f"{len(assets):,}")

    def _scan(self, inputs: Inputs, stored: Stored) -> Inventory:
        """Parse the new and changed files, staging on the way the days that the cube does not have."""
        sources = [] if isinstance(self.prices, PriceRows) else self.prices
        unparsed = set(inputs.unparsed)
        size = sum(source.size for source in sources if source.path in unparsed)
        # Staged rows take a quarter or more of their files' room. What only some days take is not known yet.
        whole = not stored.digests and self.settings.start is None and self.settings.end is None
        seen = [self.location, *(Location.of(source.path) for source in {*sources[:1], *sources[-1:]})]
        self.executor.check(
            locations=seen, memory=limits.read_memory(size), disk=size // 4 * whole, output=self.location
        )
        first, last = self.settings.day_range
        inputs.parse_new(Wanted(first, last, np.array(sorted(stored.digests), np.int64)))
        inventory = take_inventory(inputs.scans(), self.settings.market, first, last)
        for layout, files in sorted(inventory.layouts.most_common(_SHOWN_LAYOUTS)):
            log.info("Read %s%s", f"{files:,} {'file' if files == 1 else 'files'}: " if sources else "a ", layout)
        if (others := len(inventory.layouts) - _SHOWN_LAYOUTS) > 0:
            log.info("Other files have %s more layouts.", f"{others:,}")
        if inventory.unreadable:
            names = [name for name, _ in inventory.unreadable.most_common()]
            log.warning("Left out %s rows without a price, of %s.", f"{inventory.unreadable.total():,}", listed(names))
        return inventory

    def _spacing(
        self, inputs: Inputs, records: np.ndarray, assets: Sequence[str], stored: Stored, file: Location
    ) -> Spacing:
        probe = planning.probe_records(records)
        if spacing := planning.remembered_spacing(file, probe):
            return spacing
        # The changed days are needed next in any case, and staging them now saves parsing their files again.
        days = probe["day"].copy()
        inputs.stage(np.union1d(days, records["day"][[not stored.holds(record) for record in records]]))
        job = Job((inputs.reading.staging, inputs.spills(days), days, assets), len(days))
        [(_, spacing)] = self.executor.run("interval", measure_spacing, [job], token=fingerprint(days.tolist()))
        if spacing is None:
            raise daily_data()
        planning.remember_spacing(file, probe, spacing)
        return spacing

    def _update(
        self,
        writer: CubeWriter,
        inputs: Inputs,
        stored: Stored,
        method: Method,
        plans: list[DayPlan],
        assets: Sequence[str],
    ) -> CubeWriter:
        """Compute every day that the cube lacks, or holds from other rows, or holds damaged."""
        kept = {plan.day for plan in plans if stored.digests.get(plan.day) == plan.digest}
        damaged = damaged_days(self.executor, writer, kept)
        due = [plan for plan in plans if plan.day not in kept or plan.day in damaged]
        _announce(due, stored, len(plans) - len(due))
        record_files(writer, inputs.versions)
        # From `arrange` to `finish` nobody can read the cube, so as much as possible comes before.
        if not due and len(writer.days) == len(plans) and writer.assets == tuple(assets):
            return writer
        dense = writer.will_be_dense(len(plans), len(assets))
        needs = limits.estimate(method, plans, len(assets), dense)
        disk = needs.day_disk * sum(plan.day not in stored.digests for plan in due)
        self.executor.check(locations=[self.location], memory=needs.memory, disk=disk, output=self.location)
        inputs.stage(np.array([plan.day for plan in due]))
        writer = writer.arrange(np.array([plan.day for plan in plans], "datetime64[D]"), assets, needs.rank)

        # Arranging also finishes a move that an earlier run was stopped in, which can bring days back.
        digests = writer.stored()
        if todo := [plan for plan in plans if digests.get(plan.index) != plan.digest or plan.day in damaged]:
            if set(todo) - set(due):
                inputs.stage(np.array([plan.day for plan in todo]))
            compute(self.executor, writer, method, inputs, todo)
        return writer


def _announce(todo: Sequence[DayPlan], stored: Stored, kept: int) -> None:
    if changed := [plan.day for plan in todo if stored.digests.get(plan.day, plan.digest) != plan.digest]:
        log.warning("Recomputing %s whose prices have changed.", counted_days(changed))
    if damaged := [plan.day for plan in todo if stored.digests.get(plan.day) == plan.digest]:
        log.warning("Repairing %s with damaged or missing chunks.", counted_days(damaged))
    if not todo:
        log.info("All days are up to date.")
    elif kept:
        log.info("Computing %s of %s days; the others are up to date.", f"{len(todo):,}", f"{len(todo) + kept:,}")


def _sector_notes(sectors: Mapping[str, str] | None, assets: Sequence[str]) -> list[str]:
    missing = [] if sectors is None else sorted(name for name in assets if not sectors.get(name))
    if not missing:
        return []
    return [f"The sectors file has no sector for {len(missing):,} of {len(assets):,} assets ({listed(missing)})."]
