"""CSV and its relatives, streamed as columns."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import zip_longest
from statistics import mode
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError
from svito_dist.tables.cells import cell_type, is_comment, tidy
from svito_dist.tables.decoding import decode, detect_encoding
from svito_dist.tables.dialect import (
    SEPARATORS,
    Header,
    detect_separator,
    find_header,
    find_worded_header,
    is_wrapped,
    split_line,
)
from svito_dist.tables.files import open_bytes
from svito_dist.tables.numerals import DECIMAL_POINT
from svito_dist.tables.reader import Block, TableReader
from svito_dist.tables.vocabulary import Vocabulary

MAX_BLOCK_BYTES = 32 << 20
MAX_LINE_BYTES = 64 << 20
MAX_COLUMNS = 100_000
MAX_CELL = 100_000  # characters

_HEAD_BYTES = 1 << 16
_SMALL_BYTES = 1 << 19
_HEAD_STEP = 1 << 13
_MANY_COLUMNS = 2000  # beyond which an Arrow array for each costs more than it saves
_HEAD_LINES = 80
_LONG_HEAD_LINES = 1000  # under a long preamble
_EIGHT_DIGITS = re.compile(r"(?!#)(?:\D*\d){8}")
_ISO_CLOCK = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]+")


class CsvReader(TableReader):
    unit = "line"

    def __init__(
        self, path: str, stream: IO[bytes], vocabulary: Vocabulary, options: TextOptions, worded: bool, max_columns: int
    ) -> None:
        """`worded` says that the table may hold no stamps or numbers by which to tell its rows from its header."""
        self.path, self._vocabulary, self._options = path, vocabulary, options
        self._stream: IO[bytes] | None = stream
        self._start = stream.read(_HEAD_BYTES)
        self.encoding = detect_encoding(self._start, path, options.encoding, vocabulary)
        self._wrapped, self._needed_lines = False, 10 + (options.header_line or 0)
        lines = self._head(_HEAD_LINES + (options.header_line or 0))
        self._wrapped = is_wrapped(lines)
        if self._wrapped or (len(lines) >= _HEAD_LINES and not worded and _is_preamble(lines[::4])):
            lines = self._head(_LONG_HEAD_LINES + (options.header_line or 0))
        self.separator = detect_separator(lines, options.separator)
        if worded and self.separator == " " and any(len(line.split()) == 1 for line in lines[1:]):
            self.separator = ","  # a list of names, some with spaces in them
        self._line_bytes = sum(map(len, lines)) // max(len(lines), 1) + 1
        rows = self._split(lines, max_columns)
        if rows and rows[0][0].lower().startswith("sep="):
            rows[0] = [""]

        if options.header_line is None:
            header = find_worded_header(rows, vocabulary, vocabulary.lists) if worded else find_header(rows, vocabulary)
        elif options.header_line > len(rows):
            raise DataError(f"{path} has {len(rows)} lines, so --header-line {options.header_line} is past its end.")
        else:
            header = Header(rows[options.header_line - 1] if options.header_line else None, options.header_line)
        self._skipped_lines = header.end
        self._rows = [row for row in rows[header.end :] if row != header.names and any(row)]
        self.is_empty = not self._rows and len(lines) < _HEAD_LINES
        self.has_header = header.names is not None
        self.names = self._names(header.names)
        if header.keys:
            self.keys = (*header.keys, *[""] * len(self.names))[: len(self.names)]

        marks = SEPARATORS.get(self.separator, repr(self.separator))
        title = f"header ending on line {header.end}" * (header.end > 1) if self.has_header else "no header"
        self.form = ", ".join(filter(None, [f"{self.encoding.name} text", marks, title]))

    @cached_property
    def _samples(self) -> list[tuple[str, ...]]:
        return list(zip_longest(*self._rows, fillvalue=""))

    def sample(self, column: int) -> list[str]:
        return list(self._samples[column]) if column < len(self._samples) else [""] * len(self._rows)

    def blocks(self, columns: Sequence[int], max_rows: int, typed: Collection[int] = ()) -> Iterator[Block]:
        types = self._plain_types(typed)
        for data, line in self._body(min(max_rows * self._line_bytes, MAX_BLOCK_BYTES)):
            block = (types and self._regular(data, columns, types, line)) or self._regular(data, columns, {}, line)
            yield block or self._irregular(data, columns, line)[0]

    def text_rows(self) -> Iterator[tuple[Block, Iterable[list[str]]]]:
        if (width := len(self.names)) < _MANY_COLUMNS:
            yield from super().text_rows()
            return
        for data, line in self._body(MAX_BLOCK_BYTES):
            block, rows = self._irregular(data, (), line)
            yield block, ([*map(tidy, row[:width]), *[""] * (width - len(row))] for row in rows)

    def _body(self, size: int) -> Iterator[tuple[bytes, int]]:
        """Whole lines below the header, and the number of the first of them."""
        line, to_skip, data = 1, self._skipped_lines, b""
        for chunk in self._chunks(size):
            line += data.count(b"\n")
            *skipped, data = chunk.split(b"\n", to_skip)
            line, to_skip = line + len(skipped), to_skip - len(skipped)
            if data and not to_skip:
                yield data, line

    def _plain_types(self, columns: Collection[int]) -> dict[int, pa.DataType]:
        """Of those of `columns` that start in a form which Arrow's parser converts just as ours would."""
        starts = {column: [cell for cell in self.sample(column)[:9] if cell] for column in columns}
        point = self._options.decimal != "," and any(DECIMAL_POINT.fullmatch(c) for s in starts.values() for c in s)
        types = {}
        for column, cells in starts.items():
            if cells and _ISO_CLOCK.fullmatch(cells[0]):
                types[column] = pa.timestamp("ns")
            elif cells and "".join(self.sample(column)).isdigit() and max(map(len, cells)) < 20:
                types[column] = pa.int64()
            elif point and all(
                len(cell.partition(".")[0]) < 10 and cell.replace(".", "").isdigit() for cell in cells[:3]
            ):
                types[column] = pa.float64()
        return types

    def _split(self, lines: list[str], max_columns: int) -> list[list[str]]:
        """The tidy cells of the first lines."""
        for number, line in enumerate(lines if max(map(len, lines), default=0) > MAX_CELL else (), 1):
            if line.count(self.separator) >= max_columns:
                raise self._too_large(number, f"a line has over {max_columns:,} cells")
            if max(map(len, line.split(self.separator))) > MAX_CELL:
                raise self._too_large(number, f"a cell has over {MAX_CELL:,} characters")
        try:
            rows = [split_line(line, self.separator) or [""] for line in lines]
        except csv.Error:
            raise self._open_quote(1 + lines.index(max(lines, key=len))) from None
        text = f"\n{chr(10).join(lines)}\n".replace(self.separator, "\n")
        if text.isascii() and not any(mark in text for mark in ('"', "'", "\t", "\0", " \n", "\n ")):
            return rows
        return [[cell and tidy(cell) for cell in row] for row in rows]

    def _names(self, header: list[str] | None) -> tuple[str, ...]:
        width = mode(map(len, self._rows)) if self._rows else 0
        if header is None:
            # A longer row among commas may hold an unquoted 1,234.5, and must not widen the table.
            return ("",) * (width if self.separator == "," else max(map(len, self._rows), default=0))
        rows = [row for row in self._rows if len(row) == width]
        if width == len(header) + 1 and any(row[-1] for row in rows) and self._starts_unnamed(header, rows):
            return ("", *header)
        # Cells beyond the header must be blank. Filled ones are a sign of a separator inside a value.
        return (*header, *[""] * (width - len(header) if not any(any(row[len(header) :]) for row in rows) else 0))

    def _starts_unnamed(self, header: list[str], rows: list[list[str]]) -> bool:
        """R gives row names no header, and spaces cut a stamp in two."""
        first, second = rows[0][:2]
        counted = [row[0] for row in rows] == [str(number) for number in range(1, len(rows) + 1)]
        split_stamp = self.separator == " " and cell_type(second) == "time"
        named = self._vocabulary.role_of(header[0]) in ("time", "start")
        return counted or split_stamp or (cell_type(first) == "datetime" and not named)

    def _head(self, n_lines: int) -> list[str]:
        """The first lines: fewer of them where they are long."""
        lines: list[bytes] = []
        for data in self._chunks(_HEAD_STEP, peek=True):
            lines += data.removesuffix(b"\n").split(b"\n", n_lines)
            spare = sum(map(len, lines[self._needed_lines :]))
            if len(lines) >= n_lines or spare > _HEAD_BYTES:
                break
        return b"\n".join(lines[:n_lines]).decode().split("\n") if lines else []

    def _pieces(self, size: int, peek: bool) -> Iterator[bytes]:
        """The file's bytes. Those that are peeked at are kept, so that only a second whole pass opens it again."""
        stream, position = self._stream, 0
        if stream is None:
            with open_bytes(self.path) as (again, _):
                yield from iter(lambda: _read(again, size), b"")
            return
        self._stream = stream if peek else None
        while True:
            data = self._start[position : position + size]
            more = _read(stream, size - len(data))
            if not data and not more:
                return
            self._start += more if peek else b""
            yield data + more
            # Doubling keeps the search for the end of a very long line linear.
            position, size = position + size, size * (1 + peek)

    def _chunks(self, size: int, *, peek: bool = False) -> Iterator[bytes]:
        """Whole lines in UTF-8, each ended by a line feed alone."""
        wide = self.encoding.name.startswith(("utf-16", "utf-32"))
        decoder = codecs.getincrementaldecoder(self.encoding.name)("replace")
        rest, line, pieces = b"", 1, self._pieces(size, peek)
        more = next(pieces, b"")
        while more:
            data = rest + (decoder.decode(more).encode() if wide else more)
            if len(data) > MAX_LINE_BYTES and all(data.find(end, 0, MAX_LINE_BYTES) < 0 for end in (b"\n", b"\r")):
                raise self._too_large(line, f"a line is over {MAX_LINE_BYTES >> 20} MB long")
            more = next(pieces, b"")
            data, rest = _whole_lines(data) if more else (data.rstrip(b"\x1a\0"), b"")
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if not data.isascii():
                data = (data if wide else self._as_utf8(data, line)).replace(codecs.BOM_UTF8, b"")
            if self._wrapped:
                data = re.sub(rb'(?m)^"(.*)"$', rb"\1", data).replace(b'""', b'"')
            if data:
                yield data
                line += _count_lines(data) if more else 0

    def _as_utf8(self, data: bytes, line: int) -> bytes:
        if self.encoding.name == "utf-8":  # which ASCII at the top of a file does not prove
            self.encoding = detect_encoding(data + b"\n", self.path, self._options.encoding, self._vocabulary, line)
        return decode(data, self.encoding.name, self.path, line).encode()

    def _regular(self, data: bytes, columns: Sequence[int], types: dict[int, pa.DataType], line: int) -> Block | None:
        """Arrow's parser, if every line is one row of the full width, and the columns in `types` convert to them."""
        if self.separator == " ":
            return None
        names = [str(column) for column in range(len(self.names))]
        wanted = [names[column] for column in columns]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    column_types={names[column]: types.get(column, pa.string()) for column in columns},
                    include_columns=wanted,
                    null_values=[""],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if b'"' in data and table.num_rows != _count_lines(data):
            return None
        arrays = [values.chunk(0) if values.num_chunks == 1 else values.combine_chunks() for values in table.columns]
        return Block(dict(zip(columns, arrays, strict=True)), table.num_rows, line)

    def _irregular(self, data: bytes, columns: Sequence[int], first_line: int) -> tuple[Block, list[list[str]]]:
        """Python's parser, for short rows, footers, cells that span lines, and columns lined up by spaces."""
        text, width = data.decode(), len(self.names)
        if self.separator == " ":
            text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)
        rows, lines, line = [], [], first_line
        try:
            for row in reader:
                if len(row) > width or first_line + reader.line_num > line + 1:
                    row = self._checked(row, line)
                rows.append(row)
                lines.append(line)
                line = first_line + reader.line_num
        except csv.Error:
            raise self._open_quote(line) from None

        notes: tuple[str, ...] = ()
        if len(rows) > 1 and not text.endswith("\n") and 1 < len(rows[-1]) < min(map(len, rows[-50:-1])):
            notes = (f"{self.path}, line {lines.pop()}: left out, as the file ends in the middle of it.",)
            rows.pop()
        arrays = {
            column: pa.array([row[column] or None if column < len(row) else None for row in rows], pa.string())
            for column in columns
        }
        return Block(arrays, len(rows), first_line, np.array(lines, dtype=np.int64), notes), rows

    def _checked(self, row: list[str], line: int) -> list[str]:
        width = len(self.names)
        if any(cell.partition("\n")[2].count(self.separator) >= max(width - 1, 2) for cell in row):
            raise self._open_quote(line)
        if not any(cell.strip() for cell in row[width:]):
            return row
        if is_comment(row[0]) or all(cell_type(tidy(cell)) in ("text", "blank") for cell in row):
            return [" ".join(row)]
        raise DataError(
            f"{self.path}, line {line}: {len(row)} cells, where the table has {width} columns: "
            f"{self.separator.join(row)[:80]!r}. Put quotes around values that hold {self.separator!r}, "
            "or pass --separator or --header-line."
        )

    def _open_quote(self, line: int) -> DataError:
        return DataError(
            f"{self.path}, line {line}: a quote is opened and not closed, or a cell has over {MAX_CELL:,} characters. "
            "Correct the line."
        )

    def _too_large(self, line: int, problem: str) -> DataError:
        return DataError(f"{self.path}, line {line}: {problem}. Check that this is the right file, and a table.")


def _read(stream: IO[bytes], size: int) -> bytes:
    """A small file is read without first setting aside `size` bytes, which would take longer."""
    data = stream.read(min(size, _SMALL_BYTES)) if size else b""
    return data + stream.read(size - len(data)) if len(data) == _SMALL_BYTES else data


def _count_lines(data: bytes) -> int:
    return data.count(b"\n") + (not data.endswith(b"\n"))


def _whole_lines(data: bytes) -> tuple[bytes, bytes]:
    """Cut after the last line end: an earlier one if that is inside quotes, and never between CR and LF."""
    end = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    if b'"' in data and data.count(b'"', 0, end) % 2:
        opening = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        if end - opening < _HEAD_BYTES:
            end = opening
    return data[:end], data[end:]


def _is_preamble(lines: list[str]) -> bool:
    """Whether fewer than half of the lines are rows of digits."""
    return sum(_EIGHT_DIGITS.match(line, 0, 80) is not None for line in lines) < len(lines) / 2
