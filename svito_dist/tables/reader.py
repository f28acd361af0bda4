"""A table of named columns, whichever format it came in."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from statistics import mode

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Ints
from svito_dist.config.base import unknown_name
from svito_dist.errors import DataError, quoted
from svito_dist.tables.cells import CellType, cell_type, shape_of, tidy
from svito_dist.tables.decoding import Encoding


class BadCell(Exception):
    """A cell that cannot be read, raised by code that sees a column but not the file around it."""

    def __init__(self, row: int, value: object, problem: str) -> None:
        # Dask pickles an error together with the one that it replaced, and unpickling calls this with `args`.
        super().__init__(row, value, problem)
        self.row = int(row)

    def __str__(self) -> str:
        return f"{quoted(self.args[1])} {self.args[2]}"


@dataclass(frozen=True)
class Block:
    """Consecutive rows of some columns."""

    columns: dict[int, pa.Array]
    n_rows: int
    first: int  # the line, or row number, of the first row
    lines: Ints | None = None  # of every row, where they do not simply count up
    notes: tuple[str, ...] = ()

    def line(self, row: int) -> int:
        return self.first + row if self.lines is None else int(self.lines[row])


class TableReader(ABC):
    path: str
    names: tuple[str, ...]  # "" where a column has none
    keys: tuple[str, ...] | None = None  # a second row of names, that says what each column is about
    has_header = True
    separator = ""
    encoding = Encoding("utf-8")
    unit = "row"
    form: str  # the format, for the user
    is_empty: bool

    @abstractmethod
    def sample(self, column: int) -> list[str]:
        """The first cells of a column, as tidy text."""

    @abstractmethod
    def blocks(self, columns: Sequence[int], max_rows: int, typed: Collection[int] = ()) -> Iterator[Block]:
        """One pass over the table, about `max_rows` at a time. Columns in `typed` need not keep their spelling."""

    def text_rows(self) -> Iterator[tuple[Block, Iterable[list[str]]]]:
        """One pass over all cells as tidy text: each block, for its lines and notes, with its rows."""
        for block in self.blocks(range(len(self.names)), 1 << 20) if self.names else ():
            yield block, map(list, zip(*map(as_text, block.columns.values()), strict=True))

    def column_type(self, column: int) -> CellType:
        """The type of most of a column's first cells."""
        return _usual_type(shape_of("\0".join(islice(filter(None, self.sample(column)), 9))))

    def rename(self, names: Sequence[str]) -> None:
        """Name the columns in order. Those past the end of `names` are left without one."""
        if len(names) > len(self.names):
            raise DataError(f"{self.path} has {len(self.names)} columns, but --columns names {len(names)}.")
        self.names = (*names, *[""] * (len(self.names) - len(names)))

    def label(self, column: int) -> str:
        return quoted(self.names[column]) if self.names[column] else f"column {column + 1}"

    def where(self, block: Block, row: int) -> str:
        return f"{self.path}, {self.unit} {block.line(row)}"

    def find(self, name: str) -> int:
        """The column that the user means by a name or a position."""
        return find_column(name, self.names, self.path)


@lru_cache(maxsize=1024)
def _usual_type(cells: str) -> CellType:
    return mode([kind for kind in map(cell_type, cells.split("\0")) if kind != "blank"] or ["blank"])


def find_column(name: str, names: Sequence[str], path: str) -> int:
    for spelled in (list(names), [known.casefold() for known in names]):
        for wanted in (name, name.casefold()):
            if wanted in spelled:
                return spelled.index(wanted)
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    choices = [known or str(position) for position, known in enumerate(names[:30], 1)]
    raise DataError(f"{path}: {unknown_name('column', name, choices)}")


def as_text(values: pa.Array) -> list[str]:
    if pa.types.is_floating(values.type):  # Arrow would write an epoch as 1.7e+12
        return [re.sub(r"\.0$|^nan$|^None$", "", repr(value)) for value in values.to_pylist()]
    try:
        return [tidy(cell or "") for cell in values.cast(pa.string()).to_pylist()]
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return ["" if cell is None else str(cell) for cell in values.to_pylist()]


def distinct(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """A column's different values as text, with null as "", and each row's index into them."""
    if not pa.types.is_dictionary(values.type):
        values = (
            values.cast(pa.string()) if values.type in (pa.null(), pa.string_view()) else values
        ).dictionary_encode()
    texts, codes = values.dictionary.cast(pa.string()).fill_null(""), values.indices.cast(pa.int32())
    if codes.null_count:
        texts, codes = pa.concat_arrays([texts, pa.array([""])]), codes.fill_null(len(texts))
    return texts, codes.to_numpy()
