"""Prices, sectors, membership and names given as Python objects."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from svito_dist.errors import DataError
from svito_dist.prices.membership import read_membership
from svito_dist.prices.names import near_matches, read_names, unmatched_message
from svito_dist.prices.reading import read_frame
from svito_dist.prices.sectors import read_sectors, sectors_digest
from tests.prices.layouts.test_columns import expected, melted, walks
from tests.prices.reading_cases import triples, write

SECTORS = {"NA": "Banks", "000001": "Banks", "LOW": "Retail"}
SECTOR_TABLE = pd.DataFrame({"ticker": list(SECTORS), "name": "x", "sector": list(SECTORS.values())})
DAYS = np.arange("2024-01-14", "2024-01-20", dtype="M8[D]")
SPELLS = [("A", "2024-01-15", "2024-01-15"), ("A", "2024-01-18", None), ("B", "2024-01-16", "2024-01-17")]
SPELL_TABLE = pd.DataFrame(SPELLS, columns=["asset", "from", "to"])
FLAGS = pd.DataFrame({"A": [1, 0, 1], "B": [0, 1, 0]}, pd.to_datetime(["2024-01-15", "2024-01-16", "2024-01-18"]))


def test_arrow_prices():
    wide = walks("A", "NA")
    views = pa.table(melted(wide)).cast(
        pa.schema({"time": pa.timestamp("us"), "symbol": pa.string_view(), "price": pa.float64()})
    )
    for table in (pa.table(wide.rename_axis(None)), pa.concat_tables([views[:7], views[7:]]), views.to_batches()[0]):
        assert triples(read_frame(table)) == expected(wide)


def test_polars_everywhere():
    pl = pytest.importorskip("polars")
    wide = walks("A", "NA")
    long = pl.from_pandas(melted(wide))
    for frame in (pl.from_pandas(wide.reset_index()), long, long.lazy(), long.cast({"symbol": pl.Categorical})):
        assert triples(read_frame(frame)) == expected(wide)
    assert read_sectors(pl.from_pandas(SECTOR_TABLE)) == SECTORS
    for frame in (SPELL_TABLE, FLAGS.astype(bool).reset_index()):
        assert read_membership(pl.from_pandas(frame)).digest == read_membership(SPELLS).digest
    assert read_names(pl.Series(["A", "B"])) == read_membership(pl.Series(["A", "B"])).assets == ("A", "B")


@pytest.mark.parametrize(
    "source",
    [
        SECTORS | {"XYZ": None},
        {"Retail": ["LOW"], "Banks": ("NA", "000001")},
        pd.Series(SECTORS, dtype="category"),
        SECTOR_TABLE,
        SECTOR_TABLE.iloc[[2, 0, 1]],
        SECTOR_TABLE.set_index("ticker").rename_axis(None),
        pa.table(SECTOR_TABLE),
        SECTOR_TABLE.to_dict("list"),
    ],
    ids=range(8),
)
def test_sectors_in_any_form(source):
    assert read_sectors(source) == SECTORS
    assert sectors_digest(read_sectors(source)) == sectors_digest(SECTORS) != sectors_digest(SECTORS | {"NA": "Oil"})


@pytest.mark.parametrize(
    "source",
    [
        SPELLS[::-1],
        SPELL_TABLE,
        SPELL_TABLE.astype({"from": "M8[ns]", "to": "M8[ns]"}).set_index("asset").rename_axis(None),
        {"A": [SPELLS[0][1:], (date(2024, 1, 18), pd.NaT)], "B": (pd.Timestamp("2024-01-16"), DAYS[3]), "C": False},
        pd.Series({"A": [SPELLS[0][1:], SPELLS[1][1:]], "B": [("2024-01-16", "2024-01-16"), ("2024-01-17",) * 2]}),
        {"2024-01-15": ["A"], "2024-01-16": {"B"}, "2024-01-18": ["A"]},
        FLAGS[::-1],
        FLAGS.astype(bool).T,
        FLAGS.astype(bool).stack(),
        FLAGS.astype(bool).tz_localize("Asia/Tokyo").reset_index(),
        FLAGS.to_csv(),
        SPELL_TABLE.to_dict("list"),
    ],
    ids=range(12),
)
def test_membership_in_any_form(tmp_path, source):
    found = read_membership(write(tmp_path, source) if isinstance(source, str) else source)
    assert found.mask(DAYS, ["A", "B", "C"]).T.tolist() == [[0, 1, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0], [0] * 6]
    assert found.digest == read_membership(SPELLS).digest != read_membership(SPELLS[1:]).digest


@pytest.mark.parametrize(
    "source", [["A"], {"A"}, pd.Index(["A"]), pd.Series(["A"]), pd.Series({"A": True, "B": False}), {"A": None}]
)
def test_plain_names_are_always_members(source):
    assert read_membership(source).mask(DAYS, ["A", "B"]).T.tolist() == [[1] * 6, [0] * 6]


@pytest.mark.parametrize(
    ("read", "source", "message"),
    [
        (read_membership, {"A": ("2024-01-16", "soon")}, "row 1: 'soon' is not a date"),
        (read_membership, {"A": list(range(10**5))}, "not an asset with a first and a last day"),
        (read_membership, 7, "not a int"),
        (read_membership, pd.DataFrame(np.full((3, 900), 0.5)), "Name the columns"),
        (read_sectors, ["Banks"] * 10**5, "not a list"),
        (read_sectors, {"Oil": ["A"], "x" * 10**6: ["A"]}, "row 2: 'A' is in 'xxx"),
    ],
    ids=range(6),
)
def test_what_is_unclear_is_refused_briefly(read, source, message):
    with pytest.raises(DataError, match=message) as caught:
        read(source)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    "content",
    ["NA\n007\nBRK B\n", "Ticker\r\nNA\r\n007\r\n\r\nBRK B", "NA, 007, BRK B", "sector;symbol\nx;NA\nx;007\ny;BRK B\n"],
)
def test_names_from_a_file(tmp_path, content):
    path, known = write(tmp_path, content), ("NA", "007", "BRK B")
    assert read_names(path, known) == read_names([str(path), "NA"], known) == known


def test_names_as_given():
    assert read_names("A, B,A") == read_names(["A", "B"]) == read_names(np.array(["A,B"])) == ("A", "B")
    assert read_names(["Apple, Inc.", 7203], ["Apple, Inc."]) == ("Apple, Inc.", "7203")
    with pytest.raises(DataError, match="does not exist"):
        read_names("names.txt")


def test_names_that_match_no_asset_come_with_what_was_meant(caplog):
    assets = ["AAPL", "BRK.B", "BRK.A", "000001.SZ", "MSFT"]
    meant = {"aapl": "AAPL", "BRK-A": "BRK.A", "1": "000001.SZ", "MSFT US Equity": "MSFT", "KO": None}
    assert near_matches([*meant, "AAPL"], assets) == meant
    assert unmatched_message(assets, assets, "the weights") is None
    read_membership({"MSTF": None, "AAPL": None, "GONE": (None, "2020-01-01")}).mask(DAYS, assets)
    assert "1 of 2 matches no asset: 'MSTF' (did you mean 'MSFT'?)." in caplog.text
