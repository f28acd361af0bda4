import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from svito_dist.errors import DataError
from svito_dist.prices.weights import read_weights

KNOWN = ["AAA", "BBB", "T", "SYM", "600000", "000001", "=A1"]
BOOK = {"AAA": 1.25, "BBB": -0.25}
DAYS = np.array(["2024-01-02", "2024-01-15"], dtype="M8[D]")


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return read_weights(tmp_path / "book.csv", KNOWN, **keywords)

    return read


@pytest.mark.parametrize(
    ("text", "book_value"),
    [
        ("asset,weight\nAAA,1.25\nBBB,-0.25\n", None),
        ("BBB,-0.25\nAAA,1.25\n", None),
        ("AAA,125%\nBBB,-25%\n", None),
        ("weight;ticker\n125,0 %;AAA\n(25,0 %);BBB\n0;T\n", 5e6),
        ("Ticker,Name,Shares,Price,Market Value,Weight (%)\nAAA,A Inc,5,50,250,125\nBBB,B Inc,-1,50,-50,-25\n", None),
        ("Name,Ticker,Market Value,Weight\nA Inc,AAA,250,0.83\nB Inc,BBB,-50,0.17\n", 200),
        ('symbol,value\nAAA,"$2,500.00"\nBBB,"($500.00)"\n', 2000),
        ("symbol,Beta %,% of NAV\nAAA,90,125\nBBB,110,-25\n", None),
        ("symbol,position\nAAA,1250000000\nBBB,-250000000\n", 1e9),
        ("asset,side,weight\nAAA,Long,1.25\nBBB,Short,0.25\n", None),
        ("asset,weight\nAAA,1.25\nBBB,-0.25\nCash,0.1\nTotal,1.1\n", None),
        (",0\nAAA,1.25\nBBB,-0.25\n", None),
        (",asset,mine\n0,AAA,1.25\n1,BBB,-0.25\n", None),
        ("AAA,BBB\n1.25,-0.25\n", None),
        ("asset,weight,day\nAAA,1.25,2024-01-02\nBBB,-0.25,2024-01-02\nT,0.0,2024-01-02\n", None),
    ],
)
def test_one_book_however_it_is_written(read, text, book_value):
    weights = read(text, book_value=book_value)
    assert weights.latest == pytest.approx(BOOK)
    assert len(weights.dates) == 1


def test_names_are_kept_as_written_less_our_own_apostrophe(read):
    assert read("000001,0.5\n600000,0.25\n").latest == {"000001": 0.5, "600000": 0.25}
    assert read("asset,weight\n'=A1,0.5\nzzz,0.5\n").latest == {"=A1": 0.5, "zzz": 0.5}


@pytest.mark.parametrize(
    "source",
    [
        BOOK,
        {"AAA": "125%", "BBB": "-25%"},
        pd.Series(BOOK),
        pd.Series(BOOK).to_frame(),
        pd.DataFrame({"ticker": list(BOOK), "weight": list(BOOK.values())}),
        xr.DataArray(list(BOOK.values()), {"asset_i": list(BOOK)}),
    ],
)
def test_a_book_in_memory(source, caplog):
    with caplog.at_level(logging.INFO, "svito_dist"):
        assert read_weights(source, KNOWN).latest == BOOK
    assert "2 held, net 100.0%, gross 150.0%" in caplog.text


WIDE = pd.DataFrame({"SYM": [0.5, np.nan], "T": [0.5, 1.0]}, pd.DatetimeIndex(DAYS))


@pytest.mark.parametrize(
    "source",
    [
        "date,T,SYM\n2024-01-15,1,\n2024-01-02,0.5,0.5\n",
        "date,ticker,weight\n15/01/2024,T,100%\n02/01/2024,T,50%\n02/01/2024,SYM,50%\n",
        "20240102,SYM,0.5\n20240102,T,0.5\n20240115,T,1\n",
        WIDE,
        WIDE.stack().dropna(),
        {"2024-01-02": {"SYM": 0.5, "T": 0.5}, "2024-01-15": {"T": 1}},
        xr.DataArray(WIDE, dims=("day", "asset")).T,
    ],
)
def test_dated_weights(read, source):
    weights = read(source) if isinstance(source, str) else read_weights(source, KNOWN)
    assert (weights.assets, weights.values.tolist()) == (("SYM", "T"), [[0.5, 0.5], [0.0, 1.0]])
    assert (weights.dates == DAYS).all()


