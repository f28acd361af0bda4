"""What vendors mean by their cells: names, conditions, marks for no price, one-sided quotes and volumes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from svito_dist.arrays import Bools, Codes, Floats, Ints
from svito_dist.config.reading import TextOptions
from svito_dist.prices.clocks import DAY
from svito_dist.prices.rows import PriceRows, stable_order
from svito_dist.prices.vocabulary import VOCABULARY
from svito_dist.tables.cells import cell_type, tidy
from svito_dist.tables.reader import distinct
from svito_dist.tables.small import open_table

REGULAR_SALE, REGULAR_QUOTE = "@EFI", "ABHORWY"  # TAQ's letters, which Alpaca passes on

_LARGEST = (2**31 - 1, 2**32 - 1, (2**63 - 1) / 1e9)
_NINES = [
    float(f"{lead}{'9' * whole}.{'9' * part}") for lead in "01" for whole in range(3, 10) for part in (0, 2, 3, 4)
]
_FAR = 5  # times the asset's usual price, or the other side of the quote
_TRADE = re.compile(r"t|trade(?! cancel).*|last", re.IGNORECASE)
_BOOK_ACTIONS = {"A", "C", "M", "R", "F", "N"}
_LOT = 100
_JUDGED_ROWS = 5000
_FEWEST_RISES = 20


def read_assets(columns: Sequence[pa.Array]) -> tuple[list[str], Codes]:
    """Names as written, and each row's index into them. A second column is a suffix: BRK and B make BRK.B."""
    texts, codes = distinct(columns[0])
    names = [tidy(text) for text in texts.to_pylist()]
    if len(columns) == 2:
        texts, suffix_codes = distinct(columns[1])
        suffixes = ["" if cell_type(tidy(text)) == "blank" else f".{tidy(text)}" for text in texts.to_pylist()]
        pairs = pa.array(codes.astype(np.int64) * len(suffixes) + suffix_codes).dictionary_encode()
        split = [divmod(pair, len(suffixes)) for pair in pairs.dictionary.to_pylist()]
        names, codes = (
            [names[root] and names[root] + suffixes[suffix] for root, suffix in split],
            pairs.indices.to_numpy(),
        )
    if len(set(names)) < len(names):
        positions = {name: position for position, name in enumerate(dict.fromkeys(names))}
        names, codes = list(positions), np.array([positions[name] for name in names], np.int32)[codes]
    return names, codes


@lru_cache(maxsize=1)
def read_symbology(path: str, version: str) -> dict[tuple[int, str], str]:
    """Databento's symbol for each day and instrument_id. `version` only keys the cache."""
    symbols: dict[tuple[int, str], str] = {}
    with open_table(path, VOCABULARY, TextOptions()) as table:
        columns = [table.find(name) for name in ("date", "instrument_id", "raw_symbol")]
        for block in table.blocks(columns, 1 << 20):
            dates, ids, names = (block.columns[column] for column in columns)
            days = dates.cast(pa.date32()).cast(pa.int32()).to_pylist()
            symbols.update(zip(zip(days, ids.to_pylist(), strict=True), names.to_pylist(), strict=True))
    return symbols


def by_symbol(ids: list[str], codes: Codes, days: Ints, symbols: dict[tuple[int, str], str]) -> tuple[list[str], Codes]:
    """Assets named by their symbol on each row's day in UTC. An id that has none stays."""
    pairs, index = np.unique(days * len(ids) + codes, return_inverse=True)
    keys = [(day, ids[code]) for day, code in (divmod(pair, len(ids)) for pair in pairs.tolist())]
    names, codes = read_assets([pa.array([symbols.get(key, key[1]) for key in keys], pa.string())])
    return names, codes[index]


def without_sentinels(prices: Floats, assets: Codes) -> Floats:
    """NaN where a number stands for none: a type's largest value, or nines far above the asset's other prices."""
    high = np.flatnonzero(prices >= _NINES[0])
    if not len(high):
        return prices
    prices, values = prices.copy(), prices[high]
    prices[high[(values >= 1e18) | np.isin(values, _LARGEST)]] = np.nan
    if len(nines := high[np.isin(values, _NINES)]):
        others = pd.Series(np.delete(prices, nines), np.delete(assets, nines))
        usual = others[others > 0].groupby(level=0).median().reindex(assets[nines]).to_numpy()
        prices[nines[prices[nines] > _FAR * usual]] = np.nan
    return prices


def midpoints(bid: Floats, ask: Floats) -> tuple[Floats, Bools]:
    """And which are of stub or crossed quotes. A side of zero means none, and half the other side is no price."""
    return np.where((bid > 0) & (ask > 0), (bid + ask) / 2, np.nan), (ask > _FAR * bid) | (bid > 1.01 * ask)


