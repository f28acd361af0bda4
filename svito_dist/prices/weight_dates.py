"""Whether a column of dates divides a table into books, or only says something about each holding."""

import re
from itertools import pairwise

import numpy as np
import pandas as pd

from svito_dist.errors import DataError
from svito_dist.tables.small import TextTable

_OF_BOOK = re.compile(r"^$|as.?(of|at)|rebal|report|valuation|statement|effective|period|month|stichtag", re.IGNORECASE)
_OF_HOLDING = re.compile(
    r"purchas|acqui|bought|buy|open|entry|added|since|(?<![a-z])(lot|ex)(?![a-z])|matur|expir|settle|issue|coupon|"
    r"divid|earning|pric|quote|last|updat|kauf|fällig|achat|échéance|compra|покуп|买入|到期",
    re.IGNORECASE,
)
_MOST_GROSS = 8.0
"""Past this, the rows of all dates are too much for one book."""


def likeliest_date(table: TextTable, columns: list[int]) -> int | None:
    """Of several columns of dates, the one whose title is most like that of a book's date."""
    return min(columns, key=lambda c: (_of_holding(table, c), not _of_book(table, c)), default=None)


def dates_books(table: TextTable, column: int, entries: pd.DataFrame, warnings: list[str]) -> bool:
    """Whether each date is a book. `entries` has an `asset` and a `weight` by row of the table, cash included.

    Books are fully invested, or carry most holdings over from one date to the next. Dates that do neither are passed
    over if their title is a holding's, such as 'Purchase Date'. Under another title they are refused, or warned of.
    """
    of_holding = _of_holding(table, column)
    try:
        entries = entries.assign(day=table.dates(column)[entries.index], size=entries["weight"].abs())
    except DataError:
        if of_holding:
            return False
        raise
    books = entries.groupby("day")
    if len(books) < 2:
        return not of_holding
    net, gross, listed = books["weight"].sum(), books["size"].sum(), books["asset"].agg(set).tolist()
    invested = np.allclose(net[gross > 0], 1, atol=0.05)
    carried = 2 * sum(len(a & b) for a, b in pairwise(listed)) > sum(map(len, listed[1:]))
    small = gross[gross > 0].quantile(0.5, interpolation="lower") <= 0.5
    if of_holding:
        return bool(invested or (carried and not small))

    said = f"{table.path}: {table.label(column)} divides the rows into {len(books):,} books"
    hint = "If they are one book, remove the column. If not, give each date all its holdings, and a row for Cash."
    like_lots = not _of_book(table, column) and (gross.sum() < 1.02 or abs(net.sum() - 1) < 0.02)
    if not invested and (like_lots or not carried):
        if small and gross.sum() <= _MOST_GROSS:
            raise DataError(f"{said}, as small as {gross[gross > 0].min():.1%} gross. {hint}")
        warnings.append(f"{said}, which look like parts of one. Each replaces the one before. {hint}")
    elif (shrunk := (books.size() <= books.size().shift() / 2) & (gross < 0.75 * gross.shift())).any():
        warnings.append(
            f"{said}, and that of {shrunk.idxmax():%Y-%m-%d} lacks much of the one before. What a date does not list "
            "counts as sold: give each date all its holdings, not only the changes."
        )
    return True


def _of_holding(table: TextTable, column: int) -> bool:
    return bool(_OF_HOLDING.search(table.names[column])) and not _OF_BOOK.search(table.names[column])


def _of_book(table: TextTable, column: int) -> bool:
    """'Trade Date' may be either: vendors call a trading day that."""
    title = table.names[column]
    return bool(_OF_BOOK.search(title)) or (column in table.named("time") and "trade" not in title.casefold())
