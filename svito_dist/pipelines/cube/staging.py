"""Rows regrouped by day, in the store between the two stages.

A spill is an Arrow stream with some millions of rows from any number of files, one record batch a day. So objects are
few and large, and a task fetches its days from each spill as one range of bytes. Arrow has no checksums, so the
spill's index holds them.
"""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Bools, Ints
from svito_dist.errors import StoreError
from svito_dist.prices.rows import Rows, run_starts
from svito_dist.prices.scan import DayRows
from svito_dist.storage.location import Location
from svito_dist.storage.packing import crc

SPILL_ROWS = 3_000_000
_SORTED_ROWS = 200_000  # at a time, which keeps the sort in the cache
_REQUESTS = 16  # in flight at once, on S3
_OPTIONS = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)


@dataclass(frozen=True)
class Spill:
    """`index` has the day, first byte, end and checksum of each message. The first, the schema, has no day."""

    name: str
    index: Ints

    def only(self, days: Ints) -> "Spill":
        return replace(self, index=self.index[np.r_[True, np.isin(self.days, days)]])

    @property
    def days(self) -> Ints:
        return self.index[1:, 0]


class SpillWriter:
    """Collects batches of rows, and writes a spill whenever it holds enough."""

    def __init__(self, folder: Location, name: str) -> None:
        self._folder, self._name = folder, name
        self.spills: list[Spill] = []
        self._codes: dict[str, int] = {}
        self._days: dict[int, list[Rows]] = {}
        self._unsorted: list[tuple[Rows, Ints, Ints]] = []  # with their days, and the rows of each
        self._held = self._sorted = 0

    def add(self, batch: DayRows, wanted: Bools) -> None:
        """Keep the days of `batch` that the mask `wanted` selects."""
        if not wanted.any():
            return
        rows, sizes = batch.rows, np.diff(batch.cuts)
        # A slice would keep the whole batch in memory for the sake of one night's rows.
        if not wanted.all():
            rows, sizes = rows[np.repeat(wanted, sizes)], sizes[wanted]
        if self._held + len(rows) > SPILL_ROWS:
            self.flush()
        rows = rows.renumbered([self._codes.setdefault(name, len(self._codes)) for name in batch.assets])
        self._unsorted.append((rows, batch.days[wanted], sizes))
        self._held += len(rows)
        if self._held - self._sorted >= _SORTED_ROWS:
            self._sort()

    def _sort(self) -> None:
        """Small files are sorted into days together, as each has only a few rows for a day."""
        if not self._unsorted:
            return
        batches, days, sizes = zip(*self._unsorted, strict=True)
        rows, day, size = Rows.join(batches), np.concatenate(days), np.concatenate(sizes)
        if (day[1:] < day[:-1]).any():
            order = np.argsort(day, kind="stable")
            shifts = np.cumsum(size)[order] - np.cumsum(size[order])
            rows, day, size = rows[np.repeat(shifts, size[order]) + np.arange(len(rows))], day[order], size[order]
        starts = run_starts(day)
        cuts = [*(np.cumsum(size) - size)[starts].tolist(), len(rows)]
        for number, (start, stop) in zip(day[starts].tolist(), pairwise(cuts), strict=True):
            self._days.setdefault(number, []).append(rows[start:stop])
        self._unsorted, self._sorted = [], self._held

    def flush(self) -> None:
        self._sort()
        if not self._days:
            return
        columns = (item for pieces in self._days.values() for rows in pieces for item in vars(rows).items())
        types = {name: pa.from_numpy_dtype(values.dtype) for name, values in columns if values is not None}
        schema, days = pa.schema(types, {"assets": json.dumps(list(self._codes))}), sorted(self._days)
        sink, ends = io.BytesIO(), [0, schema.serialize().size]
        with pa.ipc.new_stream(sink, schema, options=_OPTIONS) as stream:
            for day in days:
                rows = Rows.join(self._days.pop(day))
                arrays = [getattr(rows, name) for name in types]
                arrays = [np.full(len(rows), np.nan) if values is None else values for values in arrays]
                stream.write_batch(pa.record_batch(arrays, schema=schema))
                ends.append(sink.tell())
        content = sink.getvalue()
        view, bounds = np.frombuffer(content, np.uint8), zip([0, *days], ends, ends[1:], strict=False)
        index = [(day, start, stop, crc(view[start:stop])) for day, start, stop in bounds]
        self.spills.append(Spill(f"{self._name}-{len(self.spills)}.arrows", np.array(index, np.int64)))
        (self._folder / self.spills[-1].name).write_bytes(content)
        self._codes, self._held, self._sorted = {}, 0, 0


def staged_days(folder: Location, spills: Sequence[Spill], days: Ints, codes: Mapping[str, int]) -> Iterator[Rows]:
    """The rows of each of `days`, in order, from `spills` that are cut to them. Assets are numbered by `codes`."""
    with ThreadPoolExecutor(_REQUESTS) as pool:
        fetched = (map if folder.is_local else pool.map)(_fetch, [folder / spill.name for spill in spills], spills)
        streams = [
            (set(spill.days.tolist()), _rows(content, codes)) for spill, content in zip(spills, fetched, strict=True)
        ]
    for day in days.tolist():
        yield Rows.join([next(stream) for held, stream in streams if day in held])


def _fetch(file: Location, spill: Spill) -> pa.Buffer:
    """The messages that the spill's index names, checked and joined. Neighbours come in one request."""
    messages = []
    for run in np.split(spill.index, np.flatnonzero(spill.index[1:, 1] != spill.index[:-1, 2]) + 1):
        first = int(run[0, 1])
        try:
            content = np.frombuffer(file.read_bytes(first, int(run[-1, 2])), np.uint8)
        except FileNotFoundError:
            content = np.zeros(0, np.uint8)
        messages += [content[start - first : stop - first] for _, start, stop, _ in run.tolist()]
    if [crc(message) for message in messages] != spill.index[:, 3].tolist():
        raise damaged(file)
    return pa.py_buffer(np.concatenate(messages))


def damaged(file: Location) -> StoreError:
    """Remove a staged file that fails its checksum, so that the next run stages it again."""
    file.remove()
    return StoreError(f"The staged prices in {file} are damaged or gone. Run the same command again.")


def _rows(messages: pa.Buffer, codes: Mapping[str, int]) -> Iterator[Rows]:
    # Of Arrow's readers, only a stream's can be kept from unpacking each small batch on a pool of threads.
    stream = pa.ipc.open_stream(messages, options=pa.ipc.IpcReadOptions(use_threads=False))
    # A spill may name assets that have no rows on the cube's days.
    numbers = [codes.get(name, -1) for name in json.loads(stream.schema.metadata[b"assets"])]
    names = stream.schema.names
    for batch in stream:
        columns = {name: column.to_numpy() for name, column in zip(names, batch.columns, strict=True)}
        yield Rows(**columns).renumbered(numbers)
