"""Write a backtest's results: prepare on the client, write days on the workers, finish on the client."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from svito_dist.arrays import Dates, Floats
from svito_dist.errors import StoreError
from svito_dist.results.schema import FOLDER, METRICS, RECORDED, RESULTS
from svito_dist.storage.days import Days, Record
from svito_dist.storage.layout import Layout
from svito_dist.storage.location import Location
from svito_dist.storage.packing import Arrays
from svito_dist.storage.store import Manifest, Store

_REPORT_FILES = ("summary.csv", "report.html")


@dataclass(frozen=True)
class ResultsWriter:
    """Small and picklable. The caller holds `locked(directory)` from `prepare` to `finish`."""

    days: Days
    models: tuple[str, ...]
    exposures: tuple[float, ...]
    attrs: Mapping[str, Any]

    @classmethod
    def prepare(
        cls,
        directory: str | os.PathLike[str] | Location,
        *,
        identity: Mapping[str, Any],
        attrs: Mapping[str, Any],
        models: Sequence[str],
        days: Dates,
        exposures: Sequence[float],
        assets: Sequence[str],
        overwrite: bool = False,
    ) -> Self:
        """Create the results, or resume those with the same `identity`, models and exposures.

        Days and assets may be appended. A stored day whose place or assets have moved counts as not done.
        """
        folder, levels = Location.of(directory), tuple(map(float, exposures))
        store = Store(folder / FOLDER, RESULTS)
        reports = [folder / name for name in _REPORT_FILES if (folder / name).exists()]
        if reports and not overwrite and not store.location.exists():
            raise StoreError(
                f"{reports[0]} belongs to something else, and would be replaced. "
                "Choose another output, or pass --overwrite."
            )
        store.claim({**identity, "models": list(models), "exposures": levels}, overwrite=overwrite)

        manifest = store.manifest()
        sizes = {"model": len(models), "exposure": len(levels), "metric": len(METRICS)}
        stored = Days(store, Layout.plan(days, assets, sizes, manifest.layout if manifest else None))
        store.begin()
        for report in reports:  # It would describe results that are gone.
            report.withdraw()
        stored.keep_only([record.index for record in stored.records() if record])
        store.save(Manifest(stored.layout))
        return cls(stored, tuple(models), levels, attrs)

    @property
    def location(self) -> Location:
        return self.days.store.location

    def done(self) -> dict[int, str]:
        """The fingerprint of each day that is written and intact, by index. Reads all weights."""
        intact = (record for record in self.days.records() if record and not self.days.fault(record, ["weights"]))
        return {record.index: record.facts["fingerprint"] for record in intact}

    def write_day(self, index: int, fingerprint: str, weights: Floats, small: Arrays) -> None:
        """`weights` is (model, exposure, asset). `small` holds the day's slice of each variable in schema.RECORDED.

        Other arrays in `small` stay in the record alone, for `read_small`.
        """
        for variable in RECORDED:
            shape = self.days.layout.shape(variable.day_dims)
            if variable.name in small and np.shape(small[variable.name]) != shape:
                raise ValueError(f"{variable.name} has shape {np.shape(small[variable.name])}, not {shape}.")
        facts = {"fingerprint": fingerprint, "failures": bool(np.isnan(weights).any())}
        self.days.write(int(index), {"weights": weights}, facts, small)

    def read_weights(self, index: int) -> Floats:
        """(model, exposure, asset) at the current width."""
        return self._weights(next(self.days.required_records([index])))

    def read_small(self, index: int) -> Arrays:
        """The small arrays of a day, as they were written."""
        return next(self.days.required_records([index])).small

    def finish(self, extra: Arrays, attrs: Mapping[str, Any]) -> None:
        """Assemble the recorded variables, add the `extra` ones that span days, and mark the results complete."""
        if unknown := extra.keys() - RESULTS.variables.keys():
            raise ValueError(f"Not in the schema: {sorted(unknown)}.")
        layout = self.days.layout
        slices: dict[str, list[Any]] = {variable.name: [] for variable in RECORDED}
        fingerprints = []
        for record in self.days.required_records(range(len(layout.days))):
            if record.facts["failures"] and record.width < len(layout.assets):
                self.days.write(record.index, {"weights": self._weights(record)}, record.facts, record.small)
            fingerprints.append(record.facts["fingerprint"])
            for variable in RECORDED:
                absent = np.full(layout.shape(variable.day_dims), variable.fill)
                slices[variable.name].append(np.array(record.small.get(variable.name, absent)))

        whole = {variable.name: np.stack(slices[variable.name], variable.dims.index("day")) for variable in RECORDED}
        labels = {"model": self.models, "exposure": self.exposures, "metric": METRICS}
        manifest = Manifest(layout, {"fingerprints": fingerprints})
        self.days.store.finish(manifest, ["weights"], {**whole, **extra, **labels}, {**self.attrs, **attrs})

    def _weights(self, record: Record) -> Floats:
        weights = self.days.read(record, ["weights"])["weights"]
        # A failed portfolio is unknown in the assets that were added later too, as it is in a run from scratch.
        weights[np.isnan(weights[..., : record.width]).all(axis=-1)] = np.nan
        return weights
