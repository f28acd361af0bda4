"""Which columns of a price table hold its prices and its assets."""

import re
from collections import defaultdict
from dataclasses import dataclass

from svito_dist.errors import DataError
from svito_dist.prices.formats.dialect import FIELD_ROLES
from svito_dist.prices.formats.sheet import Sheet
from svito_dist.prices.formats.vocabulary import could_be_ticker, meaning_of, role_of
from svito_dist.prices.options import ReadOptions
from svito_dist.prices.ticks import Kind

_PRICE_ROLES = ("close", "adjusted", "last", "price")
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
    condition: int | None
    correction: int | None
    suspects: tuple[int, ...]  # unknown columns that may turn out to tell assets apart


@dataclass(frozen=True)
class WideColumns:
    """A row holds a price of each asset."""

    assets: tuple[str, ...]
    price: tuple[int, ...]
    open: tuple[int, ...]  # empty without opens
    kind: Kind
    assumed: bool  # nothing says that the columns are assets, so their values must bear it out


def find_price_columns(
    sheet: Sheet, options: ReadOptions, stamps: frozenset[int], asset: str
) -> LongColumns | WideColumns:
    """`stamps` are the columns of dates and times, and `asset` is what the path names."""
    columns = [column for column in range(len(sheet.names)) if column not in stamps]
    if sheet.tickers and options.layout != "long":
        return _by_field(sheet, options, {column: (sheet.names[column], sheet.tickers[column]) for column in columns})
    if options.layout != "wide":
        roles = _roles(sheet, columns)
        if options.price_column or any(roles[role] for role in _PRICE_ROLES) or (roles["bid"] and roles["ask"]):
            return _long(sheet, options, roles)
    pairs = {column: pair for column in columns if (pair := _field_and_ticker(sheet.names[column]))}
    tickers = {ticker for field, ticker in pairs.values() if role_of(field) in _PRICE_ROLES}
    if 2 * len(pairs) > len(columns) and (len(tickers) > 1 or any(map(could_be_ticker, tickers))):
        return _by_field(sheet, options, pairs)
    return _wide(sheet, options, columns, asset)


def _roles(sheet: Sheet, columns: list[int]) -> Roles:
    roles: Roles = defaultdict(list)
    for column in sorted(columns, key=lambda column: meaning_of(sheet.names[column])[1]):
        roles[role_of(sheet.names[column])].append(column)
    letters = {sheet.names[column].lower(): column for column in roles[""]} if len(columns) < 16 else {}
    lower = all(sheet.names[column].islower() for name, column in letters.items() if name in _LETTERS)
    if {"o", "h", "l", "c"} <= letters.keys() or (lower and letters.keys() & {"p", "px"} and len(letters) <= 6):
        for letter in letters.keys() & _LETTERS.keys():
            roles[_LETTERS[letter]].append(letters[letter])
            roles[""].remove(letters[letter])
    for role in (*_PRICE_ROLES, "open", "bid", "ask"):
        # "Last" may be the time of the last trade, and in a table of a hundred tickers PRICE is one more.
        roles[role] = [
            column
            for column in roles[role]
            if sheet.look(column) in ("number", "blank", "text")
            and not (could_be_ticker(sheet.names[column]) and _mostly_tickers(sheet, roles[""], len(columns)))
        ]
    if not any(roles[role] for role in _PRICE_ROLES):
        numeric = [column for column in columns[:4] if sheet.look(column) == "number" and sheet.names[column]]
        if len(columns) <= 3 and len(numeric) == 1 and sheet.names[numeric[0]].lower() in ("value", "mid", "vwap"):
            roles["price"], roles[""] = numeric, [column for column in roles[""] if column not in numeric]
    return roles


def _mostly_tickers(sheet: Sheet, unknown: list[int], width: int) -> bool:
    return sum(could_be_ticker(sheet.names[column]) for column in unknown) > 0.7 * width


