"""Write a cube: open and arrange on the client, write days on the workers, finish on the client."""

import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from svito_dist.arrays import Dates, Ints
from svito_dist.cube.entries import DROPPED, day_arrays, labelled_digest, marks_digest, write_entry
from svito_dist.cube.quality import QualityTally
from svito_dist.cube.reindex import pack_displaced, unpack_parcels
from svito_dist.cube.review import Review
from svito_dist.cube.schema import CUBE, DENSE_LIMIT, computed_variables
from svito_dist.errors import StoreError
from svito_dist.history.day import Day
from svito_dist.prices.actions import Actions
from svito_dist.storage.days import Days
from svito_dist.storage.layout import Layout
from svito_dist.storage.location import Location
from svito_dist.storage.packing import Arrays
from svito_dist.storage.store import SCRATCH, Manifest, Store

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CubeWriter:
    """Small and picklable. The caller holds `locked(out)` from `open` to `finish`."""

    store: Store
    identity: Mapping[str, Any]
    reasons: tuple[str, ...]
    asked_dense: bool | None
    manifest: Manifest | None

    @staticmethod
    def scratch_of(out: str | os.PathLike[str] | Location) -> Location:
        """A folder for the builder's own files, usable before `open` and never cleared. Refuses a foreign `out`."""
        store = Store(Location.of(out), CUBE)
        store.check_writable()
        return store.location / SCRATCH

    @classmethod
    def open(
        cls,
        out: str | os.PathLike[str] | Location,
        *,
        identity: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
        dense: bool | None = None,
        reasons: Sequence[str] = (),
        overwrite: bool = False,
    ) -> Self:
        """Create the cube, or open one with the same `identity`. A finished cube stays readable until `arrange`."""
        store = Store(Location.of(out), CUBE)
        store.claim(identity, overwrite=overwrite, defaults=defaults)
        writer = cls(store, identity, tuple(reasons), dense, store.manifest())
        if writer.manifest is None or dense in (None, writer.dense):
            return writer
        if not overwrite:
            raise StoreError(
                f"{store.location} was created {'with' if writer.dense else 'without'} its dense matrices, which "
                "cannot change. Leave out --dense and --no-dense, or pass --overwrite to replace it."
            )
        return writer.cleared()

    def cleared(self) -> Self:
        """Empty the cube, but for its scratch folder."""
        self.store.clear(self.identity)
        return replace(self, manifest=None)

    def abandon(self) -> None:
        """Empty the cube and forget its settings, so that a run with corrected ones is not refused."""
        self.store.clear(None)

    @property
    def location(self) -> Location:
        return self.store.location

    @property
    def days(self) -> Dates:
        return self.manifest.layout.dates if self.manifest else np.empty(0, "datetime64[D]")

    @property
    def assets(self) -> tuple[str, ...]:
        return self.manifest.layout.assets if self.manifest else ()

    @property
    def dense(self) -> bool:
        """Whether `covariance` is stored. Settled by the first `arrange`."""
        return bool(self.manifest.facts["dense"] if self.manifest else self.asked_dense)

    def will_be_dense(self, n_days: int, n_assets: int) -> bool:
        """What `dense` will be after arranging axes of these sizes."""
        if self.manifest is None and self.asked_dense is None:
            return 8 * n_days * n_assets**2 < DENSE_LIMIT
        return self.dense

    def arrange(self, days: Dates, assets: Sequence[str], max_rank: int, *, quietly: bool = False) -> Self:
        """Mark the cube unfinished and give it these axes. Stored days keep their data, moving if they must."""
        previous = self.manifest.layout if self.manifest else None
        rank = max(max_rank, previous.sizes["component"] if previous else 1)
        layout = Layout.plan(days, assets, {"component": int(rank), "reason": len(self.reasons)}, previous)
        manifest = Manifest(layout, {"dense": self.will_be_dense(len(days), len(assets))})
        new = Days(self.store, layout)

        self.store.begin()
        new.keep_only(pack_displaced(Days(self.store, previous), new) if previous else [])
        self.store.save(manifest)
        if (moved := unpack_parcels(new, dense=manifest.facts["dense"])) and not quietly:
            log.info("Moved %d stored days, since the days or assets before them have changed.", moved)
        return replace(self, manifest=manifest)

    def stored(self) -> dict[int, str]:
        """The input digest of each day that has a completion record, by index. Reads no chunks."""
        records = self._days.records() if self.manifest else ()
        return {record.index: record.facts["input"] for record in records if record}

    def damaged_days(self, indices: Sequence[int] | None = None) -> list[int]:
        """Of the stored days among `indices` (default: all), those to write again. Reads all their chunks."""
        days, names = self._days, computed_variables(self.dense)
        return [record.index for record in days.records(indices) if record and days.fault(record, names)]

    def write_day(self, index: int, day: Day, digest: str, measures: Arrays | None = None) -> None:
        """Write a day at the cube's full width, then its record with the `digest` of its input.

        `measures` are (assets,) arrays for the review of the days, and `dropped`, the (reason, assets) rows left out.
        """
        arrays, small = day_arrays(day)
        small = {**small, **self._by_reason(measures or {})}
        write_entry(self._days, int(index), arrays, small, bars=day.bars, digest=digest, dense=self.dense)

    def index_of(self, day: str) -> int:
        return self._days.layout.days.index(day)

    def flat_days(self) -> list[int]:
        """The stored days on which no asset traded."""
        return [record.index for record in self._days.records() if record and not record.small["traded"].any()]

    def amend_day(self, index: int, measures: Arrays, digest: str) -> None:
        """Give a stored day these measures and the `digest` of its input. Its matrix and returns stay."""
        days = self._days
        [record] = days.required_records([index])
        added = {name: values[: record.width] for name, values in self._by_reason(measures).items()}
        days.save(replace(record, small={**record.small, **added}, facts={**record.facts, "input": digest}))

    def content_of(self, index: int) -> str | None:
        """The digest of a stored day's matrix and returns."""
        [record] = self._days.records([index])
        return record.facts["content"] if record else None

    def finish(
        self,
        *,
        attrs: Mapping[str, Any],
        sectors: Mapping[str, str] | None = None,
        dropped: Ints | None = None,
        actions: Actions = (),
    ) -> None:
        """Derive what spans days, in one pass over the records, and mark the cube complete.

        `dropped` (reason, assets) counts the input rows that belong to no day of the cube.
        """
        days, assets = self._days, self.assets
        review, tally = Review(days.layout, attrs, actions), QualityTally(len(assets), self.reasons)
        published = self._published_days()
        contents, digests, marks, bars, rank = [], [], [], [], 1
        has = dict.fromkeys(["has_returns", "has_overnight", "has_volume"], False)
        derived: Counter[str] = Counter()
        for record in days.required_records(range(len(days.layout.days))):
            arrays = review.advance(record)
            overnight, split = arrays["overnight"], arrays["suspected_split"]
            contents.append(record.facts["content"])
            digests.append(labelled_digest(assets, np.isfinite(overnight), [overnight, split], contents[-1]))
            marks.append(marks_digest(assets, arrays.get("partial")))
            if published and published[record.index] != (digests[-1], marks[-1]):
                self.store.begin()  # so that nobody reads new nights under old digests, should this run be stopped
                published = []
            days.amend(record, arrays)
            tally.add(record)
            bars.append(record.facts["bars"])
            rank = max(rank, record.shapes["sign"][0])
            derived.update(arrays.keys())
            has["has_returns"] |= bool(record.small["has_return"].any()) or "close_to_close" in arrays
            has["has_overnight"] |= bool(np.isfinite(overnight).any())
            has["has_volume"] |= bool((arrays.get("traded_value", np.zeros(0)) > 0).any())

        whole = {**vars(tally.total(dropped)), "bars": bars, "asset_i": assets, "asset_j": assets}
        if sectors is not None:
            whole["sector"] = [sectors.get(asset, "") for asset in assets]
        summary = {"dense": self.dense, **has}
        facts = {"contents": contents, "digests": digests, "marks": marks, "bars": bars, "sectors": whole.get("sector")}
        layout = replace(days.layout, sizes={**days.layout.sizes, "component": rank})
        daily = [*computed_variables(self.dense), *(name for name, count in derived.items() if count == len(bars))]
        warnings = review.findings.warnings()
        found = {"suspected_splits": review.findings.count("suspected_split"), "warnings": warnings}
        self.store.finish(Manifest(layout, summary | facts), daily, whole, {**attrs, **summary, **found})
        for warning in warnings:
            log.warning("%s", warning)

    def _by_reason(self, measures: Arrays) -> Arrays:
        """With a row of `dropped` for each reason that occurs."""
        rows = zip(self.reasons, measures["dropped"], strict=True) if "dropped" in measures else ()
        dropped = {DROPPED + reason: row.astype(np.int64) for reason, row in rows if row.any()}
        return {name: values for name, values in measures.items() if name != "dropped"} | dropped

    def _published_days(self) -> list[tuple[str, str]]:
        """The digest and marks of each day as readers see it now. Empty once the cube has been arranged."""
        facts = self.manifest.facts if self.manifest else {}
        digests = facts.get("digests", [])
        return list(zip(digests, facts.get("marks", [""] * len(digests)), strict=True))

    @property
    def _days(self) -> Days:
        assert self.manifest is not None, "arrange comes first"
        return Days(self.store, self.manifest.layout)
