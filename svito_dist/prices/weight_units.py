"""The unit of a book's amounts: fractions, percentages or money, and the signs that it is another."""

import re
from dataclasses import replace

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.errors import DataError, quoted
from svito_dist.prices.weight_columns import MONEY, PERCENT, WEIGHT
from svito_dist.tables.cells import CURRENCY, cell_type
from svito_dist.tables.small import TextTable

_MOST_NET, _MOST_GROSS = 3.0, 8.0
"""Past these, bare numbers are as likely to be percentages or money as fractions."""
_LEAST_GROSS = 0.05
"""Below this, money is as likely to be in another unit as the book is to be nearly all cash."""
_CODES = (
    "USD|EUR|GBP|GBX|JPY|CHF|CAD|AUD|NZD|HKD|SGD|CNY|CNH|TWD|KRW|INR|IDR|THB|MYR|PHP|"
    "SEK|NOK|DKK|PLN|CZK|HUF|RUB|UAH|TRY|ILS|AED|SAR|ZAR|BRL|MXN|CLP"
)
_A_CURRENCY = re.compile(rf"(?i:{_CODES})|{CURRENCY}")
_CURRENCY_TITLE = re.compile(r"currency|ccy|crncy|curr?\b|währung|devise|moneda|valuta|валюта|币种", re.IGNORECASE)
_ONE_CURRENCY = re.compile(
    rf"{_CODES}|[$€£¥₹₽₩￥元円]|(?i:base|reporting|(account|fund|portfolio|home).?c|(?<![a-z])({_CODES})(?![a-z]))"
)
_MULTIPLE = re.compile(
    rf"(?<![a-z\d])({_CODES})?(k|m|mm|mn|mio|mln|bn|tsd|bps?|1?000s?)({_CODES})?(?![a-z\d])|"
    r"thousand|million|billion|lakh|crore|basis.?point|тыс|млн|[千万亿]",
    re.IGNORECASE,
)


def fractions(
    table: TextTable, columns: list[int], book_value: float | None, flag: str, titled: bool
) -> tuple[Floats, str]:
    """(rows, columns) with NaN for a blank, and the unit that they were written in."""
    cells = [row[column] for row in table.rows for column in columns]
    bare = [[re.sub(r"\s*[%％]\s*", "", cell) for cell in row] for row in table.rows]
    try:
        values = replace(table, rows=bare).numbers(columns)
    except DataError as error:  # its last sentence is advice for prices, which may be blank and have --decimal
        problem = str(error).rpartition(". ")[0]
        raise DataError(f"{problem}. Write each amount as a plain number, such as 0.25 or -1250.50.") from None
    marked = re.compile(f"[%％]|{CURRENCY}")
    marks = {index: "".join(marked.findall(cells[index])) for index in np.flatnonzero(np.nan_to_num(values)).tolist()}
    mark = next(iter(marks.values()), "")
    in_percent = titled and bool(PERCENT.search(table.names[columns[0]]))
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


def refuse_doubtful(path: str, unit: str, net: Floats, gross: Floats, book_value: float | None, flag: str) -> None:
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
    if unit.startswith("money") and book_value and gross.max() < min(_LEAST_GROSS, _MOST_GROSS / book_value):
        raise DataError(
            f"{path}: with {flag} the numbers are money, but they add up to {gross.max() * book_value:.3g} in a "
            f"book of {book_value:,.10g}. If they are fractions, leave the flag out, or write them as percentages."
        )


def check_size(
    table: TextTable, title: str, unit: str, values: Floats, book_value: float | None, flag: str, warnings: list[str]
) -> None:
    """Refuse or warn of amounts (dates, assets) that may be numbers of shares, or in multiples such as thousands."""
    gross = np.abs(values).sum(axis=1).max()
    if unit.startswith("percent") or np.allclose(values.sum(axis=1), 1, atol=0.02):
        return
    written = values * (book_value or 1)
    tiny = book_value not in (None, 1, 100) and gross < _LEAST_GROSS
    amounts = f"the amounts in {quoted(title)}" if title else "the amounts"
    said = f"{table.path}: {amounts} come to {100 * gross:,.4g}% of the book, gross"
    if _MULTIPLE.search(title) and (tiny or book_value is None):
        raise DataError(f"{said}, and the title names a unit. Give {flag} in that unit, or write them out in full.")
    if title and not (MONEY.search(title) or WEIGHT.search(title)) and np.allclose(written, written.round()):
        hint = "Multiply them by their prices, or call the column 'value' if they are money, or 'weight'."
        if tiny:
            raise DataError(f"{said}, and may be numbers of shares. {hint}")
        warnings.append(f"{said}, and may be numbers of shares. {hint}")
    elif tiny or (book_value not in (None, 1) and gross > _MOST_GROSS):
        warnings.append(f"{said}. Check that they are money, in the same unit as {flag}.")


def check_currency(
    table: TextTable, amount: int, others: list[int], values: Floats, held: Bools, warnings: list[str]
) -> None:
    """Refuse money beside a column of several currencies, unless the table shows that it is all in one."""
    rows, title = np.flatnonzero(held), table.names[amount]
    found = {
        c: {table.rows[row][c].upper() for row in rows if cell_type(table.rows[row][c]) != "blank"} for c in others
    }
    columns = [
        c
        for c in others
        if not table.holds_numbers(c)
        and (_CURRENCY_TITLE.search(table.names[c]) or all(map(_A_CURRENCY.fullmatch, found[c])))
    ]
    # 'Currency' is that of the amounts, where 'Market Currency' stands beside it.
    columns = [c for c in columns if found[c] and _CURRENCY_TITLE.fullmatch(table.names[c])] or columns
    for column in [c for c in columns if len(found[c]) > 1][:1]:
        said = f"{table.path}: {table.label(column)} has {quoted(sorted(found[column]))}"
        hint = "Convert the amounts to one currency, and name it in their title, as in 'value (USD)'."
        marks = " ".join([title, table.rows[rows[0]][amount]])
        if any(
            _in_proportion(table, c, values, held)
            for c in others
            if WEIGHT.search(table.names[c]) or PERCENT.search(table.names[c])
        ):
            return
        if "local" in title.casefold() or not (_ONE_CURRENCY.search(marks) or re.search(CURRENCY, marks)):
            raise DataError(f"{said}, so the amounts in {table.label(amount)} cannot be added up. {hint}")
        if not _ONE_CURRENCY.search(marks.replace("$", "")) and all(code.endswith("D") for code in found[column]):
            warnings.append(f"{said}, and every $ is taken to be the same dollar. {hint}")


def _in_proportion(table: TextTable, column: int, values: Floats, held: Bools) -> bool:
    """Whether a column of weights, perhaps rounded, bears out `values`."""
    try:
        weights = np.abs(fractions(table, [column], 1.0, "", titled=False)[0][held, 0])
    except DataError:
        return False
    sizes = np.abs(values[held])
    return bool(weights.sum() > 0 and np.allclose(weights / weights.sum(), sizes / sizes.sum(), rtol=0.01, atol=5e-4))