def _long(sheet: Sheet, options: ReadOptions, roles: Roles) -> LongColumns:
    price = (sheet.find(options.price_column),) if options.price_column else _price(sheet, roles)
    role = next((role for role, columns in roles.items() if price[0] in columns), "")
    opening = _first(roles["open"])
    if options.open_column:
        opening = sheet.find(options.open_column)
    elif opening is not None and role != "close":
        # An adjusted close is on another scale than the open, and beside a last price the open may be the day's.
        adjusted = [column for column in roles["other"] if re.fullmatch(r"adj\W?_?open", sheet.names[column].lower())]
        if role == "adjusted":
            opening = _first(adjusted)
        elif role == "bid" or (role != "" and _stands_still(sheet, opening, price[0])):
            opening = None

    condition, correction = _first(roles["condition"] + roles["conditions"]), _first(roles["correction"])
    kind: Kind = "prices"
    if opening is not None or role in ("close", "adjusted") or (role == "" and roles["close"]):
        kind = "bars"
    elif role in ("last", "bid") or roles["size"] or condition is not None or correction is not None:
        kind = "trades"
    kind = options.kind or kind

    asset = _asset(sheet, options, roles, price)
    unknown = [column for column in roles[""] + roles["label"] if column not in (*price, opening, *asset)]
    suspects = [] if asset or options.asset_from or options.asset_pattern else unknown
    suspects = [column for column in suspects[:50] if sheet.look(column) == "text" or _holds_codes(sheet, column)]
    size, condition, correction = (_first(roles["size"]), condition, correction) if kind == "trades" else [None] * 3
    opening = opening if kind == "bars" else None
    return LongColumns(price, kind, opening, asset, size, condition, correction, tuple(suspects[:_MAX_SUSPECTS]))


def _price(sheet: Sheet, roles: Roles) -> tuple[int, ...]:
    found = [roles[role][0] for role in ("close", "last", "price", "adjusted") if roles[role]]
    for role in _PRICE_ROLES:
        names = [sheet.names[column].casefold() for column in roles[role]]
        if found[:1] == roles[role][:1] and names and names.count(names[0]) > 1:
            raise DataError(
                f"{sheet.path} has {names.count(names[0])} columns named {sheet.label(found[0])}. "
                "Pass --price-column with a position, or --columns with a name for each."
            )
    if roles["close"] and len(found) > 1 and found[1] not in roles["adjusted"] and _stands_still(sheet, *found[:2]):
        del found[0]  # in a stream of ticks, "close" is yesterday's
    quoted = roles["bid"] and roles["ask"]
    if quoted and not (found and any(re.search("[1-9]", cell) for cell in sheet.sample(found[0]))):
        return roles["bid"][0], roles["ask"][0]
    return (found[0],)


def _stands_still(sheet: Sheet, column: int, price: int) -> bool:
    """Whether a column keeps its values while the price moves."""
    values, prices = (len(set(sheet.sample(index)) - {""}) for index in (column, price))
    return prices >= 3 * max(values, 1) or (values == 1 and prices > 1 and len(sheet.sample(price)) > 5)


def _asset(sheet: Sheet, options: ReadOptions, roles: Roles, price: tuple[int, ...]) -> tuple[int, ...]:
    if options.asset_column:
        column = sheet.find(options.asset_column)
        return (column, *roles["suffix"][:1]) if column in roles["asset"] else (column,)
    if options.asset_from in ("file", "folder") or options.asset_pattern:
        return ()
    named = [column for column in roles["asset"] if any(sheet.sample(column)) or len(roles["asset"]) == 1]
    # "id" may number the trades, and pandas leaves an index of tickers without a name.
    loose = [
        column for column in roles["label"] if sheet.names[column].lower() != "id" or _is_ticker_column(sheet, column)
    ]
    unnamed = [
        column for column in roles[""] if not sheet.names[column] and sheet.look(column) == "text" and column < price[0]
    ]
    if found := [column for column in named + loose + unnamed if column not in price]:
        return (found[0], *roles["suffix"][:1])
    if options.asset_from == "column":
        raise DataError(f"{sheet.path}: no column is known to name the asset. Pass --asset-column.")
    return ()


def _is_ticker_column(sheet: Sheet, column: int) -> bool:
    cells = [cell for cell in sheet.sample(column) if cell]
    return len(set(cells)) <= len(cells) / 2 or (sheet.look(column) == "text" and all(map(could_be_ticker, cells)))


def _holds_codes(sheet: Sheet, column: int) -> bool:
    return sheet.look(column) == "number" and all(cell.isdigit() for cell in sheet.sample(column) if cell)


