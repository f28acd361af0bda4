"""Build a cube from prices, or bring one up to date."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from svito_dist.config.base import PathLike, fingerprint
from svito_dist.config.compute import Compute
from svito_dist.config.cube import CubeSettings
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor, Job, open_executor
from svito_dist.pipelines.cube import limits, planning
from svito_dist.pipelines.cube.computing import Update
from svito_dist.pipelines.cube.daily_files import DailyFiles
from svito_dist.pipelines.cube.digests import rows_digest
from svito_dist.pipelines.cube.inputs import Inputs
from svito_dist.pipelines.cube.inventory import (
    Inventory,
    assets_by_listing,
    check_inventory,
    counted_days,
    daily_data,
    listed,
    name_notes,
    take_inventory,
)
from svito_dist.pipelines.cube.read_stage import Wanted
from svito_dist.pipelines.cube.realized_stage import measure_spacing
from svito_dist.pipelines.cube.updates import Stored, describe_loss, open_writer, record_files, refusal
from svito_dist.pipelines.resume import INPUT_CHANGED
from svito_dist.prices.actions import Actions, action_files, read_actions
from svito_dist.prices.cleaning import REASONS
from svito_dist.prices.intervals import Spacing, interval_text
from svito_dist.prices.reading import read_frame
from svito_dist.prices.rows import PriceRows
from svito_dist.prices.sectors import read_sectors
from svito_dist.prices.sources import Source, find_sources
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked
from svito_dist.tables.typed import is_frame

log = logging.getLogger(__name__)

_SHOWN_LAYOUTS = 5


def build_cube(prices: Any, out: PathLike, *, overwrite: bool = False, **settings: Any) -> None:
    """`svito_dist.build_cube`, which documents the arguments."""
    where = Compute.parse({name: settings.pop(name, None) for name in Compute.model_fields})
    tables = tables_in_memory(settings, "sectors", "actions")
    chosen = CubeSettings.parse(settings)
    limits.check_interval(chosen)
    location, options = Location.of(out), chosen.read_options
    rows: Sequence[Source] | PriceRows
    if is_frame(prices):
        rows = read_frame(prices, options)
    else:
        others = [chosen.sectors, *(action_files(chosen.actions) if chosen.actions else ())]
        rows = find_sources(prices, options, exclude=filter(None, others))
    sectors, actions = (tables.get(name, getattr(chosen, name)) for name in ("sectors", "actions"))
    sectors = None if sectors is None else read_sectors(sectors, options)
    actions = () if actions is None else read_actions(actions, options)
    scratch = CubeWriter.scratch_of(location)
    with locked(location):
        stored = Stored.at(location, chosen, overwrite=overwrite)
        with open_executor(where, seconds=_rough_seconds(rows)) as executor:
            _Run(executor, rows, chosen, location, scratch, overwrite).build(stored, sectors, actions)


def tables_in_memory(settings: dict[str, Any], *names: str) -> dict[str, Any]:
    """Take out of `settings` those of the `names` that are given as objects, and not as paths."""
    given = [name for name in names if is_frame(settings.get(name)) or isinstance(settings.get(name), Mapping)]
    return {name: settings.pop(name) for name in given}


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

    def build(self, stored: Stored, sectors: Mapping[str, str] | None, actions: Actions) -> None:
        market = self.settings.market
        inputs = Inputs(self.executor, self.prices, self.settings, self.scratch)
        inventory = self._scan(inputs, stored)
        notes = [*inventory.notes, *check_inventory(inventory, market)]
        records = inventory.usable
        assets = assets_by_listing(inputs.scans(), records["day"])
        limits.check_axes(len(records), len(assets))
        objection, changed_rows = self._compare(stored, inputs, records, assets)
        if objection and not self.overwrite:
            raise refusal(self.location, "prices", objection)
        stored = Stored() if objection else stored

        spacing = self._spacing(inputs, records, assets, stored, self.scratch / "spacing.json")
        method = planning.choose_method(self.settings, spacing)
        plans = planning.plan_days(records, market, method, len(assets))
        if self.settings.stamp is None:
            notes += inputs.stamp_notes or planning.stamp_warning(records, plans, spacing)
        if not market.has_hours:
            notes += planning.midnight_warning(records) + planning.hours_warning(plans)
        notes += planning.closes_warning(records, plans, spacing) + name_notes(inventory, assets)
        notes += sector_notes(sectors, assets)
        hours = planning.describe_hours([plan.session for plan in plans], market)
        log.info("%s\n%s", planning.describe_method(method), hours)
        for note in notes:
            log.warning("%s", note)

        # Only now that the input is known to be sound may an old cube be emptied.
        writer = open_writer(self.location, self.settings, overwrite=self.overwrite)
        writer = writer.cleared() if objection else writer
        record_files(writer, inputs.paths)
        update = Update(self.executor, inputs, method, tuple(assets))
        writer, flat = update.run(writer, plans, stored.digests, changed_rows)
        if flat:
            notes.append(f"Left out {counted_days(flat)} on which no price moved.")
            log.warning("%s", notes[-1])
        unreadable = np.zeros((len(REASONS), len(assets)), np.int64)
        unreadable[REASONS.index("unreadable")] = [inventory.unreadable[name] for name in assets]
        attrs = {
            "settings": self.settings.model_dump(mode="json"),
            "estimator": method.estimator,
            "interval": "refresh time" if method.grid.refresh else interval_text(method.grid.interval),
            "hours": hours,
            "notes": notes,
        }
        writer.finish(attrs=attrs, sectors=sectors, dropped=unreadable, actions=actions)
        inputs.tidy()
        log.info("%s holds %s days of %s assets.", self.location, f"{len(writer.days):,}", f"{len(assets):,}")

    def _compare(
        self, stored: Stored, inputs: Inputs, records: np.ndarray, assets: Sequence[str]
    ) -> tuple[str | None, str]:
        """Why the input is not an update of the cube, if it is not, and what to say of days whose rows differ."""
        rows, files = {int(record["day"]): rows_digest(record) for record in records}, inputs.read_otherwise()
        first, last = self.settings.day_range
        narrowed = any(not first <= day <= last for day in stored.digests)
        if narrowed or not stored.is_corrected_by(list(rows), assets, files):
            return stored.objection(rows, assets, inputs.paths), INPUT_CHANGED
        if loss := describe_loss(*stored.lost(rows, assets)):
            log.warning("The files are read differently by this version, which takes from the cube %s.", loss)
        changed = "" if all(files.values()) else "have changed or "
        return None, f"whose files {changed}are read differently by this version"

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
        measured = sorted(day for day, digest in stored.digests.items() if digest.measures)
        memory, stamp = self.executor.memory, inputs.reading.usual_stamp
        daily = DailyFiles.among(sources, self.settings, stamp, memory) if unparsed and not stored.digests else None
        inputs.parse_new(Wanted(first, last, np.array(measured, np.int64), daily))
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
        computed, found = {digest.rows for digest in inputs.computed()}, map(rows_digest, records)
        pairs = zip(records["day"].tolist(), found, strict=True)
        changed = [rows not in computed and not stored.holds(day, rows) for day, rows in pairs]
        inputs.stage(np.union1d(days, records["day"][changed]))
        job = Job((inputs.reading.staging, inputs.spills(days), days, assets), len(days))
        [(_, spacing)] = self.executor.run("interval", measure_spacing, [job], token=fingerprint(days.tolist()))
        if spacing is None:
            raise daily_data()
        planning.remember_spacing(file, probe, spacing)
        return spacing


def sector_notes(sectors: Mapping[str, str] | None, assets: Sequence[str]) -> list[str]:
    missing = [] if sectors is None else sorted(name for name in assets if not sectors.get(name))
    if not missing:
        return []
    return [f"The sectors file has no sector for {len(missing):,} of {len(assets):,} assets ({listed(missing)})."]
