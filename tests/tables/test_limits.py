"""Huge lines are refused, by every reader, in a short message. And the quick ways agree with the general ones."""

import gzip

import numpy as np
import pandas as pd
import pytest

from svito_dist.config.reading import TextOptions
from svito_dist.cube.importing.columns import read_numbers
from svito_dist.errors import DataError
from svito_dist.prices.membership import read_membership
from svito_dist.prices.names import read_names
from svito_dist.prices.sectors import read_sectors
from svito_dist.tables import delimited, timestamps
from svito_dist.tables.decoding import read_text
from tests.prices.reading_cases import batches, read, write

READERS = [batches, read_sectors, read_membership, read_names, lambda path: read_numbers(str(path), TextOptions())]
HEADER = "time,symbol,price\n"


@pytest.mark.parametrize("reader", READERS)
def test_a_line_is_not_read_to_its_end(tmp_path, monkeypatch, reader):
    monkeypatch.setattr(delimited, "MAX_LINE_BYTES", 1 << 20)
    # Reading on would meet the damage instead.
    path = write(tmp_path, gzip.compress(b"1.5," * (4 << 20), 1)[:-20], "ABC.csv.gz")
    with pytest.raises(DataError, match=r"ABC\.csv\.gz, line 1: a line is over 1 MB long"):
        reader(path)


def test_a_text_file_has_a_limit(tmp_path):
    with pytest.raises(DataError, match="over 4 MB"):
        read_text(write(tmp_path, "x" * (5 << 20)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1.5," * 200_000, "line 1: a line has over 100,000 cells"),
        ("x" * 500_000, "line 1: a cell has over"),
        (HEADER + '2024-01-16 09:30,"' + "A," * 90_000 + '",2.5\n', "line 2: a quote"),
        (HEADER + "2024-01-16 09:30," + "A" * 9000 + ",2.5\n", "over 200 characters"),
        (HEADER + "2024-01-16 09:30,A,2.5\n" * 99 + "2024-01-16 09:31,A," + "1x" * 250_000 + "\n", "line 101"),
    ],
    ids=range(5),
)
def test_a_huge_value_is_refused_in_few_words(tmp_path, content, message):
    with pytest.raises(DataError, match=message) as caught:
        read(tmp_path, content)
    assert len(str(caught.value).replace(str(tmp_path), "")) < 300


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %H:%M", "%d.%m.%Y %I:%M %p", "epoch"])
@pytest.mark.parametrize("late", ["2.5", " 2.5 ", "$2.5", "inf", ""])
def test_the_quick_ways_agree_with_the_general(tmp_path, monkeypatch, form, late):
    monkeypatch.setattr(timestamps, "_MANY", 50)
    times = pd.date_range("2024-01-10", periods=120, freq="67min", unit="ms")
    stamps = times.asi8 if form == "epoch" else times.strftime(form)
    prices = [*(np.arange(119) / 16 + 1), late]
    content = pd.DataFrame({"time": stamps, "close": prices, "volume": np.arange(120)}).to_csv(index=False)
    quick = read(tmp_path, content)
    monkeypatch.setattr(delimited.CsvReader, "_plain_types", lambda *_: {})
    monkeypatch.setattr(timestamps, "_MANY", 10**9)
    np.testing.assert_equal(vars(quick), vars(read(tmp_path, content)))
    np.testing.assert_array_equal(quick.clock, times.as_unit("ns").asi8[: len(quick.clock)])


def test_a_very_wide_table_is_read_as_a_narrow_one_is(tmp_path, monkeypatch):
    path = write(tmp_path, 'Title\n\ndate,a,b\n2024-01-16, 1.5 ,"2,5"\n\n# remark\n2024-01-17,3\n')
    narrow = read_numbers(str(path), TextOptions())
    monkeypatch.setattr(delimited, "_MANY_COLUMNS", 2)
    assert read_numbers(str(path), TextOptions()) == narrow
    assert (narrow.rows, narrow.lines) == ([["2024-01-16", "1.5", "2,5"], ["2024-01-17", "3", ""]], [4, 7])
