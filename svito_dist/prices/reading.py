"""Read a price file or a frame into PriceRows: open the table, settle what its columns mean, and convert its blocks."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from svito_dist.arrays import Bools, Codes, Floats
from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError, shortened
from svito_dist.prices import conventions
from svito_dist.prices.clocks import DAY
from svito_dist.prices.layouts import plausibility
from svito_dist.prices.layouts.headerless import name_columns, vendor_names
from svito_dist.prices.layouts.long_columns import LongColumns, find_long_columns, has_daily_ids
from svito_dist.prices.layouts.time_columns import TimeColumns, find_time_columns
from svito_dist.prices.layouts.wide_columns import WideColumns, find_wide_columns, no_price_column
from svito_dist.prices.row_timestamps import RowTimestamps
from svito_dist.prices.rows import PriceRows, count_codes
from svito_dist.prices.sources import Source
from svito_dist.prices.vocabulary import VOCABULARY, could_be_ticker
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.numeric_timestamps import NOT_A_TIME
from svito_dist.tables.reader import BadCell, Block, TableReader, as_text, distinct
from svito_dist.tables.small import open_table
from svito_dist.tables.timestamps import Timestamps
from svito_dist.tables.typed import FrameReader
from svito_dist.tables.zones import shifted

BATCH_PRICES = 2_000_000
READING_METHOD = 3  # rises when some file would give other rows, so that files are parsed again
MAX_NAME = 200  # characters of an asset's name


def read_prices(source: Source, options: ReadOptions | None = None, batch: int | None = None) -> Iterator[PriceRows]:
    """The file's prices in one pass, about `batch` at a time. An empty file gives one batch without rows."""
    options = options or ReadOptions()
    with open_table(source.path, VOCABULARY, options) as table:
        if table.is_empty:
            codes, counts, notes = np.zeros(0, np.int32), np.zeros(0, np.int64), (f"{table.path} has no rows.",)
            yield PriceRows((), codes, counts, None, np.zeros(0), "prices", counts, layout="no rows", notes=notes)
        else:
            yield from _Reader(table, options, source).batches(batch or BATCH_PRICES)


def read_frame(frame: Any, options: ReadOptions | None = None) -> PriceRows:
    """A long or wide frame of pandas, polars or Arrow.

    With pandas, stamps and assets may be in the index, and the columns may be (field, asset) pairs.
    """
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("price" if frame.name is None else frame.name)
    table = FrameReader(frame, VOCABULARY)
    if table.is_empty:
        raise DataError("The DataFrame of prices is empty.")
    return next(_Reader(table, options or ReadOptions(), Source("", "asset", "")).batches(sys.maxsize))


def _sampled_cells(table: TableReader, times: TimeColumns) -> list[str]:
    columns = [column for column in range(min(len(table.names), 50)) if column not in times.spare]
    return [cell for column in columns for cell in table.sample(column)]


