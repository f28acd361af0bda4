"""Which holdings are short, in a table that says so beside the amounts."""

import re

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.errors import DataError, quoted
from svito_dist.prices.weight_columns import MONEY, WEIGHT
from svito_dist.tables.cells import CURRENCY, cell_type
from svito_dist.tables.small import TextTable

_LONG = "long longs l buy b bought + 1 +1 kauf achat compra покупка 多 多头 买入"
_SHORT = "short shorts s ss sell sold sale - -1 verkauf leerverkauf vente venta продажа 空 空头 卖出"
_SIGNS = dict.fromkeys(_LONG.split(), 1) | dict.fromkeys(_SHORT.split(), -1)
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "x", "1"), 1) | dict.fromkeys(("false", "f", "no", "n", "0", ""), -1)
_FILLERS = {"is", "flag", "ind", "indicator", "code", "position", "positions", "pos", "to", "open", "stock", "equity"}

# Titles, as `_words` joined by spaces.
_SIDE = re.compile(
    r"(\w+ )?(side|direction)|dir|sign|(long|l) ?(or )?(short|s)|short ?long|(buy|b) ?(or )?(sell|s)|seite|sens|.*方向"
)
_MAYBE_SIDE = re.compile(r"position|type", re.IGNORECASE)
_NO_SIDE = re.compile(r"\b(name|desc\w*|rating|recommend\w*|consensus|term|period|duration|horizon|size|cap)\b")
_QUANTITY = r"shares|quantity|qty|units|lots|contracts|position|holding|nominal|stück|anzahl|количество|数量"
_MAYBE_SIZE = re.compile(rf"{_QUANTITY}|{MONEY.pattern}|{WEIGHT.pattern}|pos|size|balance|face", re.IGNORECASE)
_SIZE = re.compile(
    rf"((net|current|total|signed|market|mkt|number|no|of) ?)*({_QUANTITY}|value|mv|weight)s?( (held|owned|size|qty))?"
)
"""The holding in another unit, so that its sign is the holding's."""
_NOT_HELD = re.compile(r"change|chg|diff|delta|gain|p ?l\b|active|trade|order|target|new|old|prev|bench", re.IGNORECASE)


def signed(
    table: TextTable, values: Floats, amount: int, others: list[int], held: Bools, warnings: list[str]
) -> Floats:
    """`values`, made negative where one of the `others` columns says short. Only `held` rows need a side."""
    said = {column: _column_signs(table, column, values, amount, held, warnings) for column in others}
    short = np.any([values < 0, *(signs < 0 for signs in said.values())], axis=0)
    for column, signs in said.items():
        if (signs[held] < 0).any() or not (values[held] < 0).any():  # 'Buy' in every row does not overrule a minus
            _refuse(table, column, held & short & (signs > 0), "Another column says short. Make them agree.")
    return np.where(short, -np.abs(values), values)


def side_of(text: str) -> int:
    """1 or -1 for a phrase whose words all say long or all say short, such as 'Sell Short'. Otherwise 0."""
    signs = {_SIGNS.get(word, 0) for word in _words(text) if word not in _FILLERS}
    return _SIGNS.get(_plain(text)) or (signs.pop() if len(signs) == 1 else 0)


def _column_signs(
    table: TextTable, column: int, values: Floats, amount: int, held: Bools, warnings: list[str]
) -> Floats:
    """(rows,): 1 for long, -1 for short, and 0 where the column does not say."""
    name, cells, nothing = table.names[column], [row[column] for row in table.rows], np.zeros(len(values))
    title = " ".join(word for word in _words(name) if word not in _FILLERS)
    flag = side_of(title) if re.search("long|short", title) and "%" not in name else 0  # such as is_short
    is_side, is_signed = bool(flag or _SIDE.fullmatch(title)), (values[held] < 0).any()

    def doubt(rows: Bools) -> Floats:
        for row in np.flatnonzero(rows & held & (not is_signed))[:1]:
            warnings.append(
                f"{table.where(row)}: {quoted(cells[row])} in {table.label(column)} may mean a short, but the holding "
                "is read as long. If it is short, give its amount a minus sign."
            )
        return nothing

    if not is_side and (table.holds_numbers(column) or any(re.fullmatch(r"[\d.,]+-", cell) for cell in cells)):
        negative = np.array([bool(re.match(r"\D*[-−(].*[1-9]|.*\d-$", cell)) for cell in cells])
        if _SIZE.fullmatch(" ".join(_words(re.sub(rf"\(.*\)|{CURRENCY}", "", name)))) and not _NOT_HELD.search(
            name + table.names[amount]
        ):
            if is_signed:
                _refuse(table, column, held & negative & (values > 0), "Its amount is positive. Make them agree.")
            return -1.0 * negative
        if _MAYBE_SIZE.search(name):
            return nothing if _NOT_HELD.search(name) else doubt(negative)
        if not all(_plain(cell) in _SIGNS for cell in np.array(cells)[held]):
            return nothing
    if not is_side and _NO_SIDE.search(title):
        return nothing

    sides = {cell: flag * _FLAGS.get(_plain(cell), 0) or side_of(cell) for cell in set(cells)}
    if not any(side > 0 and cell == "+" for cell, side in sides.items()):
        sides["-"] = flag * _FLAGS[""]  # alone, a dash is a blank
    signs = np.array([sides[cell] for cell in cells], dtype=float)
    short, unknown = held & (signs < 0), held & (signs == 0)
    says_short = any("short" in _words(cell) for cell in set(np.array(cells)[short]))
    if is_side or says_short or (short.any() and _MAYBE_SIDE.fullmatch(name)):
        if not short.any():
            unknown &= np.array([cell_type(cell) != "blank" for cell in cells])
        # Signed amounts need no side, if each word goes with one sign.
        pairs = set(zip(np.array(cells)[held], np.sign(values[held]), strict=True))
        if is_signed and (values[short] < 0).all() and len(pairs) == len(dict(pairs)):
            unknown[:] = False
        _refuse(table, column, unknown, "Write 'long' or 'short', or sign the amounts and remove the column.")
        return signs
    if not is_signed and not unknown.any():
        _refuse(table, column, short, "Call the column 'side' if it says so, or else remove it.")
    return doubt(np.array([bool(re.search(r"(?i)\b(shorts?|sell|sold)\b(?!.?term)", cell)) for cell in cells]))


def _refuse(table: TextTable, column: int, rows: Bools, hint: str) -> None:
    for row in np.flatnonzero(rows)[:1]:
        cell = f"{quoted(table.rows[row][column])} in {table.label(column)}"
        raise DataError(f"{table.where(row)}: cannot tell whether {cell} means that this is long or short. {hint}")


def _plain(cell: str) -> str:
    return re.sub(r"[.,]0+$", "", cell.casefold().replace("−", "-"))


def _words(text: str) -> list[str]:
    """In lower case, split at marks and in camelCase."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
