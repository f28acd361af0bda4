"""A portfolio's weights as people keep them: fractions, percentages or money, for one day or many."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from svito_dist.arrays import Dates, Floats, Ints
from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.vocabulary import read_table
from svito_dist.prices.weight_columns import MONEY, find_columns
from svito_dist.prices.weight_dates import dates_books
from svito_dist.prices.weight_sides import side_of, signed
from svito_dist.prices.weight_units import check_currency, check_size, fractions, refuse_doubtful
from svito_dist.tables.small import TextTable

log = logging.getLogger(__name__)

_CASH = re.compile(r"\W*cash( balance| (&|and) (cash )?(equivalents|investments))?\W*", re.IGNORECASE)
_WHOLE = r"(grand|sub|account|portfolio|fund|book|net|market|value|assets|holdings|positions)"
_TOTAL = re.compile(rf"\W*(({_WHOLE}\W*)*totals?(\W+{_WHOLE})*|sum|summe|gesamt|итого|合计)\W*", re.IGNORECASE)
"""Not every name with the word, since 'Total Stock Market' is a holding."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Fractions of the book's value, (dates, assets). What they leave of 1 is cash.

    `dates` ascend, and are NaT for a table without any. A row is held on its date, from the close before.
    """

    source: str
    assets: tuple[str, ...]
    dates: Dates
    values: Floats
    warnings: tuple[str, ...] = ()

    @property
    def latest(self) -> dict[str, float]:
        """The last row's positions, without zeros."""
        return {asset: float(weight) for asset, weight in zip(self.assets, self.values[-1], strict=True) if weight}

    def summary(self, row: int) -> str:
        held = self.values[row]
        return f"{np.count_nonzero(held):,} held, net {held.sum():z.1%}, gross {np.abs(held).sum():.1%}"


def read_weights(
    source: Any,
    known: Collection[str] = (),
    *,
    book_value: float | None = None,
    options: TextOptions | None = None,
    what: str = "weights",
    flag: str = "--book-value",
) -> Weights:
    """Read a file, frame, Series, DataArray or dict, and log what was understood. The caller shows the `warnings`.

    A table has a row for each holding, with or without a date, or a row for each date and a column for each asset.
    Bare numbers are fractions, or money if there is a `book_value`. The `known` assets only help to tell the layout:
    the caller decides about other names. `flag` is how a user gives the `book_value`.
    """
    known = set(known)
    options = (options or TextOptions()).model_copy(update={"header_line": None})
    table = read_table(_as_frame(source), options, what=f"table of {what}")
    date, asset, amounts = find_columns(table, known, in_money=book_value is not None)
    values, unit = fractions(table, amounts, book_value, flag, titled=asset is not None)
    title, warnings = "" if asset is None else table.names[amounts[0]], list[str]()
    if asset is None:
        filled = np.asarray(np.isfinite(values).any(axis=1))
        rows, columns = np.nonzero(np.broadcast_to(filled[:, None], values.shape))
        names = [table.names[amounts[column]] for column in columns]
        entries = _entries(rows, names, np.nan_to_num(values[filled]).ravel(), known)
    else:
        entries = _entries(np.arange(len(values)), table.column(asset), values[:, 0], known)
        others = [column for column in range(table.width) if column not in (date, asset, *amounts)]
        held = (np.nan_to_num(values[:, 0]) != 0) & ~(entries["cash"] | entries["total"]).to_numpy()
        entries["weight"] = signed(table, values[:, 0], amounts[0], others, held, warnings)
        if unit.startswith("money") and (book_value not in (1, 100) or MONEY.search(title)):
            check_currency(table, amounts[0], others, values[:, 0], held, warnings)
        if date is not None and not dates_books(table, date, entries[~entries["total"]], warnings):
            log.info("%s is not taken as the book's date. If it is, call it 'date'.", table.label(date))
            date = None
    days = table.dates(date) if date is not None else np.full(len(values), "NaT", dtype="M8[D]")
    entries["day"] = days[entries["row"]].view(np.int64)
    assets, dates, values = _by_date(_positions(table, entries, known, dated=date is not None))
    refuse_doubtful(table.path, unit, values.sum(axis=1), np.abs(values).sum(axis=1), book_value, flag)
    check_size(table, title, unit, values, book_value, flag, warnings)

    weights = Weights(table.path, assets, dates, values, tuple(warnings))
    column = f" in {table.label(amounts[0])}" if asset is not None and table.width > 2 + (date is not None) else ""
    found = f"{len(dates):,} dates from {dates[0]} to {dates[-1]}" if len(dates) > 1 else weights.summary(0)
    log.info("Read the %s%s as %s: %s.", what, column, unit, found)
    return weights