class _Reader:
    """Settles once what the columns of a table mean, and then turns its blocks into PriceRows."""

    def __init__(self, table: TableReader, options: ReadOptions, source: Source) -> None:
        self.table, self.source, self.options = table, source, options
        self.names_guessed = not (table.has_header or options.price_column)
        if names := options.columns or (self.names_guessed and vendor_names(table)):
            table.rename(names)
            self.names_guessed = False
        self.times = find_time_columns(table, options, source.day)
        # Not a bound method: that cycle would keep every file's bytes until the next full garbage collection.
        self.numbers = NumberParser(options.decimal, table.separator, partial(_sampled_cells, table, self.times))
        if self.names_guessed:
            table.rename(name_columns(table, self.times.spare, self.numbers))
        rest = [column for column in range(len(table.names)) if column not in self.times.spare]
        long = find_long_columns(table, options, rest, source, self.numbers)
        self.columns = long or find_wide_columns(table, options, rest, source.asset, self.times)
        self.stamps = RowTimestamps(table, self.times, options, source.day)
        self.newest_first: bool | None = None
        self.totals, self.quotes = conventions.RunningTotals(), conventions.LastQuotes()
        self.events = conventions.BookEvents()

    def batches(self, max_prices: int) -> Iterator[PriceRows]:
        columns, times = self.columns, self.times
        if isinstance(columns, WideColumns):
            max_prices = max(max_prices // len(columns.price), 1)
        wanted = sorted(column for column in {*times.used, times.half, times.zone, *columns.used} if column is not None)
        typed = {
            *columns.price,
            *columns.open,
            *columns.volume,
            *columns.money,
            times.date if times.time is None else None,
        }
        for block in self.table.blocks(wanted, max_prices, [column for column in wanted if column in typed]):
            yield self._batch(block)

    def _batch(self, block: Block) -> PriceRows:
        self.notes = list(block.notes)
        try:
            stamps = self.stamps.read(block)
            if block.n_rows and stamps.clock.min() == NOT_A_TIME:
                unstamped = stamps.clock == NOT_A_TIME
                self.notes += self.stamps.account_for(block, unstamped, list(self.columns.price))
                block, stamps = _only(block, stamps, np.flatnonzero(~unstamped))
            if self.newest_first is None and block.n_rows:
                self._refuse_daily(block, stamps)
                self.newest_first = plausibility.is_newest_first(stamps.clock)
            if self.newest_first:
                block, stamps = _only(block, stamps, np.arange(block.n_rows)[::-1])
            if isinstance(self.columns, WideColumns):
                rows = self._wide(self.columns, block, stamps)
            else:
                rows = self._long(self.columns, block, stamps)
        except BadCell as error:
            raise DataError(f"{self.table.where(block, error.row)}: {error}") from None
        if len(longest := max(rows.assets, key=len, default="")) > MAX_NAME:
            raise DataError(f"{self.table.path}: the name '{shortened(longest)}' has over {MAX_NAME} characters.")
        if isinstance(self.columns, WideColumns) or self.columns.asset:
            self.notes += self.table.encoding.warnings_for("".join(rows.assets))
        stamp = self.times.stamp if rows.kind == "bars" else None
        return replace(rows, stamp=stamp, path=self.table.path, layout=self._describe(), notes=tuple(self.notes))

    def _long(self, columns: LongColumns, block: Block, stamps: Timestamps) -> PriceRows:
        assets, codes = self._assets(columns, block, stamps)

        def prices(chosen: tuple[int, ...]) -> tuple[Floats, Bools | None]:
            values = self._read_numbers(block, chosen)
            if columns.blank_is_unchanged:
                values = self.quotes.filled(values, assets, codes, stamps.clock)
            sides = [conventions.without_sentinels(side, codes) for side in values]
            sides = [side / 1e9 for side in sides] if columns.fixed_point else sides
            return conventions.midpoints(*sides) if len(sides) > 1 else (sides[0], None)

        if columns.unread:
            self.notes.append(
                f"{self.table.path}: {self.table.label(columns.price[0])} was taken for the price, not for a ticker "
                f"beside {shortened(columns.unread)}. Pass --layout wide if each column is an asset, or --layout long."
            )
        price, unusual = prices(columns.price)
        for column in columns.suspects:
            self._refuse_hidden_assets(block, column, stamps, price)
        lost, irregular = np.isnan(price), unusual
        keep = ~lost
        for column in columns.event:
            if (others := self.events.not_trades(block.columns[column], self.table.names[column])) is not None:
                irregular, lost = others, lost & ~others
        for column in columns.quotes:
            lost &= block.columns[column].is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
        if (by_condition := self._conditions(columns, block)) is not None:
            irregular = by_condition if irregular is None else irregular | by_condition

        counts, unreadable = count_codes(codes, len(assets)), count_codes(codes[lost], len(assets))
        if "" in assets and counts[blank := assets.index("")]:
            row = int(np.argmax(codes == blank))
            if counts[blank] > max(2, block.n_rows // 1000):
                # pandas reads the ticker NA as missing, which is the usual cause.
                problem = f"names no asset, nor do {counts[blank] - 1} more rows. Fill them in (was the ticker NA?)"
                raise BadCell(row, "", f"{problem}, or pass --asset-from file.")
            self.notes.append(f"{self.table.where(block, row)}: {counts[blank]} row(s) left out for naming no asset.")
            keep, counts[blank] = keep & (codes != blank), 0
        opens = prices(columns.open)[0] if columns.open else None
        if self.names_guessed and opens is not None and plausibility.is_close_first(opens, price, codes):
            raise DataError(
                f"{self.table.path} has no header, and its bars seem to give the close before the open. "
                "Name the columns in order, as in --columns time,close,high,low,open."
            )
        rows = PriceRows(
            assets=tuple(name for name, count in zip(assets, counts.tolist(), strict=True) if count),
            asset=codes if counts.all() else (np.cumsum(counts > 0, dtype=np.int32) - 1)[codes],
            clock=stamps.clock,
            utc_offset=stamps.utc_offset,
            price=price,
            kind=columns.kind,
            unreadable=unreadable[counts > 0],
            open=opens,
            irregular=irregular,
            corrected=next(
                (conventions.read_corrected(block.columns[c], self.table.names[c]) for c in columns.correction), None
            ),
            size=self._sizes(block, columns.size[0]) if columns.size else None,
            volume=self._volume(block, price),
        ).only(keep)
        return self.totals.undone(rows) if rows.kind == "trades" else rows

    def _wide(self, columns: WideColumns, block: Block, stamps: Timestamps) -> PriceRows:
        n_assets = len(columns.assets)
        codes = np.repeat(np.arange(n_assets, dtype=np.int32), block.n_rows)
        prices = conventions.without_sentinels(self._read_numbers(block, columns.price).ravel(), codes)
        if columns.assumed:
            tickers = all(map(could_be_ticker, columns.assets))
            if doubt := plausibility.unlike_assets(prices.reshape(n_assets, -1), named_like_tickers=tickers):
                raise no_price_column(self.table, f", and '{columns.assets[doubt[0]]}' {doubt[1]}")
        if columns.unpriced:
            names = shortened(", ".join(columns.unpriced))
            self.notes.append(f"{self.table.path}: left out for having no column of prices like the others': {names}.")
        opens = self._read_numbers(block, columns.open).ravel() if columns.open else None
        return PriceRows(
            assets=columns.assets,
            asset=codes,
            clock=np.tile(stamps.clock, n_assets),
            utc_offset=None if stamps.utc_offset is None else np.tile(stamps.utc_offset, n_assets),
            price=prices,
            kind=columns.kind,
            unreadable=np.zeros(n_assets, np.int64),  # a gap in a wide table is no row at all
            open=None if opens is None else conventions.without_sentinels(opens, codes),
            volume=self._volume(block, prices),
        ).only(np.isfinite(prices))

    def _assets(self, columns: LongColumns, block: Block, stamps: Timestamps) -> tuple[list[str], Codes]:
        if not columns.asset:
            return [self.source.symbol or self.source.asset], np.zeros(block.n_rows, np.int32)
        assets, codes = conventions.read_assets([block.columns[column] for column in columns.asset])
        if has_daily_ids(self.table, columns.asset[0]) and not self.options.asset_column and block.n_rows:
            ids = set(assets)
            if self.source.symbology:
                symbols = conventions.read_symbology(*self.source.symbology)
                days = (
                    stamps.clock if stamps.utc_offset is None else shifted(stamps.clock, stamps.utc_offset, -1)
                ) // DAY
                assets, codes = conventions.by_symbol(assets, codes, days, symbols)
            if ids.intersection(assets):
                self.notes.append(
                    f"{self.table.path}: assets are named by instrument_id, which may mean another instrument each "
                    "day. Export with symbols, or give the folder with its symbology.csv. If the ids do not change, "
                    "--asset-column instrument_id ends this warning."
                )
        return assets, codes

    def _conditions(self, columns: LongColumns, block: Block) -> Bools | None:
        path, quoted = self.table.path, len(columns.price) > 1
        if any(len(distinct(block.columns[column])[0]) > 1 for column in columns.venue):
            self.notes.append(
                f"{path}: the quotes are of several exchanges and not the best of them, so their midpoints are noisy. "
                "Give the NBBO, or one exchange's quotes."
            )
        if not columns.condition:
            return None
        regular = conventions.REGULAR_QUOTE if quoted else conventions.REGULAR_SALE
        if (irregular := conventions.read_irregular(block.columns[columns.condition[0]], regular)) is None:
            label, row = self.table.label(columns.condition[0]), "quote" if quoted else "trade"
            self.notes.append(f"{path}: {label} does not hold TAQ's letter codes, so no {row} is dropped by it.")
        return irregular

    def _read_numbers(self, block: Block, columns: Sequence[int | None]) -> Floats:
        """(columns, rows). Columns of one type are read as one, as there may be thousands of short ones."""
        arrays = [pa.nulls(block.n_rows) if column is None else block.columns[column] for column in columns]
        if len(arrays) > 1 and any(values.type != arrays[0].type for values in arrays):
            return np.concatenate([self._read_numbers(block, [column]) for column in columns])
        try:
            numbers = self.numbers.read(pa.concat_arrays(arrays) if len(arrays) > 1 else arrays[0])
        except BadCell as error:
            index, row = divmod(error.row, max(block.n_rows, 1))
            raise DataError(
                f"{self.table.where(block, row)}, {self.table.label(columns[index] or 0)}: {error}"
            ) from None
        return numbers.reshape(len(columns), block.n_rows)

    def _volume(self, block: Block, price: Floats) -> Floats | None:
        def read(columns: Sequence[int | None]) -> Floats | None:
            if all(column is None for column in columns):
                return None
            arrays = [pa.nulls(block.n_rows) if column is None else block.columns[column] for column in columns]
            found = [self.numbers.read_leniently(values) for values in arrays]
            return found[0] if len(found) == 1 else np.concatenate(found)

        return conventions.shares_traded(read(self.columns.volume), read(self.columns.money), price)

    def _sizes(self, block: Block, column: int) -> Floats | None:
        """Sizes only tell duplicates apart, so one such as 1.2K is no reason to stop."""
        try:
            return NumberParser(self.numbers.mark or ".", self.table.separator, list).read(block.columns[column])
        except BadCell:
            return None

    def _refuse_daily(self, block: Block, stamps: Timestamps) -> None:
        if plausibility.is_daily(stamps.clock):
            column = self.times.used[0]
            raise BadCell(
                0,
                as_text(block.columns[column].slice(0, 1))[0],
                "starts daily data, with one stamp a day. A realized covariance needs prices within the day. "
                "Give intraday prices, or pass --time-column DATE,TIME if the time is in another column.",
            )

    def _refuse_hidden_assets(self, block: Block, column: int, stamps: Timestamps, price: Floats) -> None:
        if pa.types.is_nested(block.columns[column].type):
            return
        texts, groups = distinct(block.columns[column])
        if plausibility.separates_assets(groups, stamps.clock, price, one_per_stamp=self.columns.kind != "trades"):
            raise DataError(
                f"{self.table.path}: {self.table.label(column)} ({shortened(', '.join(texts[:3].to_pylist()))}) seems "
                f"to tell assets apart. Pass --asset-column {self.table.names[column] or column + 1} if it does, or "
                "--asset-from file if the file holds one asset."
            )

    def _describe(self) -> str:
        columns, label = self.columns, self.table.label
        parts = [
            self.table.form + ", decimal commas" * (self.numbers.mark == ","),
            f"time from {self.stamps.describe()}",
        ]
        if isinstance(columns, WideColumns):
            parts.append(f"{columns.kind}{' with opens' * bool(columns.open)} in columns by asset")
            parts += [f"{label(column)} left out" for column in columns.ignored]
        else:
            price = " and ".join(map(label, columns.price))
            opening = "".join(f" and {label(column)}" for column in columns.open)
            parts.append(f"{columns.kind} from {'the midpoint of ' * (len(columns.price) > 1)}{price}{opening}")
            parts.append(f"asset from {' and '.join(map(label, columns.asset)) or 'the path'}")
        return "; ".join(parts + ["newest first"] * bool(self.newest_first))


def _only(block: Block, stamps: Timestamps, rows: np.ndarray) -> tuple[Block, Timestamps]:
    lines = block.first + rows if block.lines is None else block.lines[rows]
    indices = pa.array(rows)
    columns = {column: values.take(indices) for column, values in block.columns.items()}
    return Block(columns, len(rows), block.first, lines), stamps.take(rows)
