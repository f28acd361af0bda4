"""Day chunks under completion records.

Chunks are read and written directly, as little-endian bytes with a crc32c trailer: Zarr reads a missing chunk as the
fill value, and costs a millisecond a call. A day exists only when its record, written last, says so.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from svito_dist.errors import StoreError
from svito_dist.storage.layout import Layout, Piece, Variable
from svito_dist.storage.packing import Arrays, ChecksumError, pack, seal, trailer, unpack, unseal
from svito_dist.storage.store import RECORDS, Store

_RECORDS_AT_ONCE = 64
_NO_RECORD = "its completion record is missing, damaged or from another run"


class DamagedDayError(StoreError):
    """A day's record or one of its chunks is missing or damaged."""

    problem = ""


@dataclass(frozen=True)
class Record:
    """What was written for one day. Shapes are those at the time, so they say which chunks must exist now."""

    index: int
    width: int
    placement: str
    shapes: Mapping[str, list[int]]
    checksums: Mapping[str, list[int]]
    facts: Mapping[str, Any]
    small: Arrays

    def encode(self) -> bytes:
        return pack({name: value for name, value in vars(self).items() if name != "small"}, self.small)

    def only(self, names: Collection[str]) -> "Record":
        """The record as it would be with just these variables."""
        shapes = {name: shape for name, shape in self.shapes.items() if name in names}
        return replace(self, shapes=shapes, checksums={name: self.checksums[name] for name in shapes})


