from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from svito_dist.errors import DataError
from svito_dist.prices import reading
from svito_dist.prices.reading import read_frame
from tests.prices.reading_cases import batches, clocks, read, write


def table(*stamps, header="time"):
    return f"{header}\tprice\n" + "".join(f"{stamp}\t1.5\n" for stamp in stamps)


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-16T15:05:00.000", "2024/1/16 15:05", "2024.01.16 15:05:00", "16.01.2024 15:05",
        "16.01.2024, 15:05 Uhr", "16 янв. 2024 15:05",
        "16/01/2024 15.05", "1/16/2024 3:05 PM", "1/16/24 3:05:00\u202fp.m.", "16-Jan-24 15:05", "16JAN2024:15:05:00",
        "Tuesday, January 16, 2024 3:05 PM", "Jan 16, 2024, 3:05pm", "mardi 16 janvier 2024 15h05",
        "2024年1月16日 下午3:05", "20240116 150500", "20240116T1505", "20240116  15:05:00", "202401161505",
        "20240116150500", "20240116150500000", "45307.62847", "45307,6284722222", "2024.01.16D15:05:00.000000000",
    ],
)  # fmt: skip
def test_a_stamp_without_a_zone(tmp_path, stamp):
    rows = read(tmp_path, table(stamp))
    assert (clocks(rows), rows.utc_offset) == (["2024-01-16 15:05"], None)


@pytest.mark.parametrize(
    ("stamp", "hours"),
    [
        ("2024-01-16T15:05:00Z", 0), ("2024-01-16 15:05:00+05:30", 5.5), ("2024-01-16 15:05:00-0500", -5),
        ("2024-01-16 15:05:00-05", -5), ("Tue, 16 Jan 2024 15:05:00 GMT", 0), ("16.01.2024 15:05:00.000 GMT+0100", 1),
        ("2024-01-16 15:05 EST", -5), ("20240116 15:05:00 US/Eastern", -5), ("2024-01-16 3:05 PM UTC", 0),
        ("1705417500", 0), ("1705417500.0", 0), ("1705417500000", 0), ("1705417500000000", 0),
        ("1705417500000000000", 0),
    ],
)  # fmt: skip
def test_a_stamp_with_a_zone_keeps_its_clock(tmp_path, stamp, hours):
    rows = read(tmp_path, table(stamp))
    assert (clocks(rows), list(rows.utc_offset)) == (["2024-01-16 15:05"], [hours * 3600])


@pytest.mark.parametrize(
    "cells",
    [
        "20240116\t1505", "20240116\t150500", "20240116\t150500000", "2024-01-16\t3:05 PM", "45307\t0.628472222",
        "2024-01-16 00:00:00\t15:05:00", "16/01/2024\t1899-12-30 15:05:00", "16012024\t15:05",
        "2024-01-16\t0 days 15:05:00", "2024.01.16\t0D15:05:00.000000000",
    ],
)  # fmt: skip
def test_a_date_and_a_time_in_two_columns(tmp_path, cells):
    assert clocks(read(tmp_path, table(cells, header="date\ttime"))) == ["2024-01-16 15:05"]


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2039, 1, 1)),
    st.sampled_from(["%m/%d/%Y %I:%M:%S.%f %p", "%d %B %Y %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S,%f", "%Y%m%d-%H%M%S.%f"]),
)
def test_formatted_stamps_come_back(start, pattern):
    moments = [start + timedelta(hours=7 * step) for step in range(60)]
    rows = read_frame(pd.DataFrame({"time": [moment.strftime(pattern) for moment in moments], "price": 1.5}))
    np.testing.assert_array_equal(rows.clock.view("M8[ns]"), np.array(moments, "M8[ns]"))


def test_offsets_follow_a_clock_change(tmp_path):
    texts = table("2024-03-08 09:30:00-05:00", "2024-03-11 09:30:00-04:00")
    typed = pd.DataFrame(
        {"price": 1.5}, pd.to_datetime(["2024-03-08 09:30", "2024-03-11 09:30"]).tz_localize("America/New_York")
    )
    named = table("2024-03-08 09:30", "2024-03-11 09:30", header="Time (ET)")
    column = table("2024-03-08 09:30\tEST", "2024-03-11 09:30\tEDT", header="time\ttimezone")
    for rows in (read(tmp_path, texts), read_frame(typed), read(tmp_path, named), read(tmp_path, column)):
        assert clocks(rows) == ["2024-03-08 09:30", "2024-03-11 09:30"]
        assert list(rows.utc_offset) == [-5 * 3600, -4 * 3600]


