"""Tables whose columns have types: Parquet files and DataFrames."""

import io
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from svito_dist.errors import DataError
from svito_dist.tables.cells import CellType, tidy
from svito_dist.tables.files import explained
from svito_dist.tables.reader import Block, TableReader, as_text
from svito_dist.tables.vocabulary import Vocabulary

_SAMPLE_ROWS = 80
_MAX_LONG_COLUMNS = 64
_MAX_BUFFERED_BYTES = 64 << 20


class TypedReader(TableReader):
    def __init__(self, types: list[pa.DataType]) -> None:
        self._types = types
        self._samples: dict[int, list[str]] = {}

    @abstractmethod
    def _first_rows(self, column: int) -> pa.Array: ...

    def sample(self, column: int) -> list[str]:
        if column not in self._samples:
            self._samples[column] = as_text(self._first_rows(column))
        return self._samples[column]

    def column_type(self, column: int) -> CellType:
        kind = self._types[column]
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind):
            return "number"
        if pa.types.is_timestamp(kind):
            return "datetime"
        return "time" if pa.types.is_duration(kind) else super().column_type(column)


class ParquetReader(TypedReader):
    form = "Parquet"

    def __init__(self, path: str, stream: IO[bytes]) -> None:
        self.path = path
        source = _buffered(stream)
        self._file = pq.ParquetFile(source, pre_buffer=False)
        self.is_empty = self._file.metadata.num_rows == 0
        schema = self._file.schema_arrow
        super().__init__(schema.types)
        self._stored_names = schema.names
        self.names = _tidy_names(schema.names)
        if len(set(self._stored_names)) < len(self.names):
            twice = next(name for name in self._stored_names if self._stored_names.count(name) > 1)
            raise DataError(f"{path} has two columns named '{twice}'. Remove or rename one.")
        if len(self.names) <= _MAX_LONG_COLUMNS:
            # Text that Parquet holds as a dictionary need never be spelled out row by row.
            texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
            self._file = pq.ParquetFile(source, metadata=self._file.metadata, read_dictionary=texts, pre_buffer=False)

    def blocks(self, columns: Sequence[int], max_rows: int, typed: Collection[int] = ()) -> Iterator[Block]:
        names = [self._stored_names[column] for column in columns]
        first = 1
        with explained(self.path):
            for batch in self._file.iter_batches(max_rows, columns=names, use_threads=False):
                arrays = dict(zip(batch.schema.names, batch.columns, strict=True))
                yield Block(
                    {column: arrays[name] for column, name in zip(columns, names, strict=True)}, len(batch), first
                )
                first += len(batch)

    def _first_rows(self, column: int) -> pa.Array:
        block = next(self.blocks([column], _SAMPLE_ROWS), None)
        return block.columns[column] if block else pa.array([])


class FrameReader(TypedReader):
    form = "DataFrame"

    def __init__(self, frame: Any, vocabulary: Vocabulary, path: str = "The DataFrame") -> None:
        """`frame` is anything that `is_frame`, and `path` is what messages call it."""
        self.path = path
        if isinstance(frame, pd.DataFrame | pd.Series):
            self._take_pandas(pd.DataFrame(frame), vocabulary)
        else:
            table = arrow_table(frame)
            self._arrays = [values.combine_chunks() for values in table.columns]
            self.names = _tidy_names(table.column_names)
        self._n_rows = len(self._arrays[0]) if self._arrays else 0
        self.is_empty = not self._n_rows
        super().__init__([values.type for values in self._arrays])

    def _take_pandas(self, frame: pd.DataFrame, vocabulary: Vocabulary) -> None:
        levels = [] if isinstance(frame.index, pd.RangeIndex) else range(frame.index.nlevels)
        self._arrays = [_to_arrow(frame.index.get_level_values(level)) for level in levels]
        self._arrays += [_to_arrow(values) for _, values in frame.items()]
        index = ["" if frame.index.names[level] is None else str(frame.index.names[level]) for level in levels]
        labels = [
            [tidy(str(name)) for name in frame.columns.get_level_values(level)]
            for level in range(frame.columns.nlevels)
        ]
        if len(labels) > 2:
            raise DataError(
                f"{self.path} has more than two levels of columns. Keep those of the field and the {vocabulary.key}."
            )
        labels.sort(key=lambda names: -sum(vocabulary.role_of(name) != "" for name in names))
        self.names = (*index, *labels[0])
        if len(labels) == 2:
            self.keys = (*[""] * len(index), *labels[1])
        elif list(frame.columns) == list(range(frame.shape[1])) and not levels:
            self.names, self.has_header = ("",) * frame.shape[1], False

    def blocks(self, columns: Sequence[int], max_rows: int, typed: Collection[int] = ()) -> Iterator[Block]:
        for start in range(0, self._n_rows, max_rows):
            n_rows = min(max_rows, self._n_rows - start)
            arrays = {column: self._arrays[column].slice(start, n_rows) for column in columns}
            yield Block(arrays, n_rows, start + 1)

    def _first_rows(self, column: int) -> pa.Array:
        return self._arrays[column].slice(0, _SAMPLE_ROWS)


def is_frame(value: object) -> bool:
    """Whether `value` is a table or a column in memory: of pandas, polars, Arrow, or whatever else exports Arrow."""
    return (
        isinstance(value, pd.DataFrame | pd.Series)
        or hasattr(value, "__arrow_c_stream__")
        or hasattr(value, "collect_schema")  # a lazy frame of polars
    )


def arrow_table(frame: Any) -> pa.Table:
    """A frame that is not pandas', without a copy where its library allows."""
    if isinstance(frame, pa.Table | pa.RecordBatch):  # Streaming views of short text crashes pyarrow 21 and earlier.
        return frame if isinstance(frame, pa.Table) else pa.Table.from_batches([frame])
    if not hasattr(frame, "__arrow_c_stream__"):
        frame = frame.collect()
    # Polars streams text as views, which few of Arrow's functions take.
    content = frame.to_arrow() if hasattr(frame, "to_arrow") else frame
    is_column = isinstance(content, pa.Array | pa.ChunkedArray)
    return pa.table({getattr(frame, "name", ""): content} if is_column else content)


def _tidy_names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple("" if name.startswith("__index_level_") else tidy(name) for name in names)


def _buffered(stream: IO[bytes]) -> IO[bytes] | pa.BufferReader:
    """A small file is fetched in one request, where Arrow would make one for each column."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return pa.BufferReader(stream.read()) if size <= _MAX_BUFFERED_BYTES else stream


def _to_arrow(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # objects of mixed types
        array = pa.array([None if pd.isna(value) else str(value) for value in values], pa.string())
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