def _as_frame(source: Any) -> Any:
    if hasattr(source, "dims"):
        if source.ndim > 2 or (source.ndim == 2 and "day" not in source.dims):
            raise DataError(f"The weights have the dimensions {source.dims}. Select one portfolio with .sel().")
        source = source.transpose("day", ...).to_pandas() if source.ndim == 2 else source.to_pandas()
    if isinstance(source, Mapping):
        if source and all(isinstance(book, Mapping | pd.Series) for book in source.values()):
            return pd.DataFrame([dict(book) for book in source.values()], pd.Index(list(source), name="date"))
        source = pd.Series(list(source.values()), list(source), dtype=object)
    if not isinstance(source, pd.Series):
        return source
    if source.index.nlevels > 1:
        return source.rename("weight").to_frame()
    return pd.DataFrame({"asset": list(map(str, source.index)), "weight": source.to_numpy()})


def _entries(rows: Ints, names: list[str], values: Floats, known: set[str]) -> pd.DataFrame:
    """An amount in each row, and whether its name is that of `cash` or a `total`."""
    names = [name if name in known else re.sub(r"^'(?=\s*[=+\-@])", "", name) for name in names]
    entries, unknown = pd.DataFrame({"row": rows, "asset": names, "weight": values}), set(names) - known
    cash, total = (entries["asset"].isin(list(filter(kind.fullmatch, unknown))) for kind in (_CASH, _TOTAL))
    return entries.assign(cash=cash, total=total)


def _positions(table: TextTable, entries: pd.DataFrame, known: set[str], dated: bool) -> pd.DataFrame:
    """The entries without cash and totals. Refuses one that is incomplete or repeated."""
    cash, total, weight = entries["cash"], entries["total"], entries["weight"]
    parts = weight.where(~total, 0.0)
    sums = (part.groupby(entries["day"]).transform("sum") for part in (parts, parts.abs()))
    summed = total & (weight.isna() | np.any([np.isclose(weight, each, rtol=0.01, atol=1e-3) for each in sums], axis=0))
    if cash.any():
        log.info("%s is taken to be cash, which has no risk.", quoted(entries["asset"][cash].iloc[0]))
    blank = (entries["asset"] == "") & (entries["weight"] == 0)  # such as the header that pandas gives a Series
    if summed.any():
        log.info("%s is taken to be a total, and left out.", quoted(entries["asset"][summed].iloc[0]))
    entries = entries[~cash & ~blank & ~summed]
    headings = [name for name in set(entries["asset"]) - known if len(name) > 4 and side_of(name)]
    for faulty, problem in (
        (entries["asset"] == "", "names no asset. Fill it in, or remove the line"),
        (
            entries["asset"].isin(headings) & (entries["weight"].isna() | ~(weight < 0).any()),
            "is a heading, which is not read. Give each short a minus sign, and remove the line",
        ),
        (entries["weight"].isna(), "has no weight. Write 0 if it is not held, or remove the line"),
        (dated & np.isnat(entries["day"].to_numpy().view("M8[D]")), "has no date. Fill it in"),
        (entries.duplicated(["day", "asset"]), "is listed twice. Add up its amounts, or remove the copy"),
    ):
        for entry in entries[faulty][:1].itertuples():
            raise DataError(f"{table.where(entry.row)}: {quoted(entry.asset) if entry.asset else 'it'} {problem}.")
    if not entries["weight"].any():
        raise DataError(f"{table.path} holds no position. Check that it is the right one.")
    return entries


def _by_date(entries: pd.DataFrame) -> tuple[tuple[str, ...], Dates, Floats]:
    book = entries.pivot(index="day", columns="asset", values="weight").fillna(0.0)
    book = book.loc[:, book.any()]
    return tuple(book.columns), book.index.to_numpy().view("M8[D]"), book.to_numpy(dtype=float)
