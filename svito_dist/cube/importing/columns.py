"""Reading tables whose rows belong to days: which columns say the day, and where each value goes."""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np

from svito_dist.arrays import Dates, Floats, Ints
from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError
from svito_dist.prices.vocabulary import read_table
from svito_dist.tables.cells import cell_type, is_total, timestamp_type
from svito_dist.tables.small import TextTable

log = logging.getLogger(__name__)

_DAY_NAMES = {"date", "day", "time", "timestamp", "datetime", "datum"}
_HIGHEST_FIRST_NUMBER = 5000
_MOST_COLUMNS = 4_100_000  # a row may hold a whole matrix


def read_numbers(path: str, options: TextOptions) -> TextTable:
    """A table in which a first row of 0, 1, 2, ... is the header, as pandas writes one for unnamed columns."""
    table = read_table(path, options, max_columns=_MOST_COLUMNS)
    names = [cell for cell in table.rows[0] if cell]
    counting = len(names) > 1 and names == [str(number) for number in range(len(names))]
    if table.header is None and options.header_line is None and counting and len(table.rows) > 1:
        table = replace(table, header=tuple(table.rows[0]), rows=table.rows[1:], lines=table.lines[1:])
    return _without_remarks(table)


def _date_column(table: TextTable) -> int | None:
    # Beyond the first few, columns are values: a table may have millions of them.
    columns = range(table.width)
    named = [column for column in columns if table.names[column].lower() in _DAY_NAMES] if table.header else []
    return next((column for column in [*named, *columns[:4], *columns[-1:]] if table.holds_dates(column)), None)


def _without_remarks(table: TextTable) -> TextTable:
    """Leave out footers, rows of units and totals. Any other row with numbers and without its date is refused later."""
    dated = _date_column(table)

    def is_remark(row: list[str]) -> bool:
        key = row[dated or 0]
        if key[:1].isdigit() or timestamp_type(key) in ("number", "date", "datetime"):
            return False
        if dated is not None and is_total(key or row[0]):
            return True
        looks = set(map(cell_type, row))
        return "number" not in looks and (dated is not None or "text" in looks)

    kept = [index for index, row in enumerate(table.rows) if not is_remark(row)]
    if len(kept) in (0, len(table.rows)):
        return table
    first, *more = sorted(set(table.lines).difference(table.lines[index] for index in kept))
    others = f", and {len(more):,} more" if more else ""
    log.warning("%s, line %d%s: left out, as a remark or a total.", table.path, first, others)
    return replace(table, rows=[table.rows[index] for index in kept], lines=[table.lines[index] for index in kept])


def without_words(table: TextTable, columns: list[int]) -> list[int]:
    """Those of `columns` that are left when named ones with words and never a number, such as notes, are left out."""

    def is_worded(column: int) -> bool:
        cells = (row[column] for row in table.rows)
        never_number = not any(cell_type(cell) == "number" for cell in cells)
        return never_number and any(cell_type(row[column]) == "text" for row in table.rows)

    worded = set(filter(is_worded, columns)) if table.header else set()
    if len(worded) in (0, len(columns)):
        return columns
    log.warning("%s: left out %s, for holding no numbers.", table.path, ", ".join(map(table.label, sorted(worded)[:9])))
    return [column for column in columns if column not in worded]


def named_like(table: TextTable, columns: list[int], pattern: re.Pattern[str]) -> list[int]:
    return [column for column in columns if table.header and pattern.fullmatch(table.header[column].lower())]


@dataclass(frozen=True)
class DayColumns:
    """Rows are dated, or numbered by day, or neither. `others` are the columns that hold something else."""

    dates: Dates | None
    numbers: Ints | None
    others: list[int]

    @classmethod
    def of(cls, table: TextTable) -> "DayColumns":
        others = list(range(table.width))
        header = [name.lower() for name in table.header or [""] * table.width]
        dates = numbers = None
        if (dated := _date_column(table)) is not None:
            others.remove(dated)
            dates = table.dates(dated)
            if np.isnat(dates).any():
                line = table.lines[int(np.argmax(np.isnat(dates)))]
                raise DataError(f"{table.path}, line {line}: the date is missing. Fill it in, or remove the row.")
        while len(others) > 1 and (counter := _whole_numbers(table, others[0])) is not None:
            is_row_number = counter[0] in (0, 1) and len(counter) > 1 and np.all(np.diff(counter) == 1)
            is_day_number = dates is None and (header[others[0]] in _DAY_NAMES or set(np.diff(counter)) == {0, 1})
            if is_day_number and counter.min() > _HIGHEST_FIRST_NUMBER:
                raise DataError(
                    f"{table.path}, line {table.lines[0]}: {counter[0]} counts days from an unknown start, as Excel, "
                    "R, Stata and MATLAB each do. Write the dates as YYYY-MM-DD."
                )
            # pandas leaves its row labels without a name, and also the level after the date that holds assets' codes.
            is_code = dated is not None and dated < others[0] and (counter.min() > 1 or str(counter[0]) in header)
            is_row_label = table.header and header[others[0]] in ("", "unnamed: 0") and not is_code
            if is_day_number:
                numbers = counter
            elif not is_row_number and not is_row_label:
                break
            others.pop(0)
            if is_day_number:
                break
        return cls(dates, numbers, others)

    @property
    def keys(self) -> Dates | Ints | None:
        """Equal for the rows of one day, and in the days' order."""
        return self.numbers if self.dates is None else self.dates

    @property
    def repeat(self) -> bool:
        """Whether a day has several rows, beyond the odd duplicate."""
        return self.keys is not None and 3 * len(np.unique(self.keys)) <= 2 * len(self.keys)


def _whole_numbers(table: TextTable, column: int) -> Ints | None:
    cells = table.column(column)
    if all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in cells):
        return np.array(cells).astype(np.int64)
    return None


def holds_fractions(table: TextTable, column: int) -> bool:
    """Tells values from assets that go by number."""
    return table.holds_numbers(column) and not all(cell.isdigit() for cell in table.column(column))


def codes(names: list[str]) -> tuple[tuple[str, ...], Ints]:
    """The distinct names in order of appearance, and each name's index among them."""
    index: dict[str, int] = {}
    coded = np.array([index.setdefault(name, len(index)) for name in names], dtype=np.int64)
    return tuple(index), coded


def check_named(table: TextTable, column: int) -> list[str]:
    """A column of asset names, none of them blank."""
    names = table.column(column)
    if "" in names:
        line = table.lines[names.index("")]
        raise DataError(f"{table.path}, line {line}: the asset's name is missing. Fill it in, or remove the row.")
    return names


def scatter(table: TextTable, places: Ints, values: Floats, size: int) -> Floats:
    """A flat array with each row's `values` at its `places`, both (rows, k), and NaN elsewhere. Refuses conflicts."""
    flat, given = np.full(size, np.nan), ~np.isnan(values)
    flat[places[given]] = values[given]
    clashes = np.argwhere(given & (flat[places] != values))
    if len(clashes):
        rows = np.flatnonzero((given & (places == places[tuple(clashes[0])])).any(axis=1))
        raise DataError(
            f"{table.path}, lines {table.lines[rows[0]]} and {table.lines[rows[-1]]}: two different values for the "
            "same day and assets. Remove the wrong one."
        )
    return flat
