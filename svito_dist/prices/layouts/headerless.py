"""Names for the columns of a price file that has no header."""

import re

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Floats
from svito_dist.errors import DataError
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.reader import BadCell, TableReader

_BAR_ORDERS = (("open", "high", "low", "close"), ("open", "close", "high", "low"))


def name_columns(table: TableReader, stamps: frozenset[int], numbers: NumberParser) -> tuple[str, ...]:
    """Accepts a price, a price and a size, or a bar whose high and low enclose its open and close."""
    names = [""] * len(table.names)
    numeric = []
    for column in range(len(names)):
        cells = [cell for cell in table.sample(column) if cell]
        if column in stamps or not cells:
            continue
        is_code = column < min(stamps) or any(re.fullmatch(r"0\d+", cell) for cell in cells)
        if is_code and cells in ([str(count + first) for count in range(len(cells))] for first in (0, 1)):
            names[column] = "index"
        elif table.column_type(column) == "number" and not is_code:
            numeric.append(column)
        elif not numeric and "asset" not in names:
            names[column] = "asset"

    values = [_sampled(table, column, numbers) for column in numeric[:4]]
    found: tuple[str, ...] = ()
    if len(numeric) == 1:
        found = ("price",)
    elif len(numeric) == 2 and _is_price_and_size(*values):
        found = ("price", "size")
    elif len(numeric) >= 4:
        found = next((order for order in _BAR_ORDERS if is_bar(**dict(zip(order, values, strict=True)))), ())
    if not found:
        first = ", ".join((table.sample(column) or [""])[0] for column in range(min(len(names), 12)))
        raise DataError(
            f"{table.path} has no header, and its values ({first}) do not show which column is the price. "
            "Name the columns in order, as in --columns date,time,price,bid,ask,size."
        )
    if len(found) == 4:
        # Portara names the contract, and counts the ticks before the volume.
        ticks_first = len(numeric) == 6 and re.fullmatch(r"[A-Z0-9]+\d{4}[FGHJKMNQUVXZ]", table.sample(0)[0])
        found += ("count", "volume") if ticks_first else ("volume",)
    for column, name in zip(numeric, found, strict=False):
        names[column] = name
    return tuple(names)


def is_bar(open: Floats, high: Floats, low: Floats, close: Floats) -> bool:
    known = (open > 0) & (high > 0) & (low > 0) & (close > 0)
    enclosed = (high >= np.maximum(open, close)) & (low <= np.minimum(open, close))
    # Four assets may happen to be in that order too, but they are not within a few percent of one another.
    return bool(known.any() and enclosed[known].mean() >= 0.9 and np.median(high[known] / low[known]) < 1.1)


def _is_price_and_size(price: Floats, size: Floats) -> bool:
    """A size is whole, or leaps about as no price does. Whole numbers before it may be a numeric ticker."""
    price, size = price[price > 0], size[size > 0]
    if (size == size.round()).all():
        return not (price == price.round()).all()
    leaps = len(size) > 2 and np.median(np.abs(np.diff(np.log(size)))) > 0.2
    return bool(leaps and (price != price.round()).any())


def _sampled(table: TableReader, column: int, numbers: NumberParser) -> Floats:
    try:
        return numbers.read(pa.array([cell or None for cell in table.sample(column)], pa.string()))
    except BadCell as error:
        raise DataError(f"{table.path}, column {column + 1}: {error}") from None