@dataclass(frozen=True)
class Days:
    """The daily variables of a store. Arrays here are one day's slice, without the `day` dimension."""

    store: Store
    layout: Layout

    def write(self, index: int, arrays: Arrays, facts: Mapping[str, Any], small: Arrays) -> None:
        """Write the chunks, then the record that holds `facts` and `small`. Safe to repeat and to interrupt."""
        width, location = len(self.layout.assets), self.store.location
        blank = Record(index, width, self.layout.placement(index, width), {}, {}, facts, small)
        record, chunks = self._encode(blank, arrays)
        earlier = next(self.records([index]))
        if earlier is not None and earlier.only(arrays).encode() == record.encode():
            # A task that runs twice must not withdraw a day that the client already counts on.
            location.write_many(chunks)
            return
        (location / self._record_key(index)).withdraw()
        for name in arrays:
            variable = self._variable(name)
            for key in self.layout.pieces(variable, index, self.layout.shape(variable.day_dims)):
                if key not in chunks:  # Left by a higher rank; plain Zarr would read it.
                    (location / key).remove()
        location.write_many(chunks)
        (location / self._record_key(index)).write_bytes(record.encode())

    def amend(self, record: Record, arrays: Arrays) -> None:
        """Add variables, at the record's width, to a written day. Touches only the files that differ."""
        amended, chunks = self._encode(record, arrays)
        written = list(chunks) if arrays.keys() & record.shapes.keys() else []
        stored = dict(zip(written, self.store.location.read_many(written), strict=True))
        self.store.location.write_many({key: chunk for key, chunk in chunks.items() if stored.get(key) != chunk})
        if amended.checksums != record.checksums:
            self.save(amended)

    def save(self, record: Record) -> None:
        """Replace the record of a day whose chunks are as it says."""
        (self.store.location / self._record_key(record.index)).write_bytes(record.encode())

    def records(self, indices: Sequence[int] | None = None) -> Iterator[Record | None]:
        """Each day's record, or None where it is absent, damaged or was written for another layout."""
        indices = range(len(self.layout.days)) if indices is None else indices
        for start in range(0, len(indices), _RECORDS_AT_ONCE):
            batch = indices[start : start + _RECORDS_AT_ONCE]
            contents = self.store.location.read_many([self._record_key(index) for index in batch])
            yield from map(self._decode, batch, contents)

    def required_records(self, indices: Sequence[int]) -> Iterator[Record]:
        for index, record in zip(indices, self.records(indices), strict=True):
            if record is None:
                now = self.store.manifest()
                moved = now is not None and (now.layout.days, now.layout.assets) != (
                    self.layout.days,
                    self.layout.assets,
                )
                raise self.rewritten(index) if moved else self._damage(index, _NO_RECORD)
            yield record

    def read(self, record: Record, names: Collection[str]) -> dict[str, NDArray[Any]]:
        """The named variables at the layout's width, and at the day's own rank."""
        arrays = {}
        for name in self._written(record, names):
            variable = self._variable(name)
            sizes = zip(variable.day_dims, record.shapes[name], self.layout.shape(variable.day_dims), strict=True)
            shape = [written if dim == "component" else current for dim, written, current in sizes]
            arrays[name] = np.empty(shape, variable.dtype)
            if shape != record.shapes[name]:
                arrays[name].fill(variable.fill)
        for variable, piece, content in self._chunks(record, names):
            chunk = content.view(_stored_type(variable)).reshape(self.layout.chunk_shape(variable.day_dims))
            arrays[variable.name][piece.region] = chunk[piece.filled]
        return arrays

    def fault(self, record: Record | None, names: Collection[str]) -> str | None:
        """What is wrong with a day's chunks of the named variables, or None. Reads them all."""
        if record is None:
            return _NO_RECORD
        try:
            for _ in self._chunks(record, self._written(record, names)):
                pass
        except DamagedDayError as error:
            return error.problem
        return None

    def holds(self, record: Record, day: str) -> bool:
        """Whether a day written as `record` is in place under this layout."""
        return (
            record.index < len(self.layout.days)
            and self.layout.days[record.index] == day
            and record.placement == self.layout.placement(record.index, record.width)
        )

    def rewritten(self, index: int) -> StoreError:
        """The error for a day that another run has replaced since this layout was read."""
        return StoreError(
            f"Day {self.layout.days[index]} of {self.store.location} was rewritten after it was opened. "
            "Let the run that writes it finish, then start again."
        )

    def remove(self, index: int) -> None:
        (self.store.location / self._record_key(index)).remove()
        for variable in self._daily_variables():
            (self.store.location / variable.days_folder / str(index)).remove()

    def keep_only(self, indices: Collection[int]) -> None:
        """Remove every other record and day chunk, so that nothing stale shows when the axes change."""
        folders = {RECORDS: {self.layout.days[index] for index in indices}}
        folders |= {variable.days_folder: set(map(str, indices)) for variable in self._daily_variables()}
        for folder, kept in folders.items():
            for name in set((self.store.location / folder).list()) - kept:
                (self.store.location / folder / name).remove()

    def _encode(self, record: Record, arrays: Arrays) -> tuple[Record, dict[str, bytes]]:
        shapes, checksums, chunks = dict(record.shapes), dict(record.checksums), {}
        for name, array in arrays.items():
            variable = self._variable(name)
            self._check_shape(variable, array.shape, record.width)
            shapes[name], checksums[name] = list(array.shape), []
            for key, piece in self.layout.pieces(variable, record.index, array.shape).items():
                chunk = np.full(self.layout.chunk_shape(variable.day_dims), variable.fill, _stored_type(variable))
                chunk[piece.filled] = array[piece.region]
                chunks[key] = seal(chunk)
                checksums[name].append(trailer(chunks[key]))
        return replace(record, shapes=shapes, checksums=checksums), chunks

    def _check_shape(self, variable: Variable, shape: tuple[int, ...], width: int) -> None:
        for dim, size, limit in zip(variable.day_dims, shape, self.layout.shape(variable.day_dims), strict=True):
            expected = width if dim.startswith("asset") else limit
            if size > expected or (size < expected and dim != "component"):
                raise ValueError(f"{variable.name} has {size} entries along {dim}, where the store has {expected}.")

    def _chunks(self, record: Record, names: Iterable[str]) -> Iterator[tuple[Variable, Piece, NDArray[np.uint8]]]:
        wanted = [
            (key, variable, piece, checksum)
            for variable in map(self._variable, names)
            for (key, piece), checksum in zip(
                self.layout.pieces(variable, record.index, record.shapes[variable.name]).items(),
                record.checksums[variable.name],
                strict=True,
            )
        ]
        contents = self.store.location.read_many([key for key, *_ in wanted])
        for (key, variable, piece, checksum), content in zip(wanted, contents, strict=True):
            try:
                yield variable, piece, unseal(content, checksum)
            except ChecksumError as error:
                raise self._damage(record.index, f"the chunk {key} {error}") from None

    def _written(self, record: Record, names: Collection[str]) -> Collection[str]:
        for name in names:
            if name not in record.shapes:
                raise self._damage(record.index, f"its {name} was never written")
        return names

    def _decode(self, index: int, content: bytes | None) -> Record | None:
        try:
            header, small = unpack(content)
        except ChecksumError:
            return None
        record = Record(**header, small=small)
        return record if self.holds(record, self.layout.days[index]) else None

    def _damage(self, index: int, problem: str) -> DamagedDayError:
        day = self.layout.days[index]
        error = DamagedDayError(f"Day {day} of {self.store.location} is damaged: {problem}. {self.store.kind.hint}")
        error.problem = problem
        return error

    def _record_key(self, index: int) -> str:
        return f"{RECORDS}/{self.layout.days[index]}"

    def _variable(self, name: str) -> Variable:
        return self.store.kind.variables[name]

    def _daily_variables(self) -> list[Variable]:
        return [variable for variable in self.store.kind.variables.values() if variable.daily]


def _stored_type(variable: Variable) -> np.dtype[Any]:
    return np.dtype(variable.dtype).newbyteorder("<")
