"""Names for the columns of a price file that has no header."""

import re

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.errors import DataError, shortened
from svito_dist.prices.layouts.plausibility import is_bar, sampled
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.reader import TableReader

_BAR_ORDERS = (("open", "high", "low", "close"), ("open", "close", "high", "low"))
_N, _EPOCH, _FLAG = r"\d[\d.eE+-]*", r"1\d{12}(?:\d{3})?", "(?:[Tt]rue|[Ff]alse|TRUE|FALSE)"
# Binance's trades, aggregate trades and klines. Their ids could pass for prices, or for timestamps.
_KNOWN_ROWS = {
    rf"\d+,{_N},{_N},{_N},{_EPOCH}(,{_FLAG}){{1,2}}": "count,price,size,,time",
    rf"\d+,{_N},{_N},\d+,\d+,{_EPOCH}(,{_FLAG}){{1,2}}": "count,price,size,count,count,time",
    rf"{_EPOCH}(,{_N}){{5}},\d{{10,13}}999(,{_N}){{5}}": "open_time,open,high,low,close,volume",
}


def vendor_names(table: TableReader) -> list[str] | None:
    """If the first row has a form that one vendor alone writes."""
    first = _first_row(table)
    return next((names.split(",") for pattern, names in _KNOWN_ROWS.items() if re.fullmatch(pattern, first)), None)


def name_columns(table: TableReader, stamps: frozenset[int], numbers: NumberParser) -> tuple[str, ...]:
    """Accepts a price, a price and a size, Kibot's ticks, or a bar whose high and low enclose its open and close."""
    names = [""] * len(table.names)
    numeric = []
    for column in range(len(names)):
        cells = [cell for cell in table.sample(column) if cell]
        if column in stamps or not cells:
            continue
        is_code = column < min(stamps) or any(cell[0] == "0" and cell[1:].isdigit() for cell in cells)
        if is_code and cells in ([str(count + first) for count in range(len(cells))] for first in (0, 1)):
            names[column] = "index"
        elif table.column_type(column) == "number" and not is_code:
            numeric.append(column)
        elif not numeric and "asset" not in names:
            names[column] = "asset"

    values = [sampled(table, column, numbers) for column in numeric[:8]]
    found: tuple[str, ...] = ()
    if len(numeric) == 1:
        found = ("price",)
    elif len(numeric) == 2 and _is_price_and_size(*values):
        found = ("price", "size")
    elif len(numeric) == 4 and _is_tick_with_quote(*values):
        # Other orders of such columns are as likely, unless the stamps are Kibot's.
        is_kibot = re.fullmatch(r"\d\d/\d\d/\d{4} \d\d:\d\d:[\d.]+", f"{table.sample(0)[0]} {table.sample(1)[0]}")
        found = (
            ("price", "bid", "ask", "size")
            if is_kibot and len(values[0]) > 1 and (values[0] <= values[2]).mean() > 0.5
            else ()
        )
    elif len(numeric) == 8 and is_bar(*values[:4]) and is_bar(*values[4:]) and _is_quote(values[3], values[7]):
        found = ("bid_open", "high", "low", "bid_close", "ask_open", "high", "low", "ask_close")
    elif len(numeric) >= 4:
        found = next((order for order in _BAR_ORDERS if is_bar(**dict(zip(order, values, strict=False)))), ())
    if not found:
        first = shortened(_first_row(table).replace(",", ", "), 200)
        raise DataError(
            f"{table.path} has no header, and its values ({first}) do not show which column is the price. "
            "Name the columns in order, as in --columns date,time,price,bid,ask,size."
        )
    if found in _BAR_ORDERS:
        # Portara names the contract, and counts the ticks before the volume.
        ticks_first = len(numeric) == 6 and re.fullmatch(r"[A-Z0-9]+\d{4}[FGHJKMNQUVXZ]", table.sample(0)[0])
        found += ("count", "volume") if ticks_first else ("volume",)
    for column, name in zip(numeric, found, strict=False):
        names[column] = name
    return tuple(names)


def _first_row(table: TableReader) -> str:
    return ",".join((table.sample(column) or [""])[0] for column in range(min(len(table.names), 13)))


def _is_quote(bid: Floats, ask: Floats) -> bool:
    return bool(((bid <= ask) & (ask < 1.1 * bid)).mean() >= 0.8)


def _is_tick_with_quote(price: Floats, bid: Floats, ask: Floats, size: Floats) -> bool:
    """Near a price of 100, lots of 100 could pass for a bar's low. But lows are no more often whole than highs."""
    if (size % 1).any() or not _is_quote(bid, ask):
        return False
    is_count = (np.r_[bid, ask] % 1 > 0).mean() > 0.3 or np.median(np.abs(size - bid) - 0.1 * bid) > 0
    return bool(is_count and np.median(np.abs(price - bid) - 0.1 * bid) < 0)


def _is_price_and_size(price: Floats, size: Floats) -> bool:
    """A size is whole, or leaps about as no price does. Whole numbers before it may be a numeric ticker."""
    price, size = price[price > 0], size[size > 0]
    if (size == size.round()).all():
        return not (price == price.round()).all()
    leaps = len(size) > 2 and np.median(np.abs(np.diff(np.log(size)))) > 0.2
    return bool(leaps and (price != price.round()).any())
