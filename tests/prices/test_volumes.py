import numpy as np
import pandas as pd
import pytest

from svito_dist.prices import reading
from svito_dist.prices.reading import read_frame
from tests.prices.reading_cases import batches, read, write

NAN = float("nan")


@pytest.mark.parametrize(
    ("header", "cells", "shares"),
    [
        ("close,volume", "2.5,900", 900),
        ("price,size", "2.5,900", 900),
        ("price,amount", "2.5,900", 900),
        ("close,turnover", "2.5,2250", 900),
        ("close,amount", "2.5,2250", 900),
        ("close,volume,quote_volume", "2.5,900,2240", 900),
        ("close,volume,成交额", "2.5,9,2250", 900),
        ("<CLOSE>,<TICKVOL>,<VOL>", "2.5,7,900", 900),
        ("close,volume", "2.5,1.2K", 1200),
        ("close,volume", '2.5,"1,200"', 1200),
        ("close,volume", "2.5,12x3", NAN),
        ("close,volume", "2.5,-1", NAN),
        ("close,volume", "2.5,", NAN),
        ("close", "2.5", None),
        ("bid,ask,size", "2,3,900", None),
    ],
)
def test_the_shares_of_a_row(tmp_path, header, cells, shares):
    rows = read(tmp_path, f"time,{header}\n2024-01-16 15:05,{cells}\n")
    np.testing.assert_equal(None if rows.volume is None else rows.volume[0], shares)


@pytest.mark.parametrize("line", ["01/16/2024,15:05,4,4.1,4,4,336", "EP2024H,20240116,1505,4,4.1,4,4,16,336"])
def test_the_volume_of_bars_without_a_header(tmp_path, line):
    assert read(tmp_path, line + "\n").volume.tolist() == [336]


def test_volumes_by_ticker_follow_their_prices():
    fields = {("Close", "A"): [1.5, NAN], ("Close", "B"): [2.5, 2.6], ("Close", "C"): [3.5, 3.6]}
    fields |= {("Volume", "B"): [20, 21], ("Volume", "A"): [10, 11]}
    rows = read_frame(pd.DataFrame(fields, pd.date_range("2024-01-16 09:30", periods=2, freq="1min")))
    np.testing.assert_array_equal(rows.volume, [10, 20, 21, NAN, NAN])


def test_a_running_total_becomes_each_ticks_volume(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_PRICES", 70)
    times = [time for day in (16, 17) for time in pd.date_range(f"2024-01-{day} 09:30", periods=50, freq="7s")]
    frame = pd.DataFrame({"time": np.repeat(times, 2), "symbol": ["A", "B"] * 100, "ltp": 2.5})
    sizes = pd.Series(np.random.default_rng(0).integers(0, 90, 200))
    totals = sizes.groupby([frame.symbol, frame.time.dt.day]).cumsum()
    for volume in (sizes, totals):
        parts = batches(write(tmp_path, frame.assign(volume=volume).to_csv(index=False)))
        assert len(parts) > 1
        np.testing.assert_array_equal(np.concatenate([rows.volume for rows in parts]), sizes)
