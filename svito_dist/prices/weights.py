"""A portfolio's weights as people keep them: fractions, percentages or money, for one day or many."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from svito_dist.arrays import Dates, Floats
from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.names import asset_columns
from svito_dist.prices.vocabulary import read_table
from svito_dist.tables.cells import CURRENCY
from svito_dist.tables.small import TextTable

log = logging.getLogger(__name__)

_PERCENT = re.compile(r"[%％]|percent|pct|prozent", re.IGNORECASE)
_WEIGHT = re.compile(r"weight|^wg?t?$|fraction|allocation|gewicht|anteil|poids|peso|вес|доля|权重", re.IGNORECASE)
_MONEY = re.compile(r"value|^mv$|notional|exposure|amount|wert|стоимость|市值", re.IGNORECASE)
_SHARE = re.compile(
    r"([\W_]|of|the|net|nav|portfolio|assets|book|total|fund|aum|account|holdings?|position)*", re.IGNORECASE
)
"""What may stand beside the percent sign in the title of a weight, unlike in 'Change %'."""
_NO_AMOUNT = re.compile(
    r"shares|quantity|qty|units|lots|contracts|price|cost|change|return|gain|p[&n/]l|yield|stück|количество|数量",
    re.IGNORECASE,
)
_SIDE = re.compile(r"side|direction|long.?short|l/s|position|type", re.IGNORECASE)
_SIGNS = {"long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}
_CASH = re.compile(r"\W*cash\W*", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?total:?|sum", re.IGNORECASE)
_MOST_NET, _MOST_GROSS = 3.0, 8.0
"""Past these, bare numbers are as likely to be percentages or money as fractions."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Fractions of the book's value, (dates, assets). What they leave of 1 is cash.

    `dates` ascend, and are NaT for a table without any. A row is held on its date, from the close before.
    """

    source: str
    assets: tuple[str, ...]
    dates: Dates
    values: Floats

    @property
    def latest(self) -> dict[str, float]:
        """The last row's positions, without zeros."""
        return {asset: float(weight) for asset, weight in zip(self.assets, self.values[-1], strict=True) if weight}


def read_weights(
    source: Any,
    known: Collection[str] = (),
    *,
    book_value: float | None = None,
    options: TextOptions | None = None,
    what: str = "weights",
    flag: str = "--book-value",
) -> Weights:
    """Read a file, frame, Series, DataArray or dict, and log the net and gross that were understood.

    A table has a row for each holding, with or without a date, or a row for each date and a column for each asset.
    Bare numbers are fractions, or money if there is a `book_value`. The `known` assets only help to tell the layout:
    the caller decides about other names. `flag` is how a user gives the `book_value`.
    """
    known = set(known)
    options = (options or TextOptions()).model_copy(update={"header_line": None})
    table = read_table(_as_frame(source), options, what=f"table of {what}")
    date, asset, amounts = _columns(table, known, in_money=book_value is not None)
    values, unit = _fractions(table, amounts, book_value, flag, titled=asset is not None)
    days = table.dates(date) if date is not None else np.full(len(values), "NaT", dtype="M8[D]")
    if asset is None:
        held = np.asarray(np.isfinite(values).any(axis=1))
        rows, columns = np.nonzero(np.broadcast_to(held[:, None], values.shape))
        names, values = [table.names[amounts[column]] for column in columns], np.nan_to_num(values[held]).ravel()
    else:
        rows, names, values = np.arange(len(values)), table.column(asset), _signed(table, values[:, 0], amounts[0])
    names = [name if name in known else re.sub(r"^'(?=\s*[=+\-@])", "", name) for name in names]
    entries = pd.DataFrame({"row": rows, "day": days[rows].view(np.int64), "asset": names, "weight": values})
    weights = _by_date(table, _positions(table, entries, known, dated=date is not None))
    net, gross = weights.values.sum(axis=1), np.abs(weights.values).sum(axis=1)
    _refuse_doubtful(table.path, unit, net, gross, book_value, flag)
    dated = f" on {weights.dates[-1]}, the last of {len(net):,} dates" if len(net) > 1 else ""
    column = f" in {table.label(amounts[0])}" if asset is not None and table.width > 2 + (date is not None) else ""
    log.info(
        "%s",
        f"Read the {what}{column} as {unit}: "
        f"{len(weights.latest):,} held{dated}, net {net[-1]:z.1%}, gross {gross[-1]:.1%}.",
    )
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