def test_noon_and_midnight(tmp_path):
    rows = read(tmp_path, table("1/16/2024 12:05 AM", "1/16/2024 12:05 PM", "1/16/2024 24:00", "1/18/2024"))
    assert clocks(rows) == ["2024-01-16 00:05", "2024-01-16 12:05", "2024-01-17 00:00", "2024-01-18 00:00"]


def test_an_ambiguous_date_needs_the_option(tmp_path):
    content = table("01/02/2024 09:30", "01/02/2024 09:35")
    with pytest.raises(DataError, match=r"line 2: '01/02/2024' may be 1 February 2024 or 2 January 2024.*--date-order"):
        read(tmp_path, content)
    assert clocks(read(tmp_path, content, date_order="dmy"))[0] == "2024-02-01 09:30"
    assert clocks(read(tmp_path, content, date_order="mdy"))[0] == "2024-01-02 09:30"
    assert clocks(read(tmp_path, content, "ABC_2024-02-01.csv"))[0] == "2024-02-01 09:30"


def test_a_late_date_settles_the_order_for_every_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_PRICES", 4)
    stamps = [f"{day:02}/02/2024 09:3{minute}" for day in range(1, 14) for minute in (0, 1)]
    parts = batches(write(tmp_path, table(*stamps)))
    assert len(parts) > 3
    assert {clock[:7] for rows in parts for clock in clocks(rows)} == {"2024-02"}


def test_two_digit_years(tmp_path):
    assert clocks(read(tmp_path, table("15/01/24 09:30", "16/01/24 09:30")))[0] == "2024-01-15 09:30"
    assert clocks(read(tmp_path, table("24/01/15 09:30", "24/01/16 09:30")))[0] == "2024-01-15 09:30"
    with pytest.raises(DataError, match="--date-order dmy or --date-order ymd"):
        read(tmp_path, table("15/01/24 09:30"))


def test_seconds_after_midnight_need_their_unit(tmp_path):
    content = table("20240116\t34200.5", "20240116\t34201", header="date\ttime")
    with pytest.raises(DataError, match="--time-unit"):
        read(tmp_path, content)
    assert clocks(read(tmp_path, content, time_unit="s")) == ["2024-01-16 09:30:00.5", "2024-01-16 09:30:01"]


def test_an_ambiguous_zone_needs_the_option(tmp_path):
    with pytest.raises(DataError, match=r"line 2: '2024-01-16 09:30 CST'.*--stamp-zone"):
        read(tmp_path, table("2024-01-16 09:30 CST"))
    assert clocks(read(tmp_path, table("2024-01-16 09:30 CST"), stamp_zone="Asia/Shanghai")) == ["2024-01-16 09:30"]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["2024-01-16 09:30:00Z", "2024-01-16 09:31:00"], "line 3: .* has no zone"),
        (["1705417500", "1705417560", "17054175"], "line 4"),
        (["1.70542E+12", "1.70542E+12"], "1.70542E"),
        (["2024-02-28 09:30", "2024-02-30 09:30"], "line 3"),
        (["09:30", "09:31"], "no date"),
        (["2024-01-16", "2024-01-17"], "daily data"),
        (["2024-01-16 00:00:00-05:00"], "daily data"),
        ([f"2024-01-{day} 16:00" for day in (11, 12, 16, 17, 18, 19)], "daily data"),
        (["2024-01-16 09:30", "", "", ""], "blank stamp"),
    ],
)
def test_stamps_that_cannot_be_used(tmp_path, stamps, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, table(*stamps))


def test_the_date_may_be_in_the_path(tmp_path):
    rows = read(tmp_path, table("09:30", "09:31"), "date=2024-01-16/ABC.csv")
    assert clocks(rows) == ["2024-01-16 09:30", "2024-01-16 09:31"]


def test_a_newest_first_file_is_reversed_with_its_ties(tmp_path):
    rows = read(tmp_path, "time,price\n2024-01-16 09:31,3\n2024-01-16 09:30,2\n2024-01-16 09:30,1\n")
    assert list(rows.price) == [1, 2, 3]
