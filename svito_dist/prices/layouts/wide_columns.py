"""Tables with a column for each asset."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.layouts.time_columns import TimeColumns
from svito_dist.prices.rows import Kind
from svito_dist.prices.vocabulary import FIELD_ROLES, PRICE_ROLES, could_be_ticker, role_of
from svito_dist.tables.reader import TableReader

_MANY_COLUMNS = 12  # more than a vendor's fields of one asset


@dataclass(frozen=True)
class WideColumns:
    """A row holds a price of each asset."""

    assets: tuple[str, ...]
    price: tuple[int, ...]
    open: tuple[int | None, ...]  # of each asset; empty without opens
    kind: Kind
    assumed: bool  # nothing says that the columns are assets, so their values must bear it out
    ignored: tuple[int, ...] = ()  # such as remarks
    volume: tuple[int | None, ...] = ()
    money: tuple[int | None, ...] = ()
    unpriced: tuple[str, ...] = ()  # names that seem to be assets', and have no column of prices

    @property
    def used(self) -> set[int]:
        return {column for column in (*self.price, *self.open, *self.volume, *self.money) if column is not None}


def find_wide_columns(
    table: TableReader, options: ReadOptions, columns: list[int], asset: str, times: TimeColumns
) -> WideColumns:
    """`columns` are all but those of the stamps, and `asset` is what the path names."""
    found = _find(table, options, columns, asset)
    # Terminals export tables side by side, in which a row does not hold one moment.
    for column in sorted(times.spare):
        if min(found.price) < column < max(found.price) and table.sample(column) not in map(table.sample, times.used):
            raise DataError(
                f"{table.path}: column {column + 1} holds other stamps, as if each asset had its own. "
                "Save each asset in a file of its own, or stack them with a column that names the asset."
            )
    return found


def _find(table: TableReader, options: ReadOptions, columns: list[int], asset: str) -> WideColumns:
    if table.keys:
        return _by_field(table, options, {column: (table.names[column], table.keys[column]) for column in columns})
    pairs = {column: pair for column in columns if (pair := _field_and_ticker(table.names[column]))}
    tickers = {ticker for field, ticker in pairs.values() if role_of(field) in PRICE_ROLES}
    if 2 * len(pairs) > len(columns) and (len(tickers) > 1 or any(map(could_be_ticker, tickers))):
        found = _by_field(table, options, pairs)
        lone = [
            table.names[column] for column in columns if column not in pairs and table.column_type(column) == "number"
        ]
        return replace(found, unpriced=(*found.unpriced, *filter(could_be_ticker, lone)))
    return _by_asset(table, options, [column for column in columns if not _is_filler(table, column)], asset)


def no_price_column(table: TableReader, reason: str = "") -> DataError:
    names = ", ".join(map(table.label, range(min(len(table.names), 12))))
    return DataError(
        f"{table.path}: none of the columns ({names}) is known to be the price{reason}. Pass --price-column, with "
        "--open-column and --asset-column if there are such; or --layout wide if each column is an asset."
    )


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


def _by_field(table: TableReader, options: ReadOptions, pairs: dict[int, tuple[str, str]]) -> WideColumns:
    """`pairs` has each column's field and ticker."""
    fields: dict[str, dict[str, int]] = defaultdict(dict)
    for column, (field, ticker) in pairs.items():
        key = "asked" if field.casefold() == (options.price_column or "\0").casefold() else role_of(field)
        if ticker and key in ("asked", "open", *PRICE_ROLES) and fields[key].setdefault(ticker, column) != column:
            raise DataError(f"{table.path} has two columns of '{field}' for '{ticker}'. Remove one.")
        if key in ("size", "money"):
            fields["money" if field.lower() == "amount" else key].setdefault(ticker, column)
    roles = ("asked",) if options.price_column else ("close", "last", "price", "adjusted")
    role = next((role for role in roles if fields[role]), None)
    if role is None:
        known = ", ".join(dict.fromkeys(field for field, _ in pairs.values()))
        raise DataError(f"{table.path}: the price is not found among the fields {known}. Name it with --price-column.")
    prices = fields[role]
    role = role_of(options.price_column) if options.price_column else role
    has_opens = role != "adjusted" and bool(prices.keys() & fields["open"].keys()) and options.kind in (None, "bars")
    kind: Kind = options.kind or ("bars" if has_opens or role in ("close", "adjusted") else "prices")
    opens = tuple(map(fields["open"].get, prices)) if has_opens else ()
    volume, money = (tuple(map(fields[key].get, prices)) if fields[key] else () for key in ("size", "money"))
    unpriced = tuple(dict.fromkeys(name for _, name in pairs.values() if name not in prices and could_be_ticker(name)))
    return WideColumns(tuple(prices), tuple(prices.values()), opens, kind, False, (), volume, money, unpriced)


def _is_filler(table: TableReader, column: int) -> bool:
    """A column without a name may be empty, or number the rows."""
    if table.names[column] not in ("", "index", "Unnamed: 0"):
        return False
    cells = [cell for cell in table.sample(column) if cell]
    if cells and not (column in (0, len(table.names) - 1) and all(map(str.isdigit, cells))):
        raise DataError(f"{table.path}: column {column + 1} has values but no name. Name it, or pass --columns.")
    return True


def _by_asset(table: TableReader, options: ReadOptions, columns: list[int], asset: str) -> WideColumns:
    # In a header that is all in lower case, "low" may be a ticker.
    lower = all(table.names[column] == table.names[column].lower() for column in columns)
    words = [
        column
        for column in columns
        if not could_be_ticker(table.names[column].upper() if lower else table.names[column])
    ]
    texts = {column for column in words if table.column_type(column) == "text"}
    fields = {column for column in words if role_of(table.names[column]) in (*FIELD_ROLES, "asset")}
    ignored = texts if options.layout else texts | fields
    prices = tuple(column for column in columns if column not in ignored)
    names = tuple(table.names[column] for column in prices)

    if options.layout or options.asset_column or not names:
        are_assets = options.layout == "wide" and bool(names)
    elif len(names) == 1:  # an unknown word for "price" would otherwise give every file the same asset
        is_ticker = names[0] == names[0].upper() and not role_of(names[0])
        are_assets = not ignored and (is_ticker or names[0].casefold() == asset.casefold())
    else:
        n_fields = len(fields) + (max(sum(role_of(name) in FIELD_ROLES for name in names) - 1, 0) if lower else 0)
        n_fields += sum(_field_and_ticker(table.names[column]) is not None for column in words if column not in ignored)
        all_tickers = not lower and ignored.issuperset(words)
        are_assets = n_fields <= len(names) / 10 and (not texts or all_tickers or len(names) > _MANY_COLUMNS)
    if not are_assets:
        raise no_price_column(table)
    if len(set(names)) < len(names):
        [(twice, _)] = Counter(names).most_common(1)
        raise DataError(f"{table.path} has two columns named '{twice}'. Remove or rename one.")
    return WideColumns(names, prices, (), options.kind or "prices", options.layout is None, tuple(sorted(ignored)))
