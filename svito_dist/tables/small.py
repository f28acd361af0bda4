"""Open any table, and read a small one whole."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Dates, Floats
from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError, quoted
from svito_dist.tables.cells import cell_type, is_comment, timestamp_type
from svito_dist.tables.decoding import Encoding
from svito_dist.tables.delimited import MAX_COLUMNS, CsvReader
from svito_dist.tables.files import absolute, open_bytes
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.numeric_timestamps import NOT_A_TIME
from svito_dist.tables.reader import BadCell, TableReader
from svito_dist.tables.timestamps import TimestampParser
from svito_dist.tables.typed import FrameReader, ParquetReader, is_frame
from svito_dist.tables.vocabulary import Vocabulary

log = logging.getLogger(__name__)

_JUDGED_ROWS = 50


@dataclass(frozen=True)
class TextTable:
    """Rows of tidy text, all of one width. Empty rows and repeats of the header are left out."""

    path: str
    header: tuple[str, ...] | None
    rows: list[list[str]]
    lines: list[int]  # of each row in the file
    width: int
    layout: str  # what was understood, in one line
    separator: str
    encoding: Encoding
    options: TextOptions
    vocabulary: Vocabulary
    unit: str = "line"

    def where(self, row: int) -> str:
        return f"{self.path}, {self.unit} {self.lines[row]}"

    @property
    def names(self) -> tuple[str, ...]:
        return self.header or ("",) * self.width

    def named(self, role: str) -> list[int]:
        """The columns whose names have a role of the vocabulary, the most likely first."""
        ranked = sorted((self.vocabulary.meaning_of(name), column) for column, name in enumerate(self.names))
        return [column for (found, _), column in ranked if found == role]

    def label(self, column: int) -> str:
        return quoted(self.names[column]) if self.names[column] else f"column {column + 1}"

    def column(self, column: int) -> list[str]:
        """Text as written. Warns or raises if its spelling rests on a code page that the file does not prove."""
        cells = [row[column] for row in self.rows]
        for note in self.encoding.warnings_for("".join(cells)):
            log.warning("%s", note)
        return cells

    def holds_dates(self, column: int) -> bool:
        return self._mostly(column, ("date", "datetime"))

    def holds_numbers(self, column: int) -> bool:
        """True for dates such as 20240102 too."""
        return self._mostly(column, ("number",))

    def numbers(self, columns: Sequence[int]) -> Floats:
        """(rows, columns), NaN for a blank or a mark such as NA."""
        cells = [row[column] or None for row in self.rows for column in columns]
        reader = NumberParser(
            self.options.decimal, self.separator, lambda: [cell for row in self.rows[:9] for cell in row]
        )
        with self._located(len(columns)):
            numbers = reader.read(pa.array(cells, pa.large_string()))
            for index in np.flatnonzero(np.isnan(numbers)).tolist():
                if cell_type(cells[index] or "") != "blank":
                    raise BadCell(index, cells[index], "is not a number. Correct it, or leave it blank.")
        return numbers.reshape(len(self.rows), len(columns)).copy()

    def dates(self, column: int) -> Dates:
        """(rows,) days as written, NaT for a blank."""
        return self.read_dates([row[column] for row in self.rows])

    def read_dates(self, cells: Sequence[str], per_row: int = 1) -> Dates:
        """The days in `cells`, which has `per_row` for each row in turn. They are taken to share one order."""
        reader = TimestampParser(order=self.options.date_order, ignore_zones=True)
        with self._located(per_row):
            clock = reader.read(pa.array(cells, pa.string())).clock
            for index in np.flatnonzero(clock == NOT_A_TIME).tolist():
                if cell_type(cells[index]) != "blank":
                    raise BadCell(index, cells[index], "is not a date. Write it as YYYY-MM-DD, or pass --date-order.")
        return clock.view("M8[ns]").astype("M8[D]")

    def _mostly(self, column: int, types: tuple[str, ...]) -> bool:
        judge = cell_type if "number" in types else timestamp_type
        cells = [row[column] for row in self.rows if row[column]][:_JUDGED_ROWS]
        found = [kind for kind in map(judge, cells) if kind != "blank"]
        return 2 * sum(kind in types for kind in found) > len(found)

    @contextmanager
    def _located(self, per_row: int) -> Iterator[None]:
        try:
            yield
        except BadCell as error:
            raise DataError(f"{self.where(error.row // per_row)}: {error}") from None


@contextmanager
def open_table(
    source: Any,
    vocabulary: Vocabulary,
    options: TextOptions,
    *,
    worded: bool = False,
    what: str = "DataFrame",
    max_columns: int = MAX_COLUMNS,
) -> Iterator[TableReader]:
    if is_frame(source):
        yield FrameReader(source, vocabulary, f"The {what}")
        return
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"The {what} must be a path, frame, Series or dict, and not a {type(source).__name__}.")
    path = absolute(source)
    with open_bytes(path) as (stream, is_parquet):
        yield (
            ParquetReader(path, stream)
            if is_parquet
            else CsvReader(path, stream, vocabulary, options, worded, max_columns)
        )


def read_table(
    vocabulary: Vocabulary,
    source: Any,
    options: TextOptions | None = None,
    *,
    worded: bool = False,
    what: str = "table",
    max_columns: int = MAX_COLUMNS,
) -> TextTable:
    """A file, or a frame of pandas, polars or Arrow, which messages call `what`. A pandas index comes first.

    `worded` is for tables that may hold only words, so that just its names can set a header apart.
    """
    options = options or TextOptions()
    rows, lines = [], []
    with open_table(source, vocabulary, options, worded=worded, what=what, max_columns=max_columns) as table:
        header = list(table.names) if table.has_header else None
        for block, cells in table.text_rows():
            for note in block.notes:
                log.warning("%s", note)
            for index, row in enumerate(cells):
                if any(row) and row != header and not is_comment(row[0]):
                    rows.append(row)
                    lines.append(block.line(index))
    if not rows:
        raise DataError(f"{table.path} has no rows. Check that it is the right file, and whole.")

    width = len(table.names)
    while not table.names[width - 1] and not any(row[width - 1] for row in rows):
        width -= 1
    if width < len(table.names):
        rows = [row[:width] for row in rows]
    names = table.names[:width] if table.has_header else None
    written = table.form, table.separator, table.encoding
    return TextTable(table.path, names, rows, lines, width, *written, options, vocabulary, table.unit)
