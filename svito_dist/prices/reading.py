"""Read a price file or a DataFrame into PriceRows."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from svito_dist.arrays import Floats
from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.layouts import plausibility
from svito_dist.prices.layouts.headerless import name_columns
from svito_dist.prices.layouts.labels import read_assets, read_corrected, read_irregular
from svito_dist.prices.layouts.long_columns import LongColumns, find_long_columns
from svito_dist.prices.layouts.row_stamps import RowTimestamps
from svito_dist.prices.layouts.time_columns import TimeColumns, find_time_columns
from svito_dist.prices.layouts.wide_columns import (
    WideColumns,
    find_wide_columns,
    no_price_column,
    refuse_stamps_by_asset,
)
from svito_dist.prices.rows import PriceRows
from svito_dist.prices.sources import Source
from svito_dist.prices.vocabulary import VOCABULARY, could_be_ticker
from svito_dist.prices.volumes import RunningTotals, shares_traded
from svito_dist.tables.numerals import NumberParser
from svito_dist.tables.numeric_timestamps import NOT_A_TIME
from svito_dist.tables.reader import BadCell, Block, TableReader, distinct
from svito_dist.tables.small import open_table
from svito_dist.tables.timestamps import Timestamps
from svito_dist.tables.typed import FrameReader, as_text

BATCH_PRICES = 2_000_000
READING_METHOD = 2  # rises when some file would give other rows, so that files are parsed again


def read_prices(source: Source, options: ReadOptions | None = None) -> Iterator[PriceRows]:
    """The file's prices in one pass, about BATCH_PRICES at a time. An empty file gives one batch without rows."""
    options = options or ReadOptions()
    with open_table(source.path, VOCABULARY, options) as table:
        if table.is_empty:
            yield _nothing(table)
        else:
            yield from _Reader(table, options, source.asset, source.day).batches(BATCH_PRICES)


def read_frame(frame: Any, options: ReadOptions | None = None) -> PriceRows:
    """A long or wide frame of pandas, polars or Arrow.

    With pandas, stamps and assets may be in the index, and the columns may be (field, asset) pairs.
    """
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("price" if frame.name is None else frame.name)
    table = FrameReader(frame, VOCABULARY)
    if table.is_empty:
        raise DataError("The DataFrame of prices is empty.")
    return next(_Reader(table, options or ReadOptions(), "asset", None).batches(sys.maxsize))


def _nothing(table: TableReader) -> PriceRows:
    codes, counts = np.zeros(0, np.int32), np.zeros(0, np.int64)
    notes = (f"{table.path} has no rows.",)
    return PriceRows(
        (), codes, counts, None, np.zeros(0), None, "prices", None, None, None, counts, "no rows", notes=notes
    )


def _sampled_cells(table: TableReader, times: TimeColumns) -> list[str]:
    columns = [column for column in range(min(len(table.names), 50)) if column not in times.spare]
    return [cell for column in columns for cell in table.sample(column)]


