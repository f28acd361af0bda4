"""Rows regrouped by day, in the store between the two stages.

A spill is one object with some millions of rows from any number of files, day after day behind an index. So objects
are few and large, and a task fetches its days from each spill as one range of bytes.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
import pyarrow as pa

from svito_dist.arrays import Ints
from svito_dist.errors import StoreError
from svito_dist.prices.rows import Rows
from svito_dist.prices.survey import DayRows
from svito_dist.storage.location import Location
from svito_dist.storage.packing import ChecksumError, pack, unpack

SPILL_ROWS = 3_000_000
_REQUESTS = 16  # in flight at once, on S3

# The columns of Rows. The first three repeat themselves so much that compressing them is quicker than writing them.
_TYPES = tuple(np.dtype(code) for code in ("<i4", "<i8", "u1", "<f8", "<f8", "<f8"))
_COMPRESSED = 3
_ALIGN = 8  # so that prices are used where they were read, without a copy
_CODEC = pa.Codec("lz4_raw")


@dataclass(frozen=True)
class Spill:
    name: str
    first: int
    last: int
    index_bytes: int


class SpillWriter:
    """Collects batches of rows, and writes a spill whenever it holds enough."""

    def __init__(self, folder: Location, name: str) -> None:
        self._folder, self._name = folder, name
        self.spills: list[Spill] = []
        self._codes: dict[str, int] = {}
        self._days: dict[int, list[tuple[list[np.ndarray | None], int, int]]] = {}
        self._held = 0

    def add(self, batch: DayRows, wanted: np.ndarray) -> None:
        """Keep the days of `batch` that the mask `wanted` selects."""
        if not wanted.any():
            return
        rows, sizes = batch.rows, np.diff(batch.cuts)
        # A slice would keep the whole batch in memory for the sake of one night's rows.
        if not wanted.all():
            rows, sizes = rows[np.repeat(wanted, sizes)], sizes[wanted]
        if self._held + len(rows) > SPILL_ROWS:
            self.flush()
        codes = np.array([self._codes.setdefault(name, len(self._codes)) for name in batch.assets], np.int32)
        columns = [_renumbered(rows.asset, codes), *rows.columns()[1:]]
        cuts = np.r_[0, np.cumsum(sizes)].tolist()
        for day, start, stop in zip(batch.days[wanted].tolist(), cuts[:-1], cuts[1:], strict=True):
            self._days.setdefault(day, []).append((columns, start, stop))
        self._held += len(rows)

    def flush(self) -> None:
        if not self._days:
            return
        days = sorted(self._days)
        blocks: list[Any] = []
        lengths, sums, sizes = [], [], []
        for day in days:
            pieces = self._days.pop(day)
            columns = [_encode(position, pieces) for position in range(len(_TYPES))]
            blocks += [block for column in columns for block in (column, bytes(-len(column) % _ALIGN))]
            lengths.append([len(column) for column in columns])
            sums.append(_checksum(columns))
            sizes.append(sum(stop - start for _, start, stop in pieces))
        offsets = np.r_[0, np.cumsum(_padded(np.array(lengths)).sum(axis=1))]
        table = {"days": days, "offsets": offsets, "rows": sizes, "lengths": lengths, "checksums": sums}
        index = pack({"assets": list(self._codes)}, {name: np.array(values) for name, values in table.items()})
        spill = Spill(f"{self._name}-{len(self.spills)}", days[0], days[-1], len(index))
        (self._folder / spill.name).write_bytes(b"".join([index, *blocks]))
        self.spills.append(spill)
        self._codes, self._held = {}, 0


def staged_days(folder: Location, spills: Sequence[Spill], days: Ints, codes: Mapping[str, int]) -> Iterator[Rows]:
    """The rows of each of `days`, which are in order, with each asset numbered by `codes`."""

    def fetch(spill: Spill) -> _Block:
        return _Block(folder / spill.name, spill, days, codes)

    with ThreadPoolExecutor(_REQUESTS) as pool:
        blocks = list((map if folder.is_local else pool.map)(fetch, spills))
    for day in days.tolist():
        yield Rows.join([block.rows(day) for block in blocks if day in block.positions])


class _Block:
    """The bytes of a run of days from one spill."""

    def __init__(self, file: Location, spill: Spill, days: Ints, codes: Mapping[str, int]) -> None:
        self._file = file
        self._bytes: dict[int, np.ndarray] = {}
        try:
            header, self._index = unpack(file.read_bytes(0, spill.index_bytes))
            held = self._index["days"]
            places = np.minimum(held.searchsorted(days), len(held) - 1)
            wanted = places[held[places] == days].tolist()
            for _, group in itertools.groupby(enumerate(wanted), lambda pair: pair[1] - pair[0]):
                run = [position for _, position in group]
                offsets = (spill.index_bytes + self._index["offsets"][run[0] : run[-1] + 2]).tolist()
                content = np.frombuffer(file.read_bytes(offsets[0], offsets[-1]), np.uint8)
                self._bytes |= {p: content[offset - offsets[0] :] for p, offset in zip(run, offsets, strict=False)}
        except (FileNotFoundError, ChecksumError):
            raise self._damaged() from None
        self.positions = {int(held[position]): position for position in wanted}
        # A spill may name assets that have no rows on the cube's days.
        self._codes = np.array([codes.get(name, -1) for name in header["assets"]], np.int32)

    def rows(self, day: int) -> Rows:
        position = self.positions[day]
        content, size = self._bytes.pop(position), int(self._index["rows"][position])
        blocks, start = [], 0
        for length in self._index["lengths"][position].tolist():
            blocks.append(content[start : start + length])
            start += _padded(length)
        if _checksum(blocks) != self._index["checksums"][position]:
            raise self._damaged()
        asset, *others = (_decode(column, block, size) for column, block in enumerate(blocks))
        return Rows(_renumbered(asset, self._codes), *others)  # type: ignore[arg-type]

    def _damaged(self) -> StoreError:
        self._file.remove()
        return StoreError(f"The staged prices in {self._file} are damaged or gone. Run the same command again.")


def _renumbered(asset: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return asset if np.array_equal(codes, np.arange(len(codes))) else codes.take(asset)


def _encode(position: int, pieces: list[tuple[list[np.ndarray | None], int, int]]) -> np.ndarray:
    if all(columns[position] is None for columns, _, _ in pieces):
        return np.empty(0, np.uint8)
    slices = [
        np.full(stop - start, np.nan) if (column := columns[position]) is None else column[start:stop]
        for columns, start, stop in pieces
    ]
    joined = np.ascontiguousarray(slices[0] if len(slices) == 1 else np.concatenate(slices), _TYPES[position])
    return np.frombuffer(_CODEC.compress(joined) if position < _COMPRESSED else joined, np.uint8)


def _decode(position: int, block: np.ndarray, size: int) -> np.ndarray | None:
    if not len(block):
        return None
    kind = _TYPES[position]
    if position < _COMPRESSED:
        return np.frombuffer(_CODEC.decompress(block, size * kind.itemsize), kind)
    return block.view(kind)


def _padded(length: Any) -> Any:
    return length + -length % _ALIGN


def _checksum(blocks: Sequence[np.ndarray]) -> int:
    checksum = 0
    for block in blocks:
        checksum = google_crc32c.extend(checksum, block)
    return checksum