class LastQuotes:
    """Fills in the blank side of a tick, which in exports such as MetaTrader's means that it has not changed."""

    def __init__(self) -> None:
        self._last: dict[tuple[int, str], tuple[int, float]] = {}  # by side and asset: the time and the quote

    def filled(self, quotes: Floats, assets: Sequence[str], codes: Codes, clock: Ints) -> Floats:
        """`quotes` is (2, rows). A quote is never carried back in time, however the rows are ordered."""
        quotes, order = quotes.copy(), stable_order(codes)
        has_side = ~(np.isnan(quotes[0]) & np.isnan(quotes[1]))
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else ():
            for side, values in enumerate(quotes):
                key = side, assets[codes[rows[0]]]
                time, quote = self._last.get(key, (0, np.nan))
                times, known = np.r_[time, clock[rows]], np.r_[quote, values[rows]]
                latest = np.maximum.accumulate(np.arange(len(known)) * ~np.isnan(known))
                values[rows] = np.where((times[latest] <= times)[1:] & has_side[rows], known[latest[1:]], np.nan)
                self._last[key] = times[latest[-1]], known[latest[-1]]
        return quotes


class BookEvents:
    """Tells trades from orders and quotes, in a table that has both."""

    def __init__(self) -> None:
        self._names_trades = False

    def not_trades(self, values: pa.Array, name: str) -> Bools | None:
        """None for a column that never says "trade": its "bid" and "ask" may be the side that took the trade."""
        texts, codes = distinct(values)
        events = [tidy(text) for text in texts.to_pylist()]
        trades = np.array([_TRADE.fullmatch(event) is not None for event in events], bool)
        self._names_trades |= bool(trades.any()) or (name == "action" and set(events) <= _BOOK_ACTIONS)
        return ~trades[codes] if self._names_trades else None


def read_irregular(values: pa.Array, regular: str) -> Bools | None:
    """Rows under any condition but blank and the `regular` letters. None if the codes are not those of TAQ."""
    if pa.types.is_nested(values.type):
        values = pa.array(["".join(map(str, codes or ())) for codes in values.to_pylist()], pa.string())
    texts, codes = distinct(values)
    conditions = [
        "" if cell_type(tidy(text)) == "blank" else re.sub(r"[\s\[\]'\",;|]", "", text) for text in texts.to_pylist()
    ]
    given = [condition for condition in conditions if condition]
    coded = [condition for condition in given if re.fullmatch(r"[@A-Z0-9]{1,4}", condition)]
    if 2 * len(coded) < len(given) or (given and all(condition.isdigit() for condition in given)):
        return None
    return np.array([not set(condition) <= set(regular) for condition in conditions], dtype=bool)[codes]


def read_corrected(values: pa.Array, name: str) -> Bools:
    """Rows whose correction indicator is anything but blank or zero. TAQ's quotes and Alpaca use words of their own."""
    texts, codes = distinct(values)
    marks = [tidy(text).lower() for text in texts.to_pylist()]
    if cancelled := {"qu_cancel": ("b",), "update": ("canceled", "incorrect")}.get(name.lower()):
        return np.array([mark in cancelled for mark in marks], bool)[codes]
    plain = [cell_type(mark) == "blank" or not mark.strip("0.,") or mark in ("false", "n", "no") for mark in marks]
    return ~np.array(plain, bool)[codes]


def shares_traded(shares: Floats | None, money: Floats | None, price: Floats) -> Floats | None:
    """NaN where neither is known. Chinese vendors count in lots of 100, which shows in the money beside them."""
    if money is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = np.where(price > 0, money / price, np.nan)
            if shares is None:
                shares = implied
            else:
                in_lots = np.abs(implied / shares / _LOT - 1) < 0.5
                shares = np.where(in_lots | np.isnan(shares), implied, shares)
    if shares is None or not (shares < 0).any():
        return shares
    return np.where(shares < 0, np.nan, shares)


class RunningTotals:
    """Snapshot feeds give the volume of the day so far. The first batch of a file shows whether this one does."""

    def __init__(self) -> None:
        self._found: bool | None = None
        self._reached: pd.Series | None = None  # by asset and day, in earlier batches

    def undone(self, rows: PriceRows) -> PriceRows:
        if rows.volume is None:
            return rows
        if self._found is None:
            order = np.argsort(rows.asset[:_JUDGED_ROWS], kind="stable")
            same = (np.diff(rows.asset[order]) == 0) & (np.diff(rows.clock[order] // DAY) == 0)
            steps = np.diff(rows.volume[order])[same]
            self._found = bool((steps > 0).sum() >= max(_FEWEST_RISES, 5 * (steps < 0).sum()))
        if not self._found:
            return rows
        keys = pd.MultiIndex.from_arrays([np.array(rows.assets, object)[rows.asset], rows.clock // DAY])
        before = 0.0 if self._reached is None else self._reached.reindex(keys, fill_value=0.0).to_numpy()
        totals = pd.Series(np.fmax(rows.volume, before), keys).groupby(level=[0, 1]).cummax()
        by_day = totals.groupby(level=[0, 1])
        self._reached = by_day.max() if self._reached is None else by_day.max().combine_first(self._reached)
        return replace(rows, volume=totals.to_numpy() - np.fmax(by_day.shift().to_numpy(), before))