@pytest.mark.parametrize(
    ("text", "book_value", "message"),
    [
        ("asset,weight\nAAA,60\nBBB,40\n", None, "100 net and 100 gross.*--book-value"),
        ("asset,value\nAAA,5000\nBBB,-5000\n", None, "0 net and 10,000 gross"),
        ("asset,value\nAAA,$0.50\nBBB,$0.50\n", None, "holds money"),
        ("asset,weight\nAAA,0.6\nBBB,0.4\n", 1e6, "leave the flag out"),
        ("asset,weight %\nAAA,0.6\nBBB,0.4\n", None, "title says percent"),
        ("asset,weight\nAAA,60%\nBBB,0.4\n", None, "line 3: '0.4' is not written in the unit of '60%'"),
        ("asset,value\nAAA,$60\nBBB,€40\n", 100, "line 3"),
        ("asset,Market Value,Day %,Gain %\nAAA,6000,60,70\nBBB,4000,40,30\n", None, "10,000 net.*--book-value"),
        ("asset,shares\nAAA,1\nBBB,1\n", None, "numbers of shares"),
        ("asset,old weight,new weight\nAAA,1,0\nBBB,0,1\n", None, "cannot tell"),
        ("asset,weight\nAAA,0.5\nAAA,0.5\n", None, "line 3: 'AAA' is listed twice"),
        ("asset,weight\nAAA,0.5\nBBB,\n", None, "line 3: 'BBB' has no weight"),
        ("asset,weight\nAAA,0.5\nBBB,half\n", None, "line 3"),
        ("asset,weight\nAAA,0.5\nBBB,inf\n", None, "line 3"),
        ("asset,side,weight\nAAA,long,-0.5\nBBB,short,0.5\n", None, "line 2: cannot tell whether"),
        ("date,asset,weight\n2024-01-02,AAA,1\n2024-01-03,T,1\n,BBB,1\n", None, "line 4: 'BBB' has no date"),
        ("asset,weight\nAAA,0\n", None, "no position"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, book_value, message):
    with pytest.raises(DataError, match=message):
        read(text, book_value=book_value)


def test_a_leveraged_book_is_taken_if_it_is_fully_invested_or_its_value_is_given(read):
    assert read("AAA,7\nBBB,-6\n").latest == {"AAA": 7, "BBB": -6}
    assert read("AAA,7\nBBB,6\n", book_value=1).latest == {"AAA": 7, "BBB": 6}


def beside(title, long, short, amount="0.25"):
    return f"asset,{title},weight\nAAA,{long},1.25\nBBB,{short},{amount}\n"


@pytest.mark.parametrize(
    "text",
    [
        beside("Buy/Sell", "Buy", "Sell"),
        beside("side", "1", "-1"),
        beside("PositionSide", "1.0", "-1.0"),
        beside("side", "Long", "Sell Short"),
        beside("Long/Short", "Long", "Short Sale"),
        beside("LS", "L", "S"),
        beside("sign", "+", "-"),
        beside("is_short", "False", "True"),
        beside("Short?", "", "x"),
        beside("isLong", "1", "0"),
        beside("book", "Long Equity", "Short Equity"),
        beside("type", "L", "S"),
        beside("Quantity", "100", "-200"),
        beside("Qty", "100", "200-"),
        beside("Market Value ($)", "$125", "($25)"),
        beside("Quantity", "100", "200", "-0.25"),
        beside("side", "Lang", "Kurz", "-0.25"),
        beside("Action", "Sell", "Buy", "-0.25"),
        beside("side", "Long", "Short") + "Cash,,0.1\nTotal,,1.6\n",
        "asset,weight\nAAA,1.25\nBBB,-0.25\nCash & Cash Investments,0\nAccount Total,--\n",
    ],
)
def test_a_short_however_it_is_marked(read, text):
    weights = read(text)
    assert (weights.latest, weights.warnings) == (BOOK, ())


@pytest.mark.parametrize(
    "column",
    [
        ("Rating", "Buy", "Sell"),
        ("Holding Period", "Long", "Short"),
        ("Name", "Apple", "ProShares Short QQQ"),
        ("Type", "Equity", "Short-Term Bond"),
        ("Short Interest", "1", "0"),
        ("Bought", "12.5", "40"),
        ("Shares Change", "5", "-5"),
        ("side", "Long", "-"),
        ("currency", "USD", "JPY"),
        ("Purchase Date", "2024-01-02", "2024-01-15"),
        ("Price Date", "2024-01-02", "2024-01-15"),
        ("Maturity", "", "2031-01-15"),
        ("Expiry", "01/02/2031", "03/04/2031"),
    ],
)
def test_other_columns_change_nothing(read, column):
    weights = read(beside(*column))
    assert (weights.latest, weights.warnings) == ({"AAA": 1.25, "BBB": 0.25}, ())
    assert np.isnat(weights.dates).all()


@pytest.mark.parametrize(
    "text",
    [
        "Purchase Date,asset,weight,As of\n2020-01-02,AAA,0.2,2024-01-02\n2021-01-04,AAA,0.3,2024-01-15\n",
        "trade_date,asset,weight\n20240102,AAA,1\n20240115,BBB,1\n",
        "Price Date,asset,weight\n2024-01-02,AAA,0.8\n2024-01-15,AAA,0.7\n",
        "date,asset,weight\n2024-01-02,AAA,0.2\n2024-01-02,Cash,0.8\n2024-01-15,BBB,0.3\n2024-01-15,Cash,0.7\n",
    ],
)
def test_dates_that_are_books(read, text):
    weights = read(text)
    assert (weights.dates.tolist(), weights.warnings) == (DAYS.tolist(), ())


@pytest.mark.parametrize(
    ("text", "book_value"),
    [
        ("Symbol,Quantity,Market Value\nAAA,1,125\nBBB,-2,25\n", 100),
        ("asset,currency,Market Value (USD)\nAAA,USD,1250\nBBB,EUR,-250\n", 1000),
        ("asset,currency,base value\nAAA,USD,1250\nBBB,EUR,-250\n", 1000),
        ("asset,currency,value\nAAA,USD,€1250\nBBB,EUR,-€250\n", 1000),
        ("asset,currency,value,weight\nAAA,USD,1250,125%\nBBB,EUR,-250,-25%\n", 1000),
        ("asset,Currency,Market Currency,value\nAAA,USD,USD,1250\nBBB,USD,EUR,-250\n", 1000),
        ("asset,currency,value\nAAA,EUR,1250\nBBB,eur,-250\nCash,USD,5\n", 1000),
        ("asset,currency,weight\nAAA,USD,125\nBBB,EUR,-25\n", 100),
        ("asset,Market Value ($000)\nAAA,1250\nBBB,-250\n", 1000),
    ],
)
def test_money_in_one_unit(read, text, book_value):
    weights = read(text, book_value=book_value)
    assert (weights.latest, weights.warnings) == (BOOK, ())


@pytest.mark.parametrize(
    ("text", "book_value", "message"),
    [
        (beside("side", "Long", "Hedge"), None, "line 3: cannot tell whether 'Hedge' in 'side'"),
        (beside("side", "1", "2"), None, "line 3: .*'2' in 'side'"),
        (beside("side", "Buy", "Sell to Close"), None, "line 3"),
        (beside("is_short", "no", "maybe"), None, "line 3"),
        (beside("Action", "Buy", "Sell"), None, "line 3: .*Call the column 'side'"),
        (beside("x", "1", "-1"), None, "line 3: .*Call the column 'side'"),
        (beside("Quantity", "-1", "2", "-0.25"), None, "line 2: .*Make them agree"),
        ("asset,side,qty,weight\nAAA,Long,-1,1\nBBB,Long,1,1\n", None, "line 2: .*Make them agree"),
        ("asset,weight\nAAA,1\nShort positions,\nBBB,0.2\n", None, "line 3: 'Short positions' is a heading"),
        (beside("Date", "2024-01-02", "2024-01-15"), None, "'Date' divides the rows into 2 books"),
        ("asset,Trade Date,weight\nAAA,2024-01-02,0.4\nAAA,2024-01-15,0.5\n", None, "'Trade Date' divides"),
        ("asset,Purchase Date,weight\nAAA,2024-01-02,0.4\nAAA,2024-01-15,0.5\n", None, "line 3: .*listed twice"),
        ("asset,currency,value\nAAA,USD,600\nBBB,JPY,400\n", 1000, "'currency' has .*JPY.*one currency"),
        ("AAA,CAD,600\nBBB,SEK,400\n", 1000, "column 2 has"),
        ("symbol,position\nAAA,100\nBBB,50\n", 1e5, "'position' come to 0.15% .* numbers of shares"),
        ("asset,Market Value ($000)\nAAA,600\nBBB,400\n", 1e6, "--book-value in that unit"),
        ("asset,MV (USDm)\nAAA,1.5\nBBB,1\n", None, "--book-value in that unit"),
        ("asset,weight\nAAA,0.5\nBBB,0.2-\n", None, r"line 3: '0.2-' is not a number[^.]*\. Write each"),
        ("asset,weight\nAAA,inf\n", None, r"line 2: 'inf' is not a number\. Write each"),
        ('asset,value\nAAA,"1,250"\nBBB,"2,500"\n', 5000, r"line 2: .* settles it\. Write each"),
        ("asset,weight\nAAA,1\nTotal Stock Market,\n", None, "line 3: .*has no weight"),
    ],
)
def test_a_doubtful_side_date_or_unit_is_refused(read, text, book_value, message):
    with pytest.raises(DataError, match=message):
        read(text, book_value=book_value)


@pytest.mark.parametrize(
    ("text", "book_value", "message"),
    [
        (beside("Strategy", "Core", "Short overlay"), None, "line 3: 'Short overlay' in 'Strategy' may mean a short"),
        (beside("Exposure", "5", "-1"), None, "line 3: '-1' in 'Exposure' may mean a short"),
        ("date,asset,weight\n2024-01-02,AAA,0.8\n2024-01-15,BBB,0.7\n", None, "parts of one"),
        ("date,asset,weight\n2024-01-02,AAA,0.5\n2024-01-02,T,0.5\n2024-01-15,T,0.6\n", None, "2024-01-15 lacks"),
        ("asset,currency,value\nAAA,USD,$600\nBBB,CAD,$400\n", 1000, "the same dollar"),
        ("symbol,position\nAAA,10000\nBBB,5000\n", 1e5, "numbers of shares"),
        ("asset,value\nAAA,600\nBBB,400\n", 1e6, "0.1% of the book"),
        ("asset,value\nAAA,600000\nBBB,400000\n", 1000, "same unit as --book-value"),
    ],
)
def test_what_is_unlikely_is_read_with_a_warning(read, text, book_value, message):
    [warning] = read(text, book_value=book_value).warnings
    assert message in warning
