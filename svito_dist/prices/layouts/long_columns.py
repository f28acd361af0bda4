"""Tables with one price a row: which columns hold the price and the asset."""

import re
from collections import defaultdict
from dataclasses import dataclass

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.rows import Kind
from svito_dist.prices.vocabulary import PRICE_ROLES, could_be_ticker, meaning_of, role_of
from svito_dist.tables.reader import TableReader

_LETTERS = {
    "o": "open",
    "h": "range",
    "l": "range",
    "c": "close",
    "v": "size",
    "p": "price",
    "px": "price",
    "s": "size",
}
_MAX_SUSPECTS = 6

Roles = dict[str, list[int]]  # the columns of each role, the best first


@dataclass(frozen=True)
class LongColumns:
    """A row holds one price."""

    price: tuple[int, ...]  # two for a bid and an ask
    kind: Kind
    open: int | None
    asset: tuple[int, ...]  # none if the path names the asset; two for a root and a suffix
    size: int | None
    volume: int | None
    money: int | None  # the value traded
    condition: int | None
    correction: int | None
    suspects: tuple[int, ...]  # unknown columns that may turn out to tell assets apart


def find_long_columns(table: TableReader, options: ReadOptions, columns: list[int]) -> LongColumns | None:
    """None if no name among `columns`, which are all but those of the stamps, is that of a price."""
    if options.layout == "wide" or (table.keys and options.layout is None):
        return None
    roles = _roles(table, columns)
    if options.price_column or any(roles[role] for role in PRICE_ROLES) or (roles["bid"] and roles["ask"]):
        return _long(table, options, roles)
    return None


def _roles(table: TableReader, columns: list[int]) -> Roles:
    roles: Roles = defaultdict(list)
    for column in sorted(columns, key=lambda column: meaning_of(table.names[column])[1]):
        roles[role_of(table.names[column])].append(column)
    letters = {table.names[column].lower(): column for column in roles[""]} if len(columns) < 16 else {}
    lower = all(table.names[column].islower() for name, column in letters.items() if name in _LETTERS)
    if {"o", "h", "l", "c"} <= letters.keys() or (lower and letters.keys() & {"p", "px"} and len(letters) <= 6):
        for letter in letters.keys() & _LETTERS.keys():
            roles[_LETTERS[letter]].append(letters[letter])
            roles[""].remove(letters[letter])
    roles["asset"] += [
        column for column in roles["time"] if table.names[column] == "T" and table.column_type(column) == "text"
    ]
    for role in (*PRICE_ROLES, "open", "bid", "ask"):
        # "Last" may be the time of the last trade, and in a table of a hundred tickers PRICE is one more.
        roles[role] = [
            column
            for column in roles[role]
            if table.column_type(column) in ("number", "blank", "text")
            and not (could_be_ticker(table.names[column]) and _mostly_tickers(table, roles[""], len(columns)))
        ]
    if not any(roles[role] for role in PRICE_ROLES):
        numeric = [column for column in columns[:4] if table.column_type(column) == "number" and table.names[column]]
        rest = set(columns) - {*numeric, *roles["asset"], *roles["label"]}
        if not rest and len(numeric) == 1 and table.names[numeric[0]].lower() in ("value", "mid", "vwap"):
            roles["price"], roles[""] = numeric, [column for column in roles[""] if column not in numeric]
    return roles


def _mostly_tickers(table: TableReader, unknown: list[int], width: int) -> bool:
    return sum(could_be_ticker(table.names[column]) for column in unknown) > 0.7 * width


def _long(table: TableReader, options: ReadOptions, roles: Roles) -> LongColumns:
    price = (table.find(options.price_column),) if options.price_column else _price(table, roles)
    role = next((role for role, columns in roles.items() if price[0] in columns), "")
    asset = _asset(table, options, roles, price)
    opening = table.find(options.open_column) if options.open_column else _open(table, roles, price[0], role, asset)
    condition, correction = _first(roles["condition"] + roles["conditions"]), _first(roles["correction"])
    kind: Kind = "prices"
    closing = role in ("close", "adjusted") or (role == "bid" and "close" in table.names[price[0]].lower())
    if opening is not None or closing or (role == "" and roles["close"]):
        kind = "bars"
    elif role != "open" and (role in ("last", "bid") or roles["size"] or condition or correction):
        kind = "trades"
    kind = options.kind or kind

    unknown = [column for column in roles[""] + roles["label"] if column not in (*price, opening, *asset)]
    suspects = [] if asset or options.asset_from or options.asset_pattern else unknown
    suspects = [
        column for column in suspects[:50] if table.column_type(column) == "text" or _holds_codes(table, column)
    ]
    size, condition, correction = (_first(roles["size"]), condition, correction) if kind == "trades" else [None] * 3
    opening = opening if kind == "bars" else None
    volume, money = _volume(table, roles, price, kind)
    return LongColumns(
        price, kind, opening, asset, size, volume, money, condition, correction, tuple(suspects[:_MAX_SUSPECTS])
    )


