"""Which columns of a price table hold its stamps."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import date, tzinfo

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.rows import Stamp
from svito_dist.prices.vocabulary import meaning_of, role_of
from svito_dist.tables.cells import CellType, cell_type, timestamp_type
from svito_dist.tables.numeric_timestamps import SERIAL_RANGE
from svito_dist.tables.reader import TableReader
from svito_dist.tables.vocabulary import TIME_ROLES
from svito_dist.tables.zones import zone_in_name

_EDGE = 6  # a column of stamps with a name that we do not know is among the first, or (as pandas' index) the last
_MANY_COLUMNS = 24
_TICKERS = ("DT", "TS", "T", "DAY")  # names of time columns, but also of companies
_INDEX_NAMES = ("index", "unnamed: 0", "minute")  # may number the rows, or hold their stamps
_DATE_NAME = re.compile("dat|day|дата|日", re.IGNORECASE)
_MIDNIGHT = re.compile(r".*[ T](0?0:00(:00(\.0+)?)?|12:00(:00)? ?AM) ?(Z|UTC|[-+][\d:]+)?")
_NO_DATE = re.compile(r"(1899-12-3[01]|1900-01-01|1970-01-01)[ T].*")


@dataclass(frozen=True)
class TimeColumns:
    date: int | None  # a date or a whole stamp; None if the day comes from the path
    time: int | None  # a time of day
    half: int | None  # AM or PM
    zone: int | None
    named_zone: tzinfo | None  # in the header
    stamp: Stamp | None
    spare: frozenset[int]  # every column of stamps, used or not

    @property
    def used(self) -> list[int]:
        return [column for column in (self.date, self.time) if column is not None]


def find_time_columns(table: TableReader, options: ReadOptions, day: date | None) -> TimeColumns:
    types = _candidates(table)
    columns: tuple[int | None, int | None]
    if options.time_column:
        asked = [table.find(name) for name in options.time_column]
        is_time = types.get(asked[0]) == "time" and day is not None and len(asked) == 1
        columns = (None, asked[0]) if is_time else (asked[0], asked[1] if len(asked) == 2 else None)
    else:
        columns = _choose(table, types, day)
    used = [column for column in columns if column is not None]
    texts = [column for column in range(min(len(table.names), _MANY_COLUMNS)) if _may_qualify(table, column, used)]
    zone = next((column for column in texts if role_of(table.names[column]) == "zone"), None)
    half = next(
        (column for column in texts if {cell.upper() for cell in table.sample(column)} <= {"AM", "PM", ""}), None
    )
    name = table.names[used[-1]]
    ends: dict[str, Stamp] = {"start": "start", "end": "end"}
    spare = {*used, zone, half, *(column for column in types if _is_stamp(table, types, column))}
    return TimeColumns(
        date=columns[0],
        time=columns[1],
        half=half,
        zone=zone,
        named_zone=zone_in_name(name),
        stamp=ends.get(role_of(name)),
        spare=frozenset(column for column in spare if column is not None),
    )


def _may_qualify(table: TableReader, column: int, used: list[int]) -> bool:
    """A column of zones, or one right after the time that may say AM or PM.

    AM and PM are tickers too, so without a name they count only where spaces have cut them off the time.
    """
    name = table.names[column]
    is_half = column == used[-1] + 1 and (role_of(name) not in ("asset", "label") if name else table.separator == " ")
    return (is_half or role_of(name) == "zone") and table.column_type(column) == "text"


def _is_stamp(table: TableReader, types: dict[int, CellType], column: int) -> bool:
    return table.column_type(column) != "number" or (
        types[column] != "time" and role_of(table.names[column]) in TIME_ROLES
    )


def _candidates(table: TableReader) -> dict[int, CellType]:
    """The columns that may hold stamps, each as a date, a time or both; the most likely first."""
    width = len(table.names)
    ranks = {}
    for column, name in enumerate(table.names):
        role, rank = meaning_of(name)
        if role in TIME_ROLES:
            # Databento's sampled quotes hold at ts_recv. Their ts_event is that of the last trade, which is earlier.
            is_sampled = name == "ts_recv" and "bid_px_00" in table.names and "action" not in table.names
            ranks[column] = (TIME_ROLES.index(role), -1 if is_sampled else rank)
        elif (not role or name.lower() in _INDEX_NAMES) and (column < _EDGE or column >= width - 2):
            ranks[column] = (len(TIME_ROLES), column)

    types: dict[int, CellType] = {}
    # Dates first: beside one, 34200.5 is a time of day, and not a spreadsheet's count of days.
    for column in sorted(ranks, key=lambda column: not _DATE_NAME.search(table.names[column])):
        name, named = table.names[column], ranks[column][0] < len(TIME_ROLES)
        kind = table.column_type(column)
        if kind == "number":
            follows_date = types.get(column - 1) == "date" or (named and "date" in types.values())
            if named or not name or column == 0:
                kind = _numeric_type(table, column, named, follows_date)
            if kind == "time" and name.upper() in _TICKERS and column > 0:
                continue
        elif kind == "datetime" and (table.separator or width <= _MANY_COLUMNS):
            kind = _datetime_type(table.sample(column))
        if kind in ("date", "time", "datetime"):
            types[column] = kind
    return dict(sorted(types.items(), key=lambda item: ranks[item[0]]))


def _datetime_type(cells: list[str]) -> CellType:
    """A date may come with midnight attached, and a time with a dummy date."""
    stamps = (cell for cell in cells if cell_type(cell) == "datetime")
    first = next(stamps, "")
    if _NO_DATE.fullmatch(first):
        return "time" if all(map(_NO_DATE.fullmatch, stamps)) else "datetime"
    return "date" if _MIDNIGHT.fullmatch(first) and all(map(_MIDNIGHT.fullmatch, stamps)) else "datetime"


def _numeric_type(table: TableReader, column: int, named: bool, follows_date: bool) -> CellType:
    cells = [cell for cell in table.sample(column) if cell_type(cell) == "number"]
    if not cells:
        return "blank"
    kind = Counter(map(timestamp_type, cells[:9])).most_common(1)[0][0]
    is_date = _DATE_NAME.search(table.names[column]) is not None
    if kind != "number" and not (kind == "date" and follows_date and not is_date):
        return kind
    serial = re.fullmatch(r"(\d{5})([.,]\d+)?", cells[0])
    if (
        serial
        and SERIAL_RANGE[0] < int(serial[1]) < SERIAL_RANGE[1]
        and not follows_date
        and (is_date or column == 0 or (column == 1 and table.names[column].upper() not in _TICKERS))
    ):
        if not all(cell.isdigit() for cell in cells):
            return "datetime"
        if is_date or len(set(cells)) < len(cells):
            return "date"
    if is_date and all(cell.isdigit() and len(cell) >= 5 for cell in cells):
        return "date"
    if named or (follows_date and all(re.fullmatch(r"\d+|0[.,]\d+", cell) for cell in cells)):
        return "number" if re.search(r"\d[eE]\+", cells[0]) else "time"
    return "number"


def _choose(table: TableReader, types: dict[int, CellType], day: date | None) -> tuple[int | None, int | None]:
    whole, dates, times = (
        [column for column in types if types[column] == kind] for kind in ("datetime", "date", "time")
    )
    named = [column for column in whole if role_of(table.names[column]) in TIME_ROLES]
    if named and not (dates and times and role_of(table.names[named[0]]) == "end"):
        role = role_of(table.names[named[0]])
        # An epoch needs no zone, whereas the text beside it may be UTC without saying so.
        epochs = [
            column
            for column in named
            if role_of(table.names[column]) == role
            and table.column_type(column) == "number"
            and _is_epoch(table, column)
        ]
        return (epochs or named)[0], None
    if dates and times:
        return dates[0], times[0]
    if whole or dates:
        return (whole or dates)[0], None
    if times and day:
        return None, times[0]
    if times:
        raise DataError(
            f"{table.path}: {table.label(times[0])} holds times such as {table.sample(times[0])[0]!r}, but there is no "
            "date. Pass --time-column DATE,TIME, or put the date in the file's name as YYYY-MM-DD."
        )
    first = [
        f"{table.label(column)} = {quoted((table.sample(column) or [''])[0])}"
        for column in range(min(len(table.names), 8))
    ]
    raise DataError(
        f"{table.path}: no column holds dates and times ({', '.join(first)}). Pass --time-column, or --separator or "
        "--header-line if the columns are wrong. If this is not a price file, leave it out."
    )


def _is_epoch(table: TableReader, column: int) -> bool:
    return any(re.fullmatch(r"1\d{9}(\d{3}){0,3}([.,]\d+)?", cell) for cell in table.sample(column)[:3])
