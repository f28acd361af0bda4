"""Read a finished cube, strictly: a damaged, missing or rewritten day is an error that names it."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from svito_dist.arrays import Dates, Ints
from svito_dist.cube.outdated import OUTDATED, Marks, infer_marks
from svito_dist.cube.schema import CUBE, DAY_VARIABLES, OPTIONAL_VARIABLES
from svito_dist.errors import DataError, SettingsError, StoreError, quoted
from svito_dist.history.day import Day
from svito_dist.storage.days import Days, Record
from svito_dist.storage.location import Location
from svito_dist.storage.store import Manifest, Store

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class CubeReader:
    """A cube, or a selection of its days and assets. Holds only labels and digests, so it is cheap to send."""

    store: Store = field(repr=False)
    manifest: Manifest = field(repr=False)
    attrs: Mapping[str, Any] = field(repr=False)
    rows: Ints = field(repr=False)  # where the selected days are stored
    columns: Ints | None = field(default=None, repr=False)  # and the assets; None for all

    @classmethod
    def open(cls, path: str | os.PathLike[str] | Location) -> Self:
        """Refuses what is unfinished, of a newer format, or not a cube."""
        store = Store(Location.of(path), CUBE)
        attrs, manifest = store.open()
        absent = set(OPTIONAL_VARIABLES) - set(store.published(manifest))
        variables = {name: variable for name, variable in CUBE.variables.items() if name not in absent}
        store = replace(store, kind=replace(CUBE, variables=variables))
        return cls(store, manifest, attrs, np.arange(len(manifest.layout.days)))

    def select(self, days: ArrayLike | slice | None = None, assets: ArrayLike | slice | None = None) -> Self:
        """Part of the cube, by dates or names, positions, a mask or a slice. Assets come in the order given.

        Returns stay as stored: a night runs from the cube's last close, whether or not that day is selected.
        """
        rows = self.rows[self._positions("day", days, self.days)]
        if (np.diff(rows) < 0).any():
            raise SettingsError(f"The days chosen of {self.location} are not in increasing order. Sort them.")
        everyone = np.arange(len(self.manifest.layout.assets))
        columns = self._of_assets(everyone)[self._positions("asset", assets, np.array(self.assets))]
        return replace(self, rows=rows, columns=None if np.array_equal(columns, everyone) else columns)

    @property
    def location(self) -> Location:
        return self.store.location

    @cached_property
    def days(self) -> Dates:
        return self.manifest.layout.dates[self.rows]

    @cached_property
    def bars(self) -> Ints:
        return np.array(self.manifest.facts["bars"], dtype=np.int64)[self.rows]

    @cached_property
    def assets(self) -> tuple[str, ...]:
        return self._labels(self.manifest.layout.assets)

    @cached_property
    def sectors(self) -> tuple[str, ...] | None:
        """By asset, with "" for an asset without one. None if the cube was given no sectors."""
        sectors = self.manifest.facts["sectors"]
        return None if sectors is None else self._labels(sectors)

    @cached_property
    def digests(self) -> Sequence[str]:
        """One a day. It changes with any stored matrix or return of that day, but not with added days or assets."""
        return [self.manifest.facts["digests"][row] for row in self.rows.tolist()]

    @property
    def max_rank(self) -> int:
        return self.manifest.layout.sizes["component"]

    @property
    def dense(self) -> bool:
        return self.manifest.facts["dense"]

    @property
    def has_returns(self) -> bool:
        return self.manifest.facts["has_returns"]

    @property
    def has_overnight(self) -> bool:
        return self.manifest.facts["has_overnight"]

    @property
    def has_close_to_close(self) -> bool:
        return self.has_overnight or self.has("close_to_close")

    def has(self, name: str) -> bool:
        """Whether the cube holds the daily variable `name`. A `traded_value` without any volume does not count."""
        return name in self.store.kind.variables and (name != "traded_value" or self.manifest.facts["has_volume"])

    def require(self, name: str, purpose: str) -> None:
        """Raise an error that says how to get `name`, unless the cube has it. `purpose` is what needs it."""
        if self.has(name):
            return
        if name in self.store.kind.variables:
            hint = "Its prices came without volumes. Build it from files that have a volume column."
        elif self.is_outdated:
            hint = "Run the `svito cube` command that made it again, which adds it and keeps every stored matrix."
        else:
            hint = "Only a cube that `svito cube` built from prices has it."
        raise DataError(f"{purpose} needs `{name}`, which {self.location} does not have. {hint}")

    @property
    def is_outdated(self) -> bool:
        """Whether the cube was built from prices before their coverage was stored."""
        return not self.has("coverage") and "hours" in self.attrs

    @cached_property
    def inferred_marks(self) -> dict[int, Marks]:
        """What an outdated cube would have marked, by stored day. Takes a pass over the records, once for a reader."""
        if not self.is_outdated:
            return {}
        log.warning("%s %s", self.location, OUTDATED)
        return infer_marks(self._days, self._stored_records(range(self.rows[-1] + 1)), self.attrs)

    def read_day(self, index: int) -> Day:
        """Day `index` as stored, at its own rank."""
        return Day.of(self.read_arrays(index, DAY_VARIABLES), int(self.bars[index]))

    def read_arrays(self, index: int, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        """Some stored variables of day `index`, for one reading of its record."""
        [record] = self.records([index])
        return self._read(record, names)

    def read_variable(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Days start..stop-1 of a daily variable, shaped as in the schema. `covariance` need not be stored."""
        return self.read_variables([name], start, stop)[name]

    def read_variables(self, names: Sequence[str], start: int = 0, stop: int | None = None) -> dict[str, NDArray[Any]]:
        """As `read_variable` for each of `names`, in one pass over the days."""
        indices, values = range(len(self.rows))[start:stop], {}
        for name in names:
            if name not in self.store.kind.variables:
                self.require(name, "This")
            variable = CUBE.variables[name]
            shape = [self.max_rank if dim == "component" else len(self.assets) for dim in variable.day_dims]
            values[name] = np.zeros((len(indices), *shape), variable.dtype)
        stored = [name for name in names if self.dense or name != "covariance"]
        for row, record in enumerate(self.records(indices)):
            for name, day in self._read(record, stored).items():
                values[name][row, : len(day)] = day
            if len(stored) < len(names):
                values["covariance"][row] = Day.of(self._read(record, DAY_VARIABLES)).covariance()
        return values

    def read_whole(self) -> dict[str, NDArray[Any]]:
        """The variables that are not chunked by day: labels, bars, sectors, and the quality over all stored days."""
        return {name: self._selected(name, values) for name, values in self.store.read_whole(self.manifest).items()}

    def records(self, indices: Sequence[int]) -> Iterator[Record]:
        """The completion records of these days. Their arrays are by stored asset."""
        return self._stored_records(self.rows[list(indices)].tolist())

    def damaged_days(self) -> dict[int, str]:
        """Read every chunk. Returns what is wrong with each damaged day, by index."""
        names = [name for name in self.store.published(self.manifest) if CUBE.variables[name].daily]
        faults = (self._days.fault(record, names) for record in self._days.records(self.rows.tolist()))
        return {index: fault for index, fault in enumerate(faults) if fault}

    def verify(self) -> None:
        """Read everything. Raises StoreError that lists the damaged days, and any other damaged files."""
        problems = [f"Day {self.days[index]}: {fault}" for index, fault in self.damaged_days().items()]
        problems += [f"{key} is missing or has changed" for key in self.store.damaged_files(self.manifest)]
        if problems:
            raise StoreError("\n  ".join([f"{self.location} is damaged:", *problems]) + f"\n{CUBE.hint}")

    def _stored_records(self, rows: Sequence[int]) -> Iterator[Record]:
        for record in self._days.required_records(rows):
            if record.facts["content"] != self.manifest.facts["contents"][record.index]:
                raise self._days.rewritten(record.index)
            yield record

    def _read(self, record: Record, names: Sequence[str]) -> dict[str, NDArray[Any]]:
        return {name: self._selected(name, values, 1) for name, values in self._days.read(record, names).items()}

    def _selected(self, name: str, values: NDArray[Any], first_dim: int = 0) -> NDArray[Any]:
        for axis, dim in enumerate(CUBE.variables[name].dims[first_dim:]):
            if dim == "day":
                values = values.take(self.rows, axis)
            elif dim.startswith("asset") and self.columns is not None:
                values = values.take(self.columns, axis)
        return values

    def _of_assets(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.columns is None else values[self.columns]

    def _labels(self, labels: Sequence[str]) -> tuple[str, ...]:
        return tuple(self._of_assets(np.array(labels, dtype=object)))

    def _positions(self, axis: str, chosen: ArrayLike | slice | None, labels: NDArray[Any]) -> Ints:
        positions = np.arange(len(labels))
        if chosen is None or isinstance(chosen, slice):
            positions = positions[chosen or slice(None)]
        elif (wanted := np.atleast_1d(chosen)).dtype.kind in "biu":
            positions = positions[wanted]
        else:
            places = {label: place for place, label in enumerate(labels.astype(str).tolist())}
            names = wanted.astype(labels.dtype if axis == "day" else str).astype(str).tolist()
            if absent := [name for name in names if name not in places]:
                raise DataError(f"{self.location} lacks the {axis} {quoted(absent[0])} ({len(absent):,} in all).")
            positions = np.array([places[name] for name in names], np.int64)
        if not len(positions) or len(np.unique(positions)) < len(positions):
            raise SettingsError(f"Choose at least one {axis} of {self.location}, and each {axis} once.")
        return positions

    @property
    def _days(self) -> Days:
        return Days(self.store, self.manifest.layout)
