"""Vendors' files as they are, against pandas told exactly how each is laid out."""

import numpy as np
import pandas as pd
import pytest

from svito_dist.errors import DataError
from tests.prices.reading_cases import batches, clocks

# The file, its close by name or by position, and its earliest stamp.
FILES = [
    ("vendor-samples/binance_futures_BTCUSDT-5m-2025-01.csv", "close", "2025-01-01 00:00"),
    ("vendor-samples/china_605599.SH-20240315.csv", "close", "2024-03-15 09:30"),
    ("vendor-samples/china_mixed_headers_600519_5min.csv", "close", "2026-02-05 09:35"),
    ("vendor-samples/databento_intraday_sample.csv", "close", "2023-03-28 11:06"),
    ("vendor-samples/first_rate_intraday_sample.csv", "close", "2026-03-16 04:00"),
    ("vendor-samples/firstrate_noheader_SPX_1min.txt", 4, "2023-03-16 09:30"),
    ("vendor-samples/kibot_intraday_sample.txt", 5, "2023-09-27 08:00"),
    ("vendor-samples/metatrader5_EURUSD_M5.csv", "<CLOSE>", "2025-07-01 00:00"),
    ("vendor-samples/moex_iss_SBER_hourly.txt", "close", "2012-01-03 10:00"),
    ("vendor-samples/newest_first_JPM_1min.csv", "close", "2019-02-15 12:42"),
    ("vendor-samples/polygon_intraday_sample.csv", "close", "2024-12-02 09:00"),
    ("vendor-samples/portara_intraday_sample.txt", 6, "2023-12-14 12:47"),
    ("vendor-samples/quantquote_intraday_sample.csv", 5, "1998-01-02 09:31"),
    ("vendor-samples/semicolon_epochms_AZO_1min.csv", "close", "2024-01-02 14:30"),
    ("vendor-samples/stooq_intraday_sample.txt", "<CLOSE>", "2024-12-17 15:30"),
    ("vendor-samples/yahoo_intraday_sample.csv", "Close", "2026-03-05 09:30"),
    ("vendor-samples/yfinance_history_TCS_5m.csv", "Close", "2024-03-20 09:15"),
    ("highfrequency/sampleMultiTradeData.csv.gz", "PRICE", "2014-09-17 09:30:00.531657"),
    ("highfrequency/sampleTDataRaw.csv.gz", "PRICE", "2018-01-02 10:01:21.479"),
    ("nifty-ticks/ADANIPORTS_2021-05-31_.csv.gz", "ltp", "2021-05-31 09:15:18"),
    ("us-1min-thin/FICO/2024.csv.gz", "close", "2024-01-02 14:30"),
]


@pytest.mark.parametrize(("name", "close", "first"), FILES)
def test_prices_and_stamps(shared_data, name, close, first):
    [rows] = batches(shared_data / name)
    separator = "\t" if "metatrader" in name else ";" if "semicolon" in name or "thin" in name else ","
    frame = pd.read_csv(shared_data / name, sep=separator, header=None if isinstance(close, int) else 0)
    np.testing.assert_allclose(rows.price, frame[close][:: -1 if "newest" in name else 1], rtol=1e-15)
    assert (clocks(rows)[0], rows.notes) == (first, ())


def test_daily_data_is_refused_as_daily(shared_data):
    with pytest.raises(DataError, match="daily data"):
        batches(shared_data / "vendor-samples/decimal_comma_cyrillic_SBER_DAILY.csv")
