"""Write a backtest's results: prepare on the client, write days on the workers, finish on the client."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from svito_dist.arrays import Dates, Floats
from svito_dist.errors import StoreError
from svito_dist.results.schema import (
    DIAGNOSTICS,
    EQUAL_WEIGHTS,
    FOLDER,
    METRICS,
    RECORDED,
    RESULTS,
    WEIGHTS,
    results_kind,
)
from svito_dist.storage.days import DamagedDayError, Days, Record
from svito_dist.storage.layout import Layout
from svito_dist.storage.location import Location
from svito_dist.storage.packing import Arrays, ChecksumError, pack, unpack
from svito_dist.storage.store import PARCELS, SCRATCH, Manifest, Store

_REPORT_FILES = ("summary.csv", "report.html")
_BY_MODEL = [WEIGHTS, RESULTS.variables["limits_first"], *(each for each in RECORDED if each.dims[0] == "model")]

#: A day's slice of each variable. A portfolio's are (model, exposure, rule, ...), even if there is one rule.
DayResults = dict[str, np.ndarray]


@dataclass(frozen=True)
class Axes:
    """The labels of the dimensions that are neither days nor assets."""

    models: tuple[str, ...]
    exposures: tuple[float, ...]
    rules: tuple[str, ...] = ("rate 1",)
    metrics: tuple[str, ...] = METRICS

    @property
    def labels(self) -> dict[str, tuple[Any, ...]]:
        trading = {"trading": self.rules} if len(self.rules) > 1 else {}
        return {"model": self.models, "exposure": self.exposures, **trading, "metric": self.metrics}

    @property
    def sizes(self) -> dict[str, int]:
        return {dim: len(labels) for dim, labels in self.labels.items()}

    def blank(self, n_assets: int) -> DayResults:
        """A day of which nothing is known."""
        sizes = self.sizes | {"asset": n_assets}
        day: DayResults = {}
        for variable in [*_BY_MODEL, *RECORDED]:
            shape = [sizes[dim] for dim in variable.day_dims]
            shape[2:2] = [len(self.rules)] * ("exposure" in variable.dims)
            fill = np.nan if variable is WEIGHTS else variable.fill
            day[variable.name] = np.full(shape, fill, object if variable.dtype == "str" else variable.dtype)
        return day


@dataclass(frozen=True)
class ResultsWriter:
    """Small and picklable. The caller holds `locked(directory)` from `prepare` to `finish`."""

    days: Days
    axes: Axes

    @classmethod
    def prepare(
        cls,
        directory: str | os.PathLike[str] | Location,
        *,
        identity: Mapping[str, Any],
        axes: Axes,
        days: Dates,
        assets: Sequence[str],
        overwrite: bool = False,
    ) -> Self:
        """Create the results, or resume those with the same `identity`, models and exposures.

        Days and assets may be appended. A stored day whose place or assets have moved counts as not done.
        """
        folder = Location.of(directory)
        store = Store(folder / FOLDER, results_kind("trading" in axes.sizes))
        reports = [folder / name for name in _REPORT_FILES if (folder / name).exists()]
        if reports and not overwrite and not store.location.exists():
            raise StoreError(
                f"{reports[0]} belongs to something else, and would be replaced. "
                "Choose another output, or pass --overwrite."
            )
        store.claim({**identity, "models": axes.models, "exposures": axes.exposures}, overwrite=overwrite)

        manifest = store.manifest()
        stored = Days(store, Layout.plan(days, assets, axes.sizes, manifest.layout if manifest else None))
        store.begin()
        for report in reports:  # It would describe results that are gone.
            report.withdraw()
        stored.keep_only([record.index for record in stored.records() if record])
        store.save(Manifest(stored.layout))
        return cls(stored, axes)

    @property
    def scratch(self) -> Location:
        return self.days.store.location / SCRATCH

    def write_day(self, index: int, facts: Mapping[str, Any], day: Arrays) -> None:
        """`facts` holds the day's `fingerprint`. All arrays but the weights go into the day's record."""
        variables, layout = self.days.store.kind.variables, self.days.layout
        small = {
            name: np.reshape(array, layout.shape(variables[name].day_dims)) if name in variables else array
            for name, array in day.items()
        }
        weights = small.pop("weights")
        self.days.write(int(index), {"weights": weights}, {**facts, "failures": bool(np.isnan(weights).any())}, small)

    def read_day(self, index: int) -> tuple[DayResults, bool]:
        """The day and True if it is in place. Otherwise what was set aside of it, which may be nothing, and False."""
        if record := next(self.days.records([index])):
            with suppress(DamagedDayError):
                return self._read(record), True
        assets = self.days.layout.assets
        day = self.axes.blank(len(assets))
        if not (parcel := read_parcel(self.days.store, self.days.layout.days[index])):
            return day, False
        header, stored = parcel
        places = {asset: place for place, asset in enumerate(assets)}
        weights = np.zeros((*stored["weights"].shape[:-1], len(assets)))
        weights[..., [places[asset] for asset in header["assets"]]] = stored["weights"]
        weights[stored.pop("failed")] = np.nan
        stored["weights"] = weights
        models, exposures = (
            [labels.index(label) for label in header[key]]
            for key, labels in (("models", self.axes.models), ("exposures", self.axes.exposures))
        )
        for variable in _BY_MODEL:
            place = np.ix_(models, exposures) if "exposure" in variable.dims else models
            day[variable.name][place] = stored.pop(variable.name)
        return day | {name: np.array(array) for name, array in stored.items()}, False

    def required_day(self, index: int) -> DayResults:
        return self._read(next(self.days.required_records([index])))

    def set_aside(self, record: Record, models: Sequence[str], facts: Mapping[str, Any]) -> None:
        """Keep the part of a day that belongs to `models`, by label, so that it outlives a change of any axis."""
        day = self._read(record)
        for variable in _BY_MODEL:
            day[variable.name] = day[variable.name][[self.axes.models.index(model) for model in models]]
        if len(models) < len(self.axes.models):
            day.pop(DIAGNOSTICS, None)
        day.pop(EQUAL_WEIGHTS, None)
        day["failed"] = np.asarray(np.isnan(day["weights"]).any(axis=-1))
        held = np.flatnonzero(np.nan_to_num(day["weights"]).any(axis=(0, 1, 2)))
        day["weights"] = day["weights"][..., held]
        assets = [self.days.layout.assets[place] for place in held]
        header = {"facts": facts, "models": list(models), "exposures": self.axes.exposures, "assets": assets}
        (self.days.store.location / PARCELS / self.days.layout.days[record.index]).write_bytes(pack(header, day))

    def finish(self, extra: Arrays, attrs: Mapping[str, Any]) -> None:
        """Assemble the recorded variables, add or replace the `extra` ones, and mark the results complete.

        Each of `extra` has the days first.
        """
        store, layout = self.days.store, self.days.layout
        if unknown := extra.keys() - store.kind.variables.keys():
            raise ValueError(f"Not in the schema: {sorted(unknown)}.")
        slices: dict[str, list[Any]] = {variable.name: [] for variable in RECORDED}
        fingerprints, blank = [], self.axes.blank(0)
        for record in self.days.required_records(range(len(layout.days))):
            if record.facts["failures"] and record.width < len(layout.assets):
                self.days.write(record.index, {"weights": self._weights(record)}, record.facts, record.small)
            fingerprints.append(record.facts["fingerprint"])
            for name, values in slices.items():
                values.append(np.array(record.small.get(name, blank[name])).reshape(blank[name].shape))

        whole: dict[str, Any] = dict(self.axes.labels)
        days_first: dict[str, Any] = {**slices, **extra}
        for name, by_day in days_first.items():
            variable = store.kind.variables[name]
            stacked = np.reshape(by_day, layout.shape(("day", *variable.day_dims)))
            whole[name] = np.moveaxis(stacked, 0, variable.dims.index("day"))
        (store.location / PARCELS).remove()
        (store.location / SCRATCH).discard()
        store.finish(Manifest(layout, {"fingerprints": fingerprints}), ["weights"], whole, attrs)

    def _read(self, record: Record) -> DayResults:
        width = len(self.days.layout.assets)
        day = self.axes.blank(width)
        for name, array in {**record.small, "weights": self._weights(record)}.items():
            day[name] = np.reshape(array, day[name].shape) if name in day else array
        if EQUAL_WEIGHTS in day:
            day[EQUAL_WEIGHTS] = np.pad(day[EQUAL_WEIGHTS], (0, width - len(day[EQUAL_WEIGHTS])))
        return day

    def _weights(self, record: Record) -> Floats:
        weights = self.days.read(record, ["weights"])["weights"]
        # A failed portfolio is unknown in the assets that were added later too, as it is in a run from scratch.
        weights[np.isnan(weights[..., : record.width]).all(axis=-1)] = np.nan
        return weights


def read_parcel(store: Store, date: str) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """What `set_aside` kept of a day."""
    try:
        return unpack(*store.location.read_many([f"{PARCELS}/{date}"]))
    except ChecksumError:
        return None