def _columns(table: TextTable, known: set[str], in_money: bool) -> tuple[int | None, int | None, list[int]]:
    """The column of dates, that of assets unless each has its own, and those of amounts."""
    everything, named = range(table.width), asset_columns(table)
    numeric = [column for column in everything if table.holds_numbers(column)]
    dates = [c for c in table.named("time") if table.names[c] not in known and table.holds_dates(c)] or [
        c
        for c in everything
        if table.holds_dates(c) and (c not in numeric or (c == 0 and table.width > 2 and not named))
    ]
    date = dates[0] if dates else None
    rest = [c for c in everything if c != date and (table.names[c] or not table.header or c not in numeric)]
    worded = [c for c in rest if c not in numeric and c not in dates and any(row[c] for row in table.rows)]
    titled_by_assets = 2 * sum(table.names[column] in known for column in rest) > len(rest)
    if table.header and (titled_by_assets or not (named or worded)) and (dates or len(table.rows) == 1):
        return date, None, rest
    candidates = [c for c in dict.fromkeys([*named, *worded]) if c != date] or rest[:1]
    asset = max(candidates, key=lambda column: sum(row[column] in known for row in table.rows), default=None)
    amounts = [c for c in rest if c != asset and not _NO_AMOUNT.search(table.names[c])]
    money, weight = ([c for c in amounts if title.search(table.names[c])] for title in (_MONEY, _WEIGHT))
    percent = [c for c in amounts if _PERCENT.search(table.names[c])]
    share = [c for c in percent if _SHARE.fullmatch(_PERCENT.sub("", table.names[c]))]
    money = [c for c in money if c not in percent] or money
    found = (money if in_money else []) or weight or share or money or [c for c in amounts if c in numeric]
    found = [c for c in found if table.names[c].casefold() == "weight"] or found
    if asset is None or len(found) != 1:
        raise DataError(
            f"{table.path}: cannot tell the asset and its weight in {quoted(table.header or table.rows[0])}. Call the "
            "columns 'asset' and 'weight', or 'value' for money. Multiply numbers of shares by their prices first."
        )
    return date, asset, found


def _fractions(
    table: TextTable, columns: list[int], book_value: float | None, flag: str, titled: bool
) -> tuple[Floats, str]:
    """(rows, columns) with NaN for a blank, and the unit that they were written in."""
    cells = [row[column] for row in table.rows for column in columns]
    bare = [[re.sub(r"\s*[%％]\s*", "", cell) for cell in row] for row in table.rows]
    values = replace(table, rows=bare).numbers(columns)
    marked = re.compile(f"[%％]|{CURRENCY}")
    marks = {index: "".join(marked.findall(cells[index])) for index in np.flatnonzero(np.nan_to_num(values)).tolist()}
    mark = next(iter(marks.values()), "")
    in_percent = titled and bool(_PERCENT.search(table.names[columns[0]]))
    for index, other in marks.items():
        if other != mark:
            raise DataError(
                f"{table.where(index // len(columns))}: {quoted(cells[index])} is not written in the unit of "
                f"{quoted(cells[next(iter(marks))])}. Give every amount a percent sign, or one currency, or neither."
            )
    if mark in ("%", "％") or (in_percent and not mark):
        return values / 100, "percentages" if mark else "percentages by their title"
    if book_value is not None:
        return values / book_value, f"money in a book of {book_value:,.10g}"
    if mark:
        raise DataError(f"{table.path} holds money. Pass the book's value, with its cash, as {flag}.")
    return values, "fractions"


