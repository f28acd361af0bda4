"""Read a finished cube, strictly: a damaged, missing or rewritten day is an error that names it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Dates, Ints
from svito_dist.cube.day import CubeDay
from svito_dist.cube.schema import CUBE, DAY_VARIABLES, OVERNIGHT_VARIABLES, computed_variables
from svito_dist.errors import StoreError
from svito_dist.storage.days import Days, Record
from svito_dist.storage.location import Location
from svito_dist.storage.store import Manifest, Store


@dataclass(frozen=True, eq=False)
class CubeReader:
    """Holds labels and digests only, so it is cheap to open and to send to a task."""

    store: Store = field(repr=False)
    manifest: Manifest = field(repr=False)
    attrs: Mapping[str, Any] = field(repr=False)
    days: Dates = field(repr=False)
    bars: Ints = field(repr=False)

    @classmethod
    def open(cls, path: str | os.PathLike[str] | Location) -> Self:
        """Refuses what is unfinished, of a newer format, or not a cube."""
        store = Store(Location.of(path), CUBE)
        attrs, manifest = store.open()
        return cls(store, manifest, attrs, manifest.layout.dates, np.array(manifest.facts["bars"], dtype=np.int64))

    @property
    def location(self) -> Location:
        return self.store.location

    @property
    def assets(self) -> tuple[str, ...]:
        return self.manifest.layout.assets

    @property
    def sectors(self) -> tuple[str, ...] | None:
        """By asset, with "" for an asset without one. None if the cube was given no sectors."""
        sectors = self.manifest.facts["sectors"]
        return None if sectors is None else tuple(sectors)

    @property
    def digests(self) -> Sequence[str]:
        """One a day. It changes with anything of that day, overnight included, but not with added days or assets."""
        return self.manifest.facts["digests"]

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

    def read_day(self, index: int) -> CubeDay:
        """Day `index` at the cube's full width, and at its own rank."""
        record = next(self._records([range(len(self.days))[index]]))
        return self._cube_day(record)

    def read_variable(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Days start..stop-1 of a daily variable, shaped as in the schema. `covariance` need not be stored."""
        variable, indices = CUBE.variables[name], range(len(self.days))[start:stop]
        values = np.zeros((len(indices), *self.manifest.layout.shape(variable.day_dims)), variable.dtype)
        for row, record in enumerate(self._records(indices)):
            if name == "covariance" and not self.dense:
                values[row] = self._cube_day(record).covariance()
            else:
                day = self._days.read(record, [name])[name]
                values[row, : len(day)] = day
        return values

    def read_whole(self) -> dict[str, NDArray[Any]]:
        """The variables that are not chunked by day: labels, bars, sectors and the quality table."""
        return self.store.read_whole(self.manifest)

    def damaged_days(self) -> dict[int, str]:
        """Read every chunk. Returns what is wrong with each damaged day, by index."""
        names = [*computed_variables(self.dense), *OVERNIGHT_VARIABLES]
        faults = (self._days.fault(record, names) for record in self._days.records())
        return {index: fault for index, fault in enumerate(faults) if fault}

    def verify(self) -> None:
        """Read everything. Raises StoreError that lists the damaged days, and any other damaged files."""
        problems = [f"Day {self.days[index]}: {fault}" for index, fault in self.damaged_days().items()]
        problems += [f"{key} is missing or has changed" for key in self.store.damaged_files(self.manifest)]
        if problems:
            raise StoreError("\n  ".join([f"{self.location} is damaged:", *problems]) + f"\n{CUBE.cure}")

    def _cube_day(self, record: Record) -> CubeDay:
        return CubeDay(**self._days.read(record, DAY_VARIABLES), bars=record.facts["bars"])

    def _records(self, indices: Sequence[int]) -> Iterator[Record]:
        for record in self._days.required_records(indices):
            if record.facts["content"] != self.manifest.facts["contents"][record.index]:
                raise self._days.rewritten(record.index)
            yield record

    @property
    def _days(self) -> Days:
        return Days(self.store, self.manifest.layout)
