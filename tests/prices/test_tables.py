"""Sectors, membership and other small tables."""

import numpy as np
import pandas as pd
import pytest

from svito_dist.config.reading import ReadOptions, TextOptions
from svito_dist.errors import DataError
from svito_dist.prices.membership import read_membership
from svito_dist.prices.sectors import read_sectors
from svito_dist.prices.vocabulary import read_table
from tests.prices.reading_cases import write

SECTORS = {"NA": "Banks", "000001": "Banks", "LOW": "Santé, autre"}
ROWS = 'NA,Banks\n000001,Banks\nLOW,"Santé, autre"\n'


@pytest.mark.parametrize(
    "content",
    [
        "asset,sector\n" + ROWS,
        ROWS,
        ("My sectors\n\nTicker,GICS Sector\n" + ROWS + "XYZ,\nNA,banks \n").encode("utf-16"),
        "Branche;Kürzel\nBanks;NA\nBanks;000001\nSanté, autre;LOW\n".encode("cp1252"),
        ("代码,行业\n" + ROWS).encode("gbk"),
        "Name\tIndustry\tSymbol\tSector\nA\tx\tNA\tBanks\nB\ty\t000001\tBanks\nC\tz\tLOW\tSanté, autre\n",
    ],
    ids=range(6),
)
def test_sectors(tmp_path, content):
    assert read_sectors(write(tmp_path, content)) == SECTORS


def test_a_sector_that_is_also_a_column_name_makes_no_header(tmp_path):
    sectors = {"A": "Stock", "SPY": "Index", "LOW": "Value", "EUR": "Currency"}
    assert read_sectors(write(tmp_path, "".join(f"{asset},{sector}\n" for asset, sector in sectors.items()))) == sectors


def test_sectors_from_parquet(tmp_path):
    pd.Series(SECTORS, name="sector").rename_axis("asset").to_frame().to_parquet(tmp_path / "s.parquet")
    assert read_sectors(tmp_path / "s.parquet") == SECTORS


def test_unclear_sectors_are_refused(tmp_path):
    with pytest.raises(DataError, match="line 5: 'NA' is in 'Oil' here and in 'Banks' above"):
        read_sectors(write(tmp_path, "asset,sector\n" + ROWS + "NA,Oil\n"))
    path = write(tmp_path, "ticker,level1,level2\nA,x,y\n")
    with pytest.raises(DataError, match="--sector-columns"):
        read_sectors(path)
    assert read_sectors(path, ReadOptions(sector_columns="ticker,level2")) == {"A": "y"}


@pytest.mark.parametrize(
    "content",
    [
        "asset,from,to\nNA,,2024-01-15\nNA,2024-01-17,\nB,2024-01-16,2024-01-16\nGONE,,\n",
        "NA,,20240115\nNA,20240117,99991231\nB,20240116,20240116\n",
        "End Date;Ticker;Start Date\n15/01/2024;NA;02/01/2020\npresent;NA;17/01/2024\n16/01/2024;B;16/01/2024\n",
    ],
    ids=range(3),
)
def test_membership_includes_both_ends(tmp_path, content):
    days = np.arange("2024-01-15", "2024-01-19", dtype="M8[D]")
    mask = read_membership(write(tmp_path, content)).mask(days, ["B", "NA", "OTHER"])
    assert mask.T.tolist() == [[0, 1, 0, 0], [1, 0, 1, 1], [0, 0, 0, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("asset,from,to\nA,2024-01-16,\nB,2024-01-16,2023-01-16\n", "line 3: the spell of 'B' ends"),
        ("asset,from,to\nA,2024-01-16,\nB,2024-01-16,soon\n", "line 3: 'soon' is not a date"),
        ("asset,from,to\nA,01/02/2024,\n", "line 2: .*--date-order"),
        ("asset,date\nA,2024-01-16\n", "Name the columns"),
    ],
)
def test_unclear_membership_is_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read_membership(write(tmp_path, content))


def test_a_table_of_dates_and_numbers(tmp_path):
    path = write(tmp_path, "Covariances\nTag;A_A;A_B;\n01/02/2024;1,5;-2,5e-3;\n\n02/02/2024;NA;0,25;\n")
    table = read_table(path, TextOptions(date_order="dmy"))
    assert (table.header, table.lines) == (("Tag", "A_A", "A_B"), [3, 5])
    assert [table.holds_dates(0), table.holds_dates(1), table.holds_numbers(0), table.holds_numbers(1)] == [1, 0, 0, 1]
    assert table.dates(0).astype(str).tolist() == ["2024-02-01", "2024-02-02"]
    np.testing.assert_array_equal(table.numbers([1, 2]), [[1.5, -0.0025], [np.nan, 0.25]])


def test_a_table_of_bare_numbers(tmp_path):
    table = read_table(write(tmp_path, " 1.5e-04  -2.0e-05\n 2.5e-04   oops\n"))
    assert table.header is None
    assert table.numbers([0]).tolist() == [[1.5e-4], [2.5e-4]]
    with pytest.raises(DataError, match="line 2: 'oops' is not a number"):
        table.numbers([0, 1])


def test_a_spreadsheet_error_does_not_start_a_comment(tmp_path):
    table = read_table(write(tmp_path, "#VALUE!,1.5\n# a remark\n#DIV/0!,2.5\n0.5,3.5\n"))
    np.testing.assert_array_equal(table.numbers([0, 1]), [[np.nan, 1.5], [np.nan, 2.5], [0.5, 3.5]])