def _first(columns: list[int]) -> int | None:
    return columns[0] if columns else None


def _field_and_ticker(name: str) -> tuple[str, str] | None:
    """AAPL_close, Close AAPL, AAPL.Close or ('Close', 'AAPL')."""
    if name.isalnum():
        return None
    if match := re.fullmatch(r"\('(.*)', '(.*)'\)", name):
        splits = [(match[1], match[2]), (match[2], match[1])]
    else:
        marks = list(re.finditer(r"[\s_.:/|-]+", name))
        # The longest field first, so that AAPL_adj_close is not the close of AAPL_adj.
        splits = [(name[mark.end() :], name[: mark.start()]) for mark in marks]
        splits += [(name[: mark.start()], name[mark.end() :]) for mark in reversed(marks)]
    splits = [split for split in splits if split[1] and role_of(split[0]) in FIELD_ROLES]
    return min(splits, key=lambda split: could_be_ticker(split[0]), default=None)


def _by_field(sheet: Sheet, options: ReadOptions, pairs: dict[int, tuple[str, str]]) -> WideColumns:
    """`pairs` has each column's field and ticker."""
    fields: dict[str, dict[str, int]] = defaultdict(dict)
    for column, (field, ticker) in pairs.items():
        key = "asked" if field.casefold() == (options.price_column or "\0").casefold() else role_of(field)
        if ticker and key in ("asked", "open", *_PRICE_ROLES) and fields[key].setdefault(ticker, column) != column:
            raise DataError(f"{sheet.path} has two columns of '{field}' for '{ticker}'. Remove one.")
    roles = ("asked",) if options.price_column else ("close", "last", "price", "adjusted")
    role = next((role for role in roles if fields[role]), None)
    if role is None:
        known = ", ".join(dict.fromkeys(field for field, _ in pairs.values()))
        raise DataError(f"{sheet.path}: the price is not found among the fields {known}. Name it with --price-column.")
    prices = fields[role]
    role = role_of(options.price_column) if options.price_column else role
    has_opens = role != "adjusted" and prices.keys() <= fields["open"].keys() and options.kind in (None, "bars")
    kind: Kind = options.kind or ("bars" if has_opens or role in ("close", "adjusted") else "prices")
    opens = tuple(fields["open"][ticker] for ticker in prices) if has_opens else ()
    return WideColumns(tuple(prices), tuple(prices.values()), opens, kind, assumed=False)


def _wide(sheet: Sheet, options: ReadOptions, columns: list[int], asset: str) -> WideColumns:
    for column in [column for column in columns if sheet.names[column] in ("", "index", "Unnamed: 0")]:
        if not all(cell.isdigit() for cell in sheet.sample(column) if cell) or (
            0 < column < len(sheet.names) - 1 and any(sheet.sample(column))
        ):
            raise DataError(f"{sheet.path}: column {column + 1} has values but no name. Name it, or pass --columns.")
        columns.remove(column)
    names = [sheet.names[column] for column in columns]
    if options.layout != "wide" and (options.layout or options.asset_column or not _are_assets(sheet, columns, asset)):
        raise no_price_column(sheet)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise DataError(f"{sheet.path} has two columns named '{twice}'. Remove or rename one.")
    return WideColumns(tuple(names), tuple(columns), (), options.kind or "prices", assumed=options.layout is None)


def _are_assets(sheet: Sheet, columns: list[int], asset: str) -> bool:
    names = [sheet.names[column] for column in columns]
    if len(names) <= 1:
        return any(
            could_be_ticker(name) or name.isupper() or name.casefold() == asset.casefold() for name in names
        ) and not any(map(role_of, names))
    fields = [name for name in names if role_of(name) in (*FIELD_ROLES, "asset") and not could_be_ticker(name)]
    if len(fields) > len(names) / 10:
        return False
    return len(columns) > 12 or not any(sheet.look(column) == "text" for column in columns)


def no_price_column(sheet: Sheet, reason: str = "") -> DataError:
    names = ", ".join(map(sheet.label, range(min(len(sheet.names), 12))))
    return DataError(
        f"{sheet.path}: none of the columns ({names}) is known to be the price{reason}. Pass --price-column, with "
        "--open-column and --asset-column if there are such; or --layout wide if each column is an asset."
    )
