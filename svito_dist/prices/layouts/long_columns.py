"""Tables with one price a row: which columns hold the price and the asset."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.layouts import plausibility
from svito_dist.prices.rows import Kind
from svito_dist.prices.sources import Source
from svito_dist.prices.vocabulary import PRICE_ROLES, could_be_ticker, meaning_of, role_of
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.reader import TableReader

_BAR_LETTERS = {"o": "open", "h": "range", "l": "range", "c": "close", "v": "size"}
_TICK_LETTERS = {"p": "price", "px": "price", "s": "size", "v": "size", "c": "conditions", "bp": "bid", "ap": "ask"}
_MAX_SUSPECTS = 6

Roles = dict[str, list[int]]  # the columns of each role, the best first


@dataclass(frozen=True)
class LongColumns:
    """A row holds one price. Each field is a tuple of columns, empty where the table has none."""

    kind: Kind
    price: tuple[int, ...]  # two for a bid and an ask
    open: tuple[int, ...]  # as many, or none
    volume: tuple[int, ...]
    money: tuple[int, ...]  # the value traded
    asset: tuple[int, ...]  # none if the path names the asset; two for a root and a suffix
    suspects: tuple[int, ...]  # unknown columns that may turn out to tell assets apart
    size: tuple[int, ...] = ()
    condition: tuple[int, ...] = ()
    correction: tuple[int, ...] = ()
    event: tuple[int, ...] = ()  # may say which rows are trades
    quotes: tuple[int, ...] = ()  # beside a trade's price, so that a row may hold a quote alone
    venue: tuple[int, ...] = ()  # of quotes that are each one exchange's
    unread: str = ""  # columns that could be assets, beside a price whose name could be a ticker too
    blank_is_unchanged: bool = False  # of one side of a quote
    fixed_point: bool = False  # prices count billionths

    @property
    def used(self) -> set[int]:
        return set(chain(*(value for value in vars(self).values() if isinstance(value, tuple))))


def find_long_columns(
    table: TableReader, options: ReadOptions, columns: list[int], source: Source, numbers: NumberParser
) -> LongColumns | None:
    """None if no name among `columns`, which are all but those of the stamps, is that of a price."""
    if options.layout == "wide" or (table.keys and options.layout is None):
        return None
    roles = _roles(table, columns, numbers, may_be_wide=not (options.layout or options.price_column))
    if options.price_column or any(roles[role] for role in PRICE_ROLES) or (roles["bid"] and roles["ask"]):
        return _long(table, options, roles, source)
    return None


def _roles(table: TableReader, columns: list[int], numbers: NumberParser, *, may_be_wide: bool) -> Roles:
    roles: Roles = defaultdict(list)
    for column in sorted(columns, key=lambda column: meaning_of(table.names[column])[1]):
        roles[role_of(table.names[column])].append(column)
    letters = {table.names[column]: column for column in roles[""]} if len(columns) < 16 else {}
    meanings: dict[str, str] = {}
    if set("ohlc") <= (folded := {name.lower(): column for name, column in letters.items()}).keys():
        # C, H, L and O are companies too.
        bar = (plausibility.sampled(table, folded[letter], numbers) for letter in "ohlc")
        alone = not _priced_tickers(table, [column for name, column in folded.items() if name not in (*"ohlcv", "vw")])
        if roles["asset"] or not may_be_wide or plausibility.may_be_bar(*bar, by_default=alone):
            letters, meanings = folded, _BAR_LETTERS
    elif {"bp", "ap", "bs", "as"} <= letters.keys() or (
        letters.keys() & {"p", "px"}
        and not _priced_tickers(table, [c for name, c in letters.items() if name not in _TICK_LETTERS])
    ):
        meanings = _TICK_LETTERS | {"S": "asset"}
    for letter in letters.keys() & meanings.keys():
        roles[meanings[letter]].append(letters[letter])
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


def _priced_tickers(table: TableReader, columns: list[int]) -> list[str]:
    """The names of those of `columns` that could be assets of a wide table."""
    named = [column for column in columns if could_be_ticker(table.names[column].upper())]
    return [table.names[c] for c in named if any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in table.sample(c)[:9])]


def _mostly_tickers(table: TableReader, unknown: list[int], width: int) -> bool:
    return sum(could_be_ticker(table.names[column]) for column in unknown) > 0.7 * width


def _long(table: TableReader, options: ReadOptions, roles: Roles, source: Source) -> LongColumns:
    if "stat_type" in table.names and not options.price_column:
        raise DataError(f"{table.path} holds statistics such as settlements and limits, not trades. Leave it out.")
    price = _asked_price(table, options.price_column) if options.price_column else _price(table, roles)
    quoted = len(price) > 1
    role = "bid" if quoted else next((role for role, columns in roles.items() if price[0] in columns), "")
    asset = _asset(table, options, roles, price, source)
    opening = (table.find(options.open_column),) if options.open_column else _open(table, roles, price, role, asset)
    condition = (*roles["quotecondition" if quoted else "condition"], *roles["conditions"], *roles["condition"])[:1]
    correction = tuple(roles["correction"][:1])
    is_tape = any(table.names[column].lower() != "update" for column in correction)
    kind: Kind = "prices"
    closing = role in ("close", "adjusted") or (role == "bid" and "close" in table.names[price[0]].lower())
    if opening or closing or (role == "" and roles["close"]):
        kind = "bars"
    elif role != "open" and (role in ("last", "bid") or roles["size"] or condition or is_tape):
        kind = "trades"
    kind = options.kind or kind

    unknown = [
        column for column in roles[""] + roles["label"] + roles["event"] if column not in (*price, *opening, *asset)
    ]
    suspects = [] if asset or options.asset_from or options.asset_pattern else unknown + roles["asset"]
    suspects = [c for c in suspects[:50] if table.column_type(c) == "text" or _holds_codes(table, c)][:_MAX_SUSPECTS]
    name, asked = table.names[price[0]], options.layout or options.price_column
    may_be_ticker = could_be_ticker(name) and name not in ("CLOSE", "PRICE") and not (asset or asked)
    is_databento = "ts_event" in table.names
    cells = [cell for cell in table.sample(price[0]) if cell] if is_databento else []
    columns = LongColumns(
        kind,
        price,
        opening if kind == "bars" else (),
        *_volume(table, roles, price, kind),
        asset,
        tuple(suspects),
        event=()
        if quoted or kind == "bars"
        else tuple(c for c in roles["event"] if table.column_type(c) == "text")[:1],
        unread=", ".join(filter(could_be_ticker, _priced_tickers(table, unknown))) if may_be_ticker else "",
        blank_is_unchanged=quoted and kind != "bars" and not (condition or is_databento),
        fixed_point=bool(cells) and all(cell.lstrip("-").isdigit() for cell in cells) and max(map(len, cells)) > 6,
    )
    if kind != "trades":
        return columns
    is_local = quoted and not re.match("best|nbb", table.names[price[0]].lower())
    return replace(
        columns,
        size=tuple(roles["size"][:1]),
        condition=condition,
        correction=correction,
        quotes=() if role in ("bid", "ask") else (*roles["bid"][:1], *roles["ask"][:1]),
        venue=tuple(column for column in roles["other"] if is_local and table.names[column].lower() == "ex"),
    )


def _volume(
    table: TableReader, roles: Roles, price: tuple[int, ...], kind: Kind
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The columns of the shares and of the money traded. An amount is money, unless it is a trade's only size."""
    if len(price) > 1:
        return (), ()
    sizes = [column for column in roles["size"] if table.names[column].strip("<>").lower() != "tickvol"]
    amounts = [c for c in sizes if table.names[c].lower() == "amount" and (kind != "trades" or len(sizes) > 1)]
    shares = tuple(column for column in sizes if column not in (*amounts, *price))
    return shares[:1], tuple(column for column in amounts + roles["money"] if column not in price)[:1]


