"""Who may be held on each day: spells of an asset, from a first day to a last."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from svito_dist.arrays import Bools, Dates
from svito_dist.config.base import fingerprint
from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.names import asset_columns, framed, names_in, unmatched_message
from svito_dist.prices.vocabulary import read_table
from svito_dist.tables.cells import cell_type, tidy
from svito_dist.tables.small import TextTable
from svito_dist.tables.typed import arrow_table, is_frame

log = logging.getLogger(__name__)

_WHAT = "membership table"
_FLAGS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False, "": False}
# Databases mark a spell that has not ended with a day far in the future.
_OPEN = re.compile(
    r"present|current|now|today|open|ongoing|active|(.*\D)?(2262|2[2-9]99|9999)(\D.*|1231)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Membership:
    """One entry a spell; an asset may have several. Both ends count, and NaT leaves an end open."""

    assets: tuple[str, ...]
    first: Dates
    last: Dates

    @property
    def digest(self) -> str:
        """The same for the same members on each day, however the spells are ordered or cut."""
        never = np.iinfo(np.int32).max
        firsts = np.where(np.isnat(self.first), -never, self.first.view(np.int64)).tolist()
        lasts = np.where(np.isnat(self.last), never, self.last.view(np.int64)).tolist()
        joined: list[tuple[str, int, int]] = []
        for asset, first, last in sorted(zip(self.assets, firsts, lasts, strict=True)):
            if joined and joined[-1][0] == asset and first <= joined[-1][2] + 1:
                _, first, reached = joined.pop()
                last = max(last, reached)
            joined.append((asset, first, last))
        return fingerprint(joined)

    def mask(self, days: Dates, assets: Sequence[str]) -> Bools:
        """(day, asset): whether the asset is a member. One that the file does not list never is.

        Warns of the members on those days that are not among `assets`.
        """
        days = np.asarray(days).astype("M8[D]")
        if len(days):
            current = ~(self.first > days.max()) & ~(self.last < days.min())
            names = [asset for asset, counts in zip(self.assets, current, strict=True) if counts]
            if message := unmatched_message(names, assets, "the membership"):
                log.warning("%s", message)
        columns = {asset: column for column, asset in enumerate(assets)}
        mask = np.zeros((len(days), len(assets)), dtype=bool)
        for asset, first, last in zip(self.assets, self.first, self.last, strict=True):
            if asset in columns:
                mask[:, columns[asset]] |= ~(days < first) & ~(days > last)  # a comparison with NaT is False
        return mask


def read_membership(source: Any, options: TextOptions | None = None) -> Membership:
    """`source` is one of these:

    - a file or a frame of spells (asset, from, to), or of flags with a row for each date and a column for each asset
    - a dict or Series that gives each asset a spell (from, to), a list of spells, a first day, or True or False
    - a dict that gives each date its members
    - a collection of (asset, from, to), or of names that are always members

    A date's row of flags or list of members holds until the next date.
    """
    if isinstance(source, Membership):
        return source
    options = (options or TextOptions()).model_copy(update={"header_line": None})
    if not isinstance(source, str | os.PathLike):
        source = _as_frame(framed(source))
        if (found := _from_flag_frame(source, options)) is not None:
            return found
    table = read_table(source, options, worded=True, what=_WHAT)
    if table.width == 1:
        names = names_in(table)
        return Membership(names, *np.full((2, len(names)), "NaT", "M8[D]"))
    if table.header and table.holds_dates(0) and all(cell.lower() in _FLAGS for row in table.rows for cell in row[1:]):
        flags = np.array([[_FLAGS[cell.lower()] for cell in row[1:]] for row in table.rows])
        return _from_flags(table, table.header[1:], flags)
    return _from_spells(table)


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series) and source.index.nlevels == 2 and source.dtype == bool:
        flags = source.unstack(fill_value=False)
        return flags.T if _is_date(flags.columns[0]) else flags
    if isinstance(source, pd.Series) and source.index.dtype.kind == "i" and all(isinstance(v, str) for v in source):
        source = source if any(map(_is_date, source[:9])) else source.tolist()
    if isinstance(source, Mapping | pd.Series):
        items = list(source.items())
        if items and all(_is_date(day) and is_list_like(names) for day, names in items):
            return pd.DataFrame([dict.fromkeys(names, 1) for _, names in items], [day for day, _ in items])
        spells = [(asset, *spell) for asset, value in items for spell in _spells(value)]
    elif is_frame(source):
        return arrow_table(source).to_pandas(date_as_object=True)
    elif isinstance(source, Iterable):
        spells = [tuple(entry) if is_list_like(entry) else (entry, None, None) for entry in source]
    else:
        raise DataError(f"membership must be a path, a table, a dict or names, and not a {type(source).__name__}.")
    if odd := next((spell for spell in spells if len(spell) != 3), None):
        raise DataError(f"membership: {quoted(odd)} is not an asset with a first and a last day. None is an open end.")
    texts = [["" if pd.isna(value) else str(value) for value in spell] for spell in spells]
    return pd.DataFrame(texts, columns=["asset", "from", "to"])


def _spells(value: Any) -> Iterator[tuple[Any, ...]]:
    if isinstance(value, Mapping):
        yield tuple(value.get(end) for end in ("from", "to")) if value.keys() <= {"from", "to"} else (value,)
    elif not is_list_like(value):
        if pd.isna(value) or value not in (True, False):
            yield value, None
        elif value:
            yield None, None
    elif all(map(is_list_like, value)):
        for spell in value:
            yield from _spells(spell)
    else:
        yield tuple(value)


def _is_date(value: object) -> bool:
    return isinstance(value, date | np.datetime64 | pd.Period) or cell_type(str(value)) in ("date", "datetime")


def _from_flag_frame(frame: pd.DataFrame, options: TextOptions) -> Membership | None:
    """Flags for thousands of assets and days are too many to read as text."""
    if frame.empty:
        return None
    if not _is_date(frame.index[0]) and _is_date(frame.columns[0]):
        frame = frame.T
    elif not _is_date(frame.index[0]):
        frame = frame.set_index(frame.columns[0])
    if frame.empty or not _is_date(frame.index[0]):
        return None
    frame = frame.astype(object)  # pandas 2 cannot look for True among dates.
    if not (frame.isin([True, False]) | frame.isna()).all(axis=None):
        return None
    dates = read_table(pd.DataFrame({"date": frame.index.map(str)}), options, what=_WHAT)
    return _from_flags(dates, [tidy(str(name)) for name in frame.columns], frame.isin([True]).to_numpy(bool))


def _from_flags(table: TextTable, assets: Sequence[str], flags: Bools) -> Membership:
    """`flags` is (dates, assets), and the dates are the first column of `table`."""
    dates = table.dates(0)
    if len(dates) != len(flags) or np.isnat(dates).any() or len(np.unique(dates)) < len(dates):
        raise DataError(f"{table.path}: a date is missing or comes twice. Give one row for each date.")
    order = np.argsort(dates)
    edges = np.append(dates[order], np.datetime64("NaT", "D"))
    changes = np.diff(flags[order].T.astype(np.int8), prepend=0, append=0)
    (members, joins), (_, leaves) = np.nonzero(changes > 0), np.nonzero(changes < 0)
    return Membership(
        tuple(assets[member] for member in members.tolist()), edges[joins], edges[leaves] - np.timedelta64(1, "D")
    )


def _from_spells(table: TextTable) -> Membership:
    asset, start, end = _columns(table)
    cells = [row[column] if column is not None else "" for row in table.rows for column in (start, end)]
    first, last = table.read_dates(["" if _OPEN.fullmatch(cell) else cell for cell in cells], 2).reshape(-1, 2).T
    assets = table.column(asset)
    for row in range(len(assets)):
        if not assets[row]:
            raise DataError(f"{table.where(row)}: a spell names no asset. Fill it in, or remove the line.")
        if first[row] > last[row]:
            raise DataError(
                f"{table.where(row)}: the spell of '{assets[row]}' ends on {last[row]}, before it starts on "
                f"{first[row]}. Correct it, or pass --date-order."
            )
    log.info("Membership: %s; %d spells of %d assets.", table.layout, len(assets), len(set(assets)))
    return Membership(tuple(assets), first, last)


def _columns(table: TextTable) -> tuple[int, int, int | None]:
    assets = asset_columns(table)
    starts, ends = table.named("from") or table.named("start"), table.named("to") or table.named("end")
    if assets and starts and (ends or table.width == 2):
        return assets[0], starts[0], ends[0] if ends else None
    in_order = assets in ([], [0]) and starts in ([], [1]) and ends in ([], [2]) and not table.holds_dates(0)
    # Under an unknown name, a lone date may as well be a day of leaving or of a snapshot.
    complete = table.width == 3 or (table.width == 2 and table.header is None)
    if in_order and complete and (table.holds_dates(1) or not any(row[1] for row in table.rows)):
        return 0, 1, 2 if table.width == 3 else None
    raise DataError(
        f"{table.path}: cannot tell the asset and its days in {quoted(table.header or table.rows[0])}. "
        "Name the columns 'asset', 'from' and 'to'."
    )
