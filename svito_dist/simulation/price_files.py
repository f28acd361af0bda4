"""A simulated day as a long Parquet file, on the hours of the New York Stock Exchange."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import exchange_calendars
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from svito_dist.arrays import Floats

_FIRST_DAY = pd.Timestamp("2015-01-02")
_ZONE = "America/New_York"
_FULL_DAY = pd.Timedelta(hours=6.5).value // 1000


@dataclass(frozen=True)
class TradingDay:
    """The open and the close are microseconds since the epoch."""

    day: date
    open: int
    close: int

    @property
    def file_name(self) -> str:
        return f"{self.day}.parquet"


def trading_days(number: int) -> list[TradingDay]:
    """The first `number` XNYS days from a fixed date."""
    end = _FIRST_DAY + pd.Timedelta(days=30 + 3 * number // 2)
    schedule = exchange_calendars.get_calendar("XNYS", start=_FIRST_DAY, end=end).schedule[:number]
    return [
        TradingDay(day.date(), opens.value // 1000, closes.value // 1000)
        for day, opens, closes in zip(schedule.index, schedule["open"], schedule["close"], strict=True)
    ]


def price_table(log_prices: Floats, assets: Sequence[str], day: TradingDay) -> pa.Table:
    """Log prices (bars + 1, assets) as rows of asset, timestamp and price, leaving out NaN.

    A half day keeps the spacing of a whole one and shows fewer points of the path, so its covariance is still true.
    """
    bars, length = len(log_prices) - 1, day.close - day.open
    shown = -(-length * bars // _FULL_DAY)
    stamps = day.open + np.minimum(np.arange(shown + 1) * _FULL_DAY // bars, length)
    if shown < bars:
        log_prices = log_prices[np.arange(shown + 1) * bars // shown]
    prices = np.exp(log_prices.T).ravel()
    codes = np.repeat(np.arange(len(assets), dtype=np.int32), len(stamps))
    table = pa.table(
        {
            "asset": pa.DictionaryArray.from_arrays(codes, pa.array(assets)),
            "timestamp": pa.array(np.tile(stamps, len(assets)), pa.timestamp("us", _ZONE)),
            "price": prices,
        }
    )
    absent = np.isnan(prices)
    return table.filter(~absent) if absent.any() else table


def parquet_bytes(table: pa.Table) -> bytes:
    # Random digits do not compress, and plain doubles are the quickest to read.
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, compression="none", use_dictionary=["asset", "timestamp"], write_statistics=False)
    return sink.getvalue().to_pybytes()