def _signed(table: TextTable, values: Floats, amount: int) -> Floats:
    """Apply a column that says long or short."""
    for column in range(table.width):
        words = [row[column].casefold() for row in table.rows]
        signs = np.array([_SIGNS.get(word, 0) for word in words])
        if column != amount and ("short" in words or (_SIDE.fullmatch(table.names[column]) and (signs < 0).any())):
            for row in np.flatnonzero((signs > 0) & (values < 0) | (signs == 0) & (values != 0))[:1]:
                raise DataError(
                    f"{table.where(row)}: cannot tell whether this is long or short. Give it a signed weight."
                )
            return np.where(signs < 0, -np.abs(values), values)
    return values


def _positions(table: TextTable, entries: pd.DataFrame, known: set[str], dated: bool) -> pd.DataFrame:
    """The entries without cash and totals. Refuses one that is incomplete or repeated."""
    unknown = set(entries["asset"]) - known
    cash, total = (entries["asset"].isin(list(filter(kind.fullmatch, unknown))) for kind in (_CASH, _TOTAL))
    sums = entries["weight"].where(~total, 0.0).groupby(entries["day"]).transform("sum")
    if cash.any():
        log.info("%s is taken to be cash, which has no risk.", quoted(entries["asset"][cash].iloc[0]))
    blank = (entries["asset"] == "") & (entries["weight"] == 0)  # such as the header that pandas gives a Series
    entries = entries[~cash & ~blank & ~(total & np.isclose(entries["weight"], sums, rtol=0.01, atol=1e-3))]
    for faulty, problem in (
        (entries["asset"] == "", "names no asset. Fill it in, or remove the line"),
        (entries["weight"].isna(), "has no weight. Write 0 if it is not held"),
        (dated & np.isnat(entries["day"].to_numpy().view("M8[D]")), "has no date. Fill it in"),
        (entries.duplicated(["day", "asset"]), "is listed twice. Add up its amounts, or remove the copy"),
    ):
        for entry in entries[faulty][:1].itertuples():
            raise DataError(f"{table.where(entry.row)}: {quoted(entry.asset) if entry.asset else 'it'} {problem}.")
    if not entries["weight"].any():
        raise DataError(f"{table.path} holds no position. Check that it is the right one.")
    return entries


def _by_date(table: TextTable, entries: pd.DataFrame) -> Weights:
    book = entries.pivot(index="day", columns="asset", values="weight").fillna(0.0)
    book = book.loc[:, book.any()]
    return Weights(table.path, tuple(book.columns), book.index.to_numpy().view("M8[D]"), book.to_numpy(dtype=float))


def _refuse_doubtful(path: str, unit: str, net: Floats, gross: Floats, book_value: float | None, flag: str) -> None:
    large = ((np.abs(net) > _MOST_NET) | (gross > _MOST_GROSS)) & ~np.isclose(net, 1, atol=1e-3)
    if unit == "fractions" and large.any():
        raise DataError(
            f"{path}: the numbers add up to {net[large][-1].round(2):z,.12g} net and "
            f"{gross[large][-1].round(2):,.12g} gross, which is a lot for fractions. Pass {flag}: the book's "
            "value if they are money, 100 if they are percentages, or 1 if they are fractions."
        )
    if unit.endswith("title") and gross.max() < _MOST_NET / 100:
        raise DataError(
            f"{path}: the column's title says percent, but its numbers add up to {100 * gross.max():.3g}, as fractions "
            "would. Give each a percent sign, or call the column 'weight'."
        )
    if unit.startswith("money") and book_value and gross.max() < min(0.05, _MOST_GROSS / book_value):
        raise DataError(
            f"{path}: with {flag} the numbers are money, but they add up to {gross.max() * book_value:.3g} in a "
            f"book of {book_value:,.10g}. If they are fractions, leave the flag out, or write them as percentages."
        )