def _volume(table: TableReader, roles: Roles, price: tuple[int, ...], kind: Kind) -> tuple[int | None, int | None]:
    """The columns of the shares and of the money traded. An amount is money, unless it is a trade's only size."""
    if len(price) > 1:
        return None, None
    sizes = [column for column in roles["size"] if table.names[column].strip("<>").lower() != "tickvol"]
    amounts = [
        column for column in sizes if table.names[column].lower() == "amount" and (kind != "trades" or len(sizes) > 1)
    ]
    shares, money = (
        _first([column for column in found if column not in price])
        for found in ([column for column in sizes if column not in amounts], amounts + roles["money"])
    )
    return shares, money


def _price(table: TableReader, roles: Roles) -> tuple[int, ...]:
    # Beside a last price, a close is yesterday's. But in Chinese bars the "latest price" is a running average.
    is_average = any(table.names[column] == "最新价" for column in roles["last"])
    order = ("close", "last", "price", "adjusted") if is_average else ("last", "close", "price", "adjusted")
    found = next((roles[role] for role in order if roles[role]), [])
    names = [table.names[column].casefold() for column in found]
    if names and names.count(names[0]) > 1:
        raise DataError(
            f"{table.path} has {names.count(names[0])} columns named {table.label(found[0])}. "
            "Pass --price-column with a position, or --columns with a name for each."
        )
    if (
        roles["bid"]
        and roles["ask"]
        and not (found and any(re.search("[1-9]", cell) for cell in table.sample(found[0])))
    ):
        return roles["bid"][0], roles["ask"][0]
    return (found[0],)


def _open(table: TableReader, roles: Roles, price: int, role: str, asset: tuple[int, ...]) -> int | None:
    """The open that belongs with the price column, whose role is `role`."""
    if role == "adjusted":  # on another scale than a plain open
        return _first(roles["adjustedopen"])
    opening = _first(roles["open"])
    if opening is None or role in ("open", "bid", "ask"):
        return None
    if role not in ("last", "price"):
        return opening
    # In a stream of ticks the open is the day's, and keeps its value while the price moves.
    opens, prices = (len(set(table.sample(column)) - {""}) for column in (opening, price))
    doubtful = table.names[price].lower() != "last" and not _moves_within_assets(table, opening, asset)
    is_tick = role == "last" and (roles["close"] or doubtful)
    return None if is_tick or prices >= 3 * max(opens, 1) else opening


def _moves_within_assets(table: TableReader, column: int, asset: tuple[int, ...]) -> bool:
    """Whether the column takes several values for one asset, and not just one for each."""
    rows = set(zip(*map(table.sample, (column, *asset)), strict=True))
    return len(rows) >= 3 * len({row[1:] for row in rows})


def _asset(table: TableReader, options: ReadOptions, roles: Roles, price: tuple[int, ...]) -> tuple[int, ...]:
    if options.asset_column:
        column = table.find(options.asset_column)
        return (column, *roles["suffix"][:1]) if column in roles["asset"] else (column,)
    if options.asset_from in ("file", "folder") or options.asset_pattern:
        return ()
    named = [column for column in roles["asset"] if any(table.sample(column)) or len(roles["asset"]) == 1]
    # "id" may number the trades, and pandas leaves an index of tickers without a name.
    loose = [
        column for column in roles["label"] if table.names[column].lower() != "id" or _is_ticker_column(table, column)
    ]
    unnamed = [
        column
        for column in roles[""]
        if not table.names[column] and table.column_type(column) == "text" and column < price[0]
    ]
    if found := [column for column in named + loose + unnamed if column not in price]:
        return (found[0], *roles["suffix"][:1])
    if options.asset_from == "column":
        raise DataError(f"{table.path}: no column is known to name the asset. Pass --asset-column.")
    return ()


def _is_ticker_column(table: TableReader, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if cell]
    return len(set(cells)) <= len(cells) / 2 or (
        table.column_type(column) == "text" and all(map(could_be_ticker, cells))
    )


def _holds_codes(table: TableReader, column: int) -> bool:
    return table.column_type(column) == "number" and all(cell.isdigit() for cell in table.sample(column) if cell)


def _first(columns: list[int]) -> int | None:
    return columns[0] if columns else None