def _asked_price(table: TableReader, name: str) -> tuple[int, ...]:
    return (
        tuple(table.find(part.strip()) for part in name.split(",", 1))
        if name not in table.names
        else (table.find(name),)
    )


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
    if roles["bid"] and roles["ask"] and not (found and any(map(_is_price, table.sample(found[0])))):
        return roles["bid"][0], roles["ask"][0]
    return (found[0],)


def _is_price(cell: str) -> bool:
    return re.search("[1-9]", cell) is not None and cell != str(2**63 - 1)


def _open(
    table: TableReader, roles: Roles, price: tuple[int, ...], role: str, asset: tuple[int, ...]
) -> tuple[int, ...]:
    """The open that belongs with the price, whose role is `role`."""
    if len(price) > 1:
        return (roles["bidopen"][0], roles["askopen"][0]) if roles["bidopen"] and roles["askopen"] else ()
    if role == "adjusted":  # on another scale than a plain open
        return tuple(roles["adjustedopen"][:1])
    if not roles["open"] or role in ("open", "bid", "ask"):
        return ()
    opening = roles["open"][0]
    if role not in ("last", "price"):
        return (opening,)
    # In a stream of ticks the open is the day's, and keeps its value while the price moves.
    opens, prices = (len(set(table.sample(column)) - {""}) for column in (opening, *price))
    doubtful = table.names[price[0]].lower() != "last" and not _moves_within_assets(table, opening, asset)
    is_tick = role == "last" and (roles["close"] or doubtful)
    return () if is_tick or prices >= 3 * max(opens, 1) else (opening,)


def _moves_within_assets(table: TableReader, column: int, asset: tuple[int, ...]) -> bool:
    """Whether the column takes several values for one asset, and not just one for each."""
    rows = set(zip(*map(table.sample, (column, *asset)), strict=True))
    return len(rows) >= 3 * len({row[1:] for row in rows})


def _asset(
    table: TableReader, options: ReadOptions, roles: Roles, price: tuple[int, ...], source: Source
) -> tuple[int, ...]:
    if options.asset_column:
        column = table.find(options.asset_column)
        return (column, *roles["suffix"][:1]) if column in roles["asset"] else (column,)
    if options.asset_from in ("file", "folder") or options.asset_pattern:
        return ()
    named = [column for column in roles["asset"] if any(table.sample(column)) or len(roles["asset"]) == 1]
    if named and has_daily_ids(table, named[0]) and not options.asset_from:
        named.append(named.pop(0))
        is_one = could_be_ticker(source.asset) and len(set(table.sample(named[0]))) == 1
        if len(named) == 1 and (source.symbol or (is_one and not source.symbology)):
            return ()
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


def has_daily_ids(table: TableReader, column: int) -> bool:
    """Databento may give an instrument_id to another instrument on the next day."""
    return table.names[column] == "instrument_id" and "ts_event" in table.names


def _is_ticker_column(table: TableReader, column: int) -> bool:
    cells = [cell for cell in table.sample(column) if cell]
    return len(set(cells)) <= len(cells) / 2 or (
        table.column_type(column) == "text" and all(map(could_be_ticker, cells))
    )


def _holds_codes(table: TableReader, column: int) -> bool:
    return table.column_type(column) == "number" and all(cell.isdigit() for cell in table.sample(column) if cell)
