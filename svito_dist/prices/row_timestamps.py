"""The stamp of each row of a price table, and what becomes of rows that have none."""

import re
from collections.abc import Iterator
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Bools, Ints
from svito_dist.config.reading import ReadOptions
from svito_dist.prices.layouts.time_columns import TimeColumns
from svito_dist.prices.vocabulary import role_of
from svito_dist.tables.cells import cell_type, is_total
from svito_dist.tables.numeric_timestamps import NOT_A_TIME
from svito_dist.tables.reader import BadCell, Block, TableReader, as_text, distinct
from svito_dist.tables.timestamps import TimestampParser, Timestamps
from svito_dist.tables.zones import DAY, offsets_of_clocks

_RESCAN_ROWS = 1 << 20
_NO_PRICE = str(2**63 - 1)


class RowTimestamps:
    def __init__(self, table: TableReader, columns: TimeColumns, options: ReadOptions, day: date | None) -> None:
        self._table, self._columns, self._day = table, columns, day
        reader = partial(TimestampParser, ignore_zones=options.stamp_zone is not None)
        unit = options.time_unit if columns.time is None else None
        all_dates = partial(_all_dates, table, columns)
        self._dates = reader(order=options.date_order, unit=unit, day=day, whole_column=all_dates)
        self._times = reader(time_of_day=True, unit=options.time_unit)

    def read(self, block: Block) -> Timestamps:
        columns = self._columns
        if columns.date is None:
            stamps = Timestamps(np.full(block.n_rows, np.datetime64(self._day, "ns").astype(np.int64)))
        else:
            stamps = self._dates.read(block.columns[columns.date])
        if columns.time is not None:
            times = self._times.read(block.columns[columns.time])
            known = (stamps.clock != NOT_A_TIME) & (times.clock != NOT_A_TIME)
            stamps = Timestamps(np.where(known, stamps.clock // DAY * DAY + times.clock, NOT_A_TIME), times.utc_offset)
        if columns.half is not None:
            stamps = Timestamps(_by_half_day(stamps.clock, block.columns[columns.half]), stamps.utc_offset)
        if stamps.utc_offset is None and columns.zone is not None:
            return self._dates.in_zones(stamps.clock, block.columns[columns.zone], block.columns[columns.zone])
        if stamps.utc_offset is None and columns.named_zone is not None:
            return Timestamps(stamps.clock, offsets_of_clocks(np.maximum(stamps.clock, 0), columns.named_zone))
        return stamps

    def describe(self) -> str:
        parts = [] if self._columns.date is not None else ["the date in the path"]
        for column, reader in ((self._columns.date, self._dates), (self._columns.time, self._times)):
            if column is not None:
                parts.append(f"{self._table.label(column)} {reader.form}".strip())
        return " and ".join(parts)

    def account_for(self, block: Block, unstamped: Bools, prices: list[int]) -> tuple[str, ...]:
        """Pass over empty rows, repeated headers, totals and footers. A price with a bad stamp stops the reading."""
        filled = np.zeros(block.n_rows, dtype=bool)
        for values in block.columns.values():
            filled |= values.is_valid().to_numpy(zero_copy_only=False)
        rows = np.flatnonzero(unstamped & filled)
        cells = {column: as_text(values.take(rows)) for column, values in block.columns.items()}
        skipped, lost = [], []
        for index, row in enumerate(rows.tolist()):
            texts = {column: found[index] for column, found in cells.items()}
            if not any(texts.values()) or self._is_header(texts, row):
                continue
            stamp = " ".join(texts[column] for column in self._columns.used).strip()
            priced = any(cell_type(texts[column]) == "number" and texts[column] != _NO_PRICE for column in prices)
            if priced and not any(map(is_total, texts.values())):
                lost.append(row)
                if re.search(r"\d", stamp) or len(lost) > max(2, block.n_rows // 1000):
                    option = "--time-unit" if "epoch" in self._dates.form else "--date-order"
                    problem = f"is not a date and time like the others. Correct it, or pass --time-column or {option}."
                    raise BadCell(row, stamp, problem if stamp else "is a blank stamp, and one of many. Fill them in.")
            skipped.append((row, stamp))
        if not skipped:
            return ()
        row, stamp = skipped[0]
        more = f", and {len(skipped) - 1} more" if len(skipped) > 1 else ""
        return (f"{self._table.where(block, row)}{more}: left out for having no date and time ({stamp[:40]!r}).",)

    def _is_header(self, texts: dict[int, str], row: int) -> bool:
        """Files joined end to end repeat their header, which had better be the same one."""
        names = self._table.names
        if all(text.casefold() == names[column].casefold() for column, text in texts.items()):
            return True
        own = {name.casefold() for name in names[:50] if name}
        named = [text for text in texts.values() if text.casefold() in own]
        if len(named) > 1 or (named and role_of(named[0]) == "time" and sum(map(bool, texts.values())) > 1):
            if self._table.keys is None:
                problem = "is another header, with other columns. Split the file there."
                raise BadCell(row, ", ".join(list(texts.values())[:8]), problem)
            return True
        return False


def _all_dates(table: TableReader, columns: TimeColumns) -> Iterator[pa.Array]:
    for block in table.blocks(columns.used[:1], _RESCAN_ROWS):
        yield from block.columns.values()


def _by_half_day(clock: Ints, halves: pa.Array) -> Ints:
    """Twelve-hour clock times, given a column of AM and PM."""
    texts, codes = distinct(halves)
    afternoon = np.array([text.strip().upper() == "PM" for text in texts.to_pylist()])[codes]
    time = clock % DAY
    moved = clock - time + time % (DAY // 2) + afternoon * (DAY // 2)
    return np.where((clock != NOT_A_TIME) & (time < 13 * DAY // 24), moved, clock)