class _Reader:
    """Settles what the columns of one table mean, and then turns its blocks into PriceRows."""

    def __init__(self, table: TableReader, options: ReadOptions, asset: str, day: date | None) -> None:
        self.table, self.asset = table, asset
        if options.columns:
            table.rename(options.columns)
        self.times = find_time_columns(table, options, day)
        # Not a bound method: that cycle would keep every file's bytes until the next full garbage collection.
        self.numbers = NumberParser(options.decimal, table.separator, partial(_sampled_cells, table, self.times))
        self.names_guessed = not (table.has_header or options.columns or options.price_column)
        if self.names_guessed:
            table.rename(name_columns(table, self.times.spare, self.numbers))
        rest = [column for column in range(len(table.names)) if column not in self.times.spare]
        self.columns = find_long_columns(table, options, rest) or find_wide_columns(table, options, rest, asset)
        if isinstance(self.columns, WideColumns):
            refuse_stamps_by_asset(table, self.columns, self.times)
        self.stamps = RowTimestamps(table, self.times, options, day)
        self.newest_first: bool | None = None
        self.totals = RunningTotals()

    def batches(self, max_prices: int) -> Iterator[PriceRows]:
        columns = self.columns
        wanted: list[int | None] = [*self.times.used, self.times.half, self.times.zone, *columns.price]
        if isinstance(columns, WideColumns):
            wanted += [*columns.open, *columns.volume, *columns.money]
            max_prices = max(max_prices // len(columns.price), 1)
        else:
            wanted += [columns.open, columns.size, columns.volume, columns.money, columns.condition, columns.correction]
            wanted += [*columns.asset, *columns.suspects]
        for block in self.table.blocks(sorted({column for column in wanted if column is not None}), max_prices):
            yield self._batch(block)

    def _batch(self, block: Block) -> PriceRows:
        try:
            stamps, notes = self.stamps.read(block), block.notes
            if block.n_rows and stamps.clock.min() == NOT_A_TIME:
                unstamped = stamps.clock == NOT_A_TIME
                notes += self.stamps.account_for(block, unstamped, list(self.columns.price))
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
        if isinstance(self.columns, WideColumns) or self.columns.asset:
            notes += self.table.encoding.warnings_for("".join(rows.assets))
        return replace(rows, notes=notes + rows.notes)

    def _long(self, columns: LongColumns, block: Block, stamps: Timestamps) -> PriceRows:
        notes: tuple[str, ...] = ()
        quotes = self._read_numbers(block, columns.price)
        # A quote of zero on one side means that there is none, and half the other side is no price.
        price = quotes[0] if len(quotes) == 1 else np.where((quotes > 0).all(axis=0), quotes.mean(axis=0), np.nan)
        for column in columns.suspects:
            self._refuse_hidden_assets(block, column, stamps, price)
        if columns.asset:
            assets, codes = read_assets([block.columns[column] for column in columns.asset])
        else:
            assets, codes = [self.asset], np.zeros(block.n_rows, np.int32)

        keep = np.isfinite(price)
        counts = np.bincount(codes, minlength=len(assets))
        unreadable = np.zeros_like(counts) if keep.all() else np.bincount(codes[~keep], minlength=len(assets))
        if "" in assets and counts[blank := assets.index("")]:
            row = int(np.argmax(codes == blank))
            if counts[blank] > max(2, block.n_rows // 1000):
                # pandas reads the ticker NA as missing, which is the usual cause.
                problem = f"names no asset, nor do {counts[blank] - 1} more rows. Fill them in (was the ticker NA?)"
                raise BadCell(row, "", f"{problem}, or pass --asset-from file.")
            notes += (f"{self.table.where(block, row)}: {counts[blank]} row(s) left out for naming no asset.",)
            keep, counts[blank] = keep & (codes != blank), 0
        if not counts.all():
            codes = (np.cumsum(counts > 0, dtype=np.int32) - 1)[codes]
            assets, unreadable = (
                [name for name, count in zip(assets, counts, strict=True) if count],
                unreadable[counts > 0],
            )

        irregular = None if columns.condition is None else read_irregular(block.columns[columns.condition])
        if columns.condition is not None and irregular is None:
            label = self.table.label(columns.condition)
            notes += (f"{self.table.path}: {label} does not hold TAQ's letter codes, so no trade is dropped by it.",)
        rows = PriceRows(
            assets=tuple(assets),
            asset=codes,
            clock=stamps.clock,
            utc_offset=stamps.utc_offset,
            price=price,
            open=None if columns.open is None else self._read_numbers(block, [columns.open])[0],
            kind=columns.kind,
            stamp=self.times.stamp if columns.kind == "bars" else None,
            irregular=irregular,
            corrected=None if columns.correction is None else read_corrected(block.columns[columns.correction]),
            unreadable=unreadable,
            size=None if columns.size is None else self._sizes(block, columns.size),
            layout=self._describe(),
            notes=notes,
        )
        if self.names_guessed and rows.open is not None and plausibility.is_close_first(rows.open, price, codes):
            raise DataError(
                f"{self.table.path} has no header, and its bars seem to give the close before the open. "
                "Name the columns in order, as in --columns time,close,high,low,open."
            )
        volume = self._volume(block, [columns.volume], [columns.money], price)
        rows = _kept(replace(rows, volume=volume), keep)
        return self.totals.undone(rows) if rows.kind == "trades" else rows

    def _wide(self, columns: WideColumns, block: Block, stamps: Timestamps) -> PriceRows:
        prices, n_assets = self._read_numbers(block, columns.price), len(columns.assets)
        tickers = all(map(could_be_ticker, columns.assets))
        if columns.assumed and (doubt := plausibility.unlike_assets(prices, named_like_tickers=tickers)):
            raise no_price_column(self.table, f", and '{columns.assets[doubt[0]]}' {doubt[1]}")
        rows = PriceRows(
            assets=columns.assets,
            asset=np.repeat(np.arange(n_assets, dtype=np.int32), block.n_rows),
            clock=np.tile(stamps.clock, n_assets),
            utc_offset=None if stamps.utc_offset is None else np.tile(stamps.utc_offset, n_assets),
            price=prices.ravel(),
            open=self._read_numbers(block, columns.open).ravel() if columns.open else None,
            kind=columns.kind,
            stamp=self.times.stamp if columns.kind == "bars" else None,
            irregular=None,
            corrected=None,
            unreadable=np.zeros(n_assets, np.int64),  # a gap in a wide table is no row at all
            volume=self._volume(block, columns.volume, columns.money, prices.ravel()),
            layout=self._describe(),
        )
        return _kept(rows, np.isfinite(rows.price))

    def _read_numbers(self, block: Block, columns: Sequence[int]) -> Floats:
        """(columns, rows). Columns of one type are read as one, as there may be thousands of short ones."""
        arrays = [block.columns[column] for column in columns]
        if len(arrays) > 1 and any(values.type != arrays[0].type for values in arrays):
            return np.concatenate([self._read_numbers(block, [column]) for column in columns])
        try:
            numbers = self.numbers.read(pa.concat_arrays(arrays) if len(arrays) > 1 else arrays[0])
        except BadCell as error:
            column, row = divmod(error.row, max(block.n_rows, 1))
            raise DataError(f"{self.table.where(block, row)}, {self.table.label(columns[column])}: {error}") from None
        return numbers.reshape(len(columns), block.n_rows)

    def _volume(
        self, block: Block, shares: Sequence[int | None], money: Sequence[int | None], price: Floats
    ) -> Floats | None:
        def read(columns: Sequence[int | None]) -> Floats | None:
            if all(column is None for column in columns):
                return None
            arrays = [pa.nulls(block.n_rows) if column is None else block.columns[column] for column in columns]
            return np.concatenate([self.numbers.read_leniently(values) for values in arrays])

        return shares_traded(read(shares), read(money), price)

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
                f"{self.table.path}: {self.table.label(column)} ({', '.join(texts[:3].to_pylist())}) seems to tell "
                f"assets apart. Pass --asset-column {self.table.names[column] or column + 1} if it does, or "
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
            opening = "" if columns.open is None else f" and {label(columns.open)}"
            parts.append(f"{columns.kind} from {'the midpoint of ' * (len(columns.price) > 1)}{price}{opening}")
            parts.append(f"asset from {' and '.join(map(label, columns.asset)) or 'the path'}")
        return "; ".join(parts + ["newest first"] * bool(self.newest_first))


def _only(block: Block, stamps: Timestamps, rows: np.ndarray) -> tuple[Block, Timestamps]:
    lines = block.first + rows if block.lines is None else block.lines[rows]
    indices = pa.array(rows)
    columns = {column: values.take(indices) for column, values in block.columns.items()}
    return Block(columns, len(rows), block.first, lines), stamps.take(rows)


def _kept(rows: PriceRows, keep: np.ndarray) -> PriceRows:
    if keep.all():
        return rows
    fields = ("asset", "clock", "utc_offset", "price", "open", "size", "volume", "irregular", "corrected")
    return replace(rows, **{name: values[keep] for name in fields if (values := getattr(rows, name)) is not None})
