import numpy as np
import pandas as pd
import pytest

from svito_dist.errors import DataError
from svito_dist.prices import reading
from svito_dist.prices.reading import read_frame
from tests.prices.reading_cases import batches, clocks, read, triples

TIMES = pd.date_range("2024-01-16 09:30", periods=30, freq="1min", name="time")


def walks(*names):
    steps = np.random.default_rng(0).normal(0, 0.001, (len(TIMES), len(names)))
    return pd.DataFrame((np.exp(steps.cumsum(axis=0)) * 50 * np.arange(1, len(names) + 1)).round(2), TIMES, names)


def melted(wide):
    return wide.reset_index().melt("time", var_name="symbol", value_name="price")


def expected(wide):
    return sorted((row.symbol, f"{row.time:%Y-%m-%d %H:%M}", row.price) for row in melted(wide).dropna().itertuples())


def bars():
    close = walks("close")["close"]
    opening = close.shift().fillna(50.0)
    high, low = np.maximum(opening, close) + 0.01, np.minimum(opening, close) - 0.01
    return pd.DataFrame({"open": opening, "high": high, "low": low, "close": close}).round(2)


def test_taq(tmp_path):
    rows = read(
        tmp_path,
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR\n"
        "20240116,9:30:02.246831104,N,BRK,B,@F I,10,360.5,00\n"
        "20240116,9:30:03.000000000,N,BRK,A,4 B,1,550000,00\n"
        "20240116,10:30:04.5,N,IBM,,,200,160.25,08\n",
    )
    assert (rows.assets, rows.kind) == (("BRK.B", "BRK.A", "IBM"), "trades")
    assert clocks(rows)[0] == "2024-01-16 09:30:02.246831104"
    assert (list(rows.irregular), list(rows.corrected)) == ([False, True, False], [False, False, True])
    assert list(rows.size) == [10, 1, 200]


@pytest.mark.parametrize(
    ("content", "kind", "opening", "stamp"),
    [
        ("SYMBOL,DATE,TIME,PRICE,SIZE,CORR,COND,EX\nABC,20240116,15:05:00,2.5,100,0,@,N", "trades", None, None),
        ("ticker,volume,open,close,high,low,window_start,transactions\n"
         "ABC,9,2,2.5,3,1,1705417500000000000,4", "bars", 2, "start"),
        ("symbol,timestamp,open,high,low,close,volume,trade_count,vwap\n"
         "ABC,2024-01-16 15:05:00+00:00,2,3,1,2.5,9,4,2.2", "bars", 2, None),
        ("v,vw,o,c,h,l,t,n\n9,2.2,2,2.5,3,1,1705417500000,4", "bars", 2, None),
        ("close_time,close\n2024-01-16 15:05,2.5", "bars", None, "end"),
        ("Datetime,Open,Close,Adj Close\n2024-01-16 15:05,2,2.5,1.25", "bars", 2, None),
        ("Datetime,Open,Adj Close\n2024-01-16 15:05,4,2.5", "bars", None, None),
        ("Time,Open,High,Low,Last,Volume\n01/16/2024 15:05,2,3,1,2.5,9", "bars", 2, None),
        ("timestamp,last_price,open,high,low,close\n2024-01-16 15:05,2.5,2,3,1,1.5", "trades", None, None),
        ("time,bid,ask\n2024-01-16 15:05,2,3\n2024-01-16 15:06,0,3", "trades", None, None),
        ("id,price,qty,time\n77,2.5,9,1705417500000", "trades", None, None),
        ("time,value\n2024-01-16 15:05,2.5", "prices", None, None),
        ("time,ABC\n2024-01-16 15:05,2.5", "prices", None, None),
        ("Datum;Uhrzeit;Eröffnung;Hoch;Tief;Schluss\n16.01.2024;15:05;2;3;1;2,5", "bars", 2, None),
        ("时间,开盘,收盘,最高,最低,成交量,最新价\n2024-01-16 15:05,2,2.5,3,1,9,2.2", "bars", 2, None),
        ("Дата;Время;Откр.;Макс.;Мин.;Цена\n16.01.2024;15:05;2;3;1;2,5", "bars", 2, None),
        ("2024-01-16 15:05,2.49,2.52,2.48,2.5,900", "bars", 2.49, None),
        ("20240116,1505,2.49,2.5,2.52,2.48", "bars", 2.49, None),
        ("1705417500000,2.5,300", "trades", None, None),
    ],
)  # fmt: skip
def test_vendor_layouts(tmp_path, content, kind, opening, stamp):
    rows = read(tmp_path, content + "\n")
    assert triples(rows) == [("ABC", "2024-01-16 15:05", 2.5)]
    assert (rows.kind, None if rows.open is None else rows.open[0], rows.stamp) == (kind, opening, stamp)


@pytest.mark.parametrize(
    "names",
    [
        ("LOW", "OPEN", "C", "DT", "T", "NA", "TRUE", "BRK.B"),
        ("000001", "600519"),
        ("aapl", "low", "c"),
        ("Apple", "Siemens AG"),
    ],
)
def test_long_and_wide_agree_in_every_format(tmp_path, names):
    wide = walks(*names)
    wide.iloc[:5, 0] = np.nan
    long = melted(wide)
    frames = [
        wide,
        wide.reset_index(),
        wide[::-1],
        long,
        long.astype({"symbol": "category"}),
        long.set_index(["symbol", "time"]),
    ]
    for frame in frames:
        frame.to_parquet(tmp_path / "prices.parquet", row_group_size=20)
        assert triples(read_frame(frame)) == expected(wide)
        assert triples(*batches(tmp_path / "prices.parquet")) == expected(wide)
        assert triples(read(tmp_path, frame.to_csv())) == expected(wide)


def test_a_parquet_file_comes_in_bounded_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "BATCH_PRICES", 25)
    wide = walks("A", "B", "C")
    for frame in (wide, melted(wide)):
        frame.to_parquet(tmp_path / "prices.parquet")
        parts = batches(tmp_path / "prices.parquet")
        assert max(len(rows.price) for rows in parts) <= 25
        assert triples(*parts) == expected(wide)


@pytest.mark.parametrize("tickers", [("AAPL",), ("AAPL", "LOW", "OPEN")])
@pytest.mark.parametrize("by_ticker", [False, True])
def test_yfinance_download(tmp_path, tickers, by_ticker):
    close = walks(*tickers).rename_axis("Datetime")
    fields = {"Close": close, "High": close + 2, "Low": close - 2, "Open": close - 1, "Volume": close * 0 + 900}
    frame = pd.concat(fields, axis=1, names=["Price", "Ticker"])
    frame = frame.swaplevel(axis=1).sort_index(axis=1) if by_ticker else frame
    frame.to_parquet(tmp_path / "download.parquet")
    flat = frame.set_axis(["_".join(pair) for pair in frame.columns], axis=1)
    for rows in (
        read_frame(frame),
        read(tmp_path, frame.to_csv()),
        *batches(tmp_path / "download.parquet"),
        read_frame(flat),
    ):
        assert triples(rows) == expected(walks(*tickers))
        np.testing.assert_allclose(rows.open, rows.price - 1)
        assert (rows.kind, rows.notes) == ("bars", ())


def test_frames_of_other_types(tmp_path):
    wide = walks("A", "B")
    long = melted(wide)
    split = long.assign(date=long.time.dt.date, time=long.time.dt.time)
    elapsed = long.assign(date=long.time.dt.normalize(), time=long.time - long.time.dt.normalize())
    stacked = pd.concat({name: wide[[name]].set_axis(["close"], axis=1) for name in wide})
    for frame in (
        split,
        elapsed,
        stacked,
        wide.to_period(),
        long.astype(str),
        wide.convert_dtypes(),
        wide.astype(object),
        wide.rename_axis(None).reset_index(),
        wide.rename_axis("Unnamed: 0").reset_index().astype(str),
        split.rename(columns={"time": "minute"}),
    ):
        assert triples(read_frame(frame)) == expected(wide)


def test_remarks_beside_a_wide_table_are_left_out_and_named(tmp_path):
    rows = read(tmp_path, walks("A", "B").assign(Remarks="feed 2").to_csv())
    assert rows.assets == ("A", "B")
    assert "'Remarks' left out" in rows.layout


@pytest.mark.parametrize(
    "frame",
    [
        bars().set_axis(["avaus", "ylin", "alin", "paatos"], axis=1),
        walks("kurssi"),
        walks("kurssi").assign(maara=np.resize([100, 5000, 20], 30)),
        melted(walks("A", "B")).set_index("time").set_axis(["paperi", "kurssi"], axis=1),
        bars().drop(columns="close"),
    ],
    ids=["bars", "one column", "price and volume", "long", "no close"],
)
def test_unknown_fields_are_not_taken_for_assets(tmp_path, frame):
    with pytest.raises(DataError, match="--price-column"):
        read(tmp_path, frame.to_csv())


def test_returns_are_not_taken_for_prices():
    with pytest.raises(DataError, match="often negative"):
        read_frame(walks("A", "B").pct_change())


@pytest.mark.parametrize("order", ["time", "paperi"])
@pytest.mark.parametrize("names", [("A", "B"), (17, 23)])
@pytest.mark.parametrize("extra", [{}, {"size": 100}])
def test_an_unknown_asset_column_is_not_overlooked(tmp_path, order, names, extra):
    wide = walks(*names)
    content = melted(wide).rename(columns={"symbol": "paperi"}).assign(**extra).sort_values(order).to_csv(index=False)
    with pytest.raises(DataError, match="--asset-column paperi"):
        read(tmp_path, content)
    assert triples(read(tmp_path, content, asset_column="paperi")) == expected(wide.rename(columns=str))


def test_an_unknown_column_of_one_asset_does_no_harm(tmp_path):
    assert read(tmp_path, bars().assign(feed=np.resize(["x", "y", "y"], 30)).to_csv()).assets == ("ABC",)


def test_columns_can_be_given(tmp_path):
    frame = bars().set_axis(["a", "b", "x", "d"], axis=1).rename_axis("aika")
    rows = read(tmp_path, frame.to_csv(), time_column="aika", price_column="D", open_column=2)
    np.testing.assert_array_equal([rows.open, rows.price], [frame.a, frame.d])
    with pytest.raises(DataError, match=r"Unknown column 'aiko'\. Did you mean 'aika'"):
        read(tmp_path, frame.to_csv(), time_column="aiko")
    assert read(tmp_path, frame.to_csv(), layout="wide").assets == ("a", "b", "x", "d")


def test_unclear_columns_without_a_header_need_names(tmp_path):
    content = "01/16/2024,15:05:01,2.5,2.4,2.6,100\n"
    with pytest.raises(DataError, match="--columns"):
        read(tmp_path, content)
    rows = read(tmp_path, content, columns="date,time,price,bid,ask,size")
    assert (list(rows.price), rows.kind) == ([2.5], "trades")


def test_ambiguous_or_missing_names_are_refused(tmp_path):
    with pytest.raises(DataError, match="two columns named 'A'"):
        read(tmp_path, walks("A", "A").to_csv())
    with pytest.raises(DataError, match="2 columns named 'close'"):
        read(tmp_path, walks("close", "close").to_csv())
    with pytest.raises(DataError, match="was the ticker NA"):
        read_frame(melted(walks("A", "NA")).replace("NA", None))


def test_conditions_in_another_code_drop_nothing(tmp_path):
    rows = read(tmp_path, 'time,price,conditions\n2024-01-16 09:30,2.5,"12,37"\n')
    assert rows.irregular is None
    assert "TAQ" in rows.notes[0]


def test_buys_and_sells_of_a_penny_stock_are_one_asset():
    buys = np.resize([True, True, False, True, False, False], 30)
    frame = pd.DataFrame({"price": 1.0 + 0.01 * buys + 0.01 * (np.arange(30) > 20), "size": 100}, TIMES)
    assert read_frame(frame.assign(aggressor=np.where(buys, "buy", "sell"))).assets == ("asset",)


def test_close_or_equal_prices_are_still_assets():
    frame = pd.DataFrame(100 + np.arange(4) / 10 + np.arange(30)[:, None] / 100, TIMES, ["A", "B", "C", "D"])
    assert read_frame(frame.assign(A2=frame.A, D2=frame.D)).assets == ("A", "B", "C", "D", "A2", "D2")


def test_a_numeric_ticker_without_a_header_is_not_a_price(tmp_path):
    with pytest.raises(DataError, match="--columns"):
        read(
            tmp_path,
            "".join(f"{row.time},{row.symbol},{row.price}\n" for row in melted(walks(7203, 6758)).itertuples()),
        )


def test_a_close_before_the_open_is_noticed_without_a_header(tmp_path):
    with pytest.raises(DataError, match="close before the open"):
        read(tmp_path, bars()[["close", "high", "low", "open"]].to_csv(header=False))
    np.testing.assert_array_equal(read(tmp_path, bars()[::-1].to_csv(header=False)).price, bars().close)


def test_tables_side_by_side_are_refused(tmp_path):
    with pytest.raises(DataError, match="column 3 holds other stamps"):
        read(tmp_path, "time,A,time,B\n2024-01-16 09:30,1.5,2024-01-16 09:35,2.5\n")


def test_tickers_named_like_time_columns(tmp_path):
    rows = read(tmp_path, "Date,Time,T,DT,DAY\n2024-01-16,09:30,1700,1055,60\n")
    assert (rows.assets, set(clocks(rows))) == (("T", "DT", "DAY"), {"2024-01-16 09:30"})


def test_am_and_pm_in_a_column_of_their_own(tmp_path):
    rows = read(tmp_path, "1/16/2024 11:30 AM 1.5\n1/16/2024 12:30 PM 1.6\n1/16/2024 1:30 PM 1.7\n")
    assert clocks(rows) == ["2024-01-16 11:30", "2024-01-16 12:30", "2024-01-16 13:30"]
    assert triples(read(tmp_path, "2024-01-16 09:30,PM,1.5\n")) == [("PM", "2024-01-16 09:30", 1.5)]


@pytest.mark.parametrize(
    "names",
    [
        ["1. open", "2. high", "3. low", "4. close"],
        ["OPEN", "HIGH", "LOW", "LAST_PRICE"],
        ["FirstTradePrice", "HighTradePrice", "LowTradePrice", "LastTradePrice"],
        ["StartPrice", "MaxPrice", "MinPrice", "EndPrice"],
    ],
)
def test_bars_under_other_names_are_bars_of_the_files_asset(tmp_path, names):
    rows = read(tmp_path, bars().set_axis(names, axis=1).to_csv())
    assert (rows.assets, rows.kind) == (("ABC",), "bars")
    np.testing.assert_array_equal([rows.open, rows.price], [bars().open, bars().close])


def test_an_open_for_each_asset_leaves_ticks_as_ticks_and_closing_quotes_are_bars():
    names = [f"S{number}" for number in range(20)]
    ticks = melted(walks(*names)).sort_values("time").rename(columns={"price": "last_price"})
    assert read_frame(ticks.assign(open=ticks.symbol.str[1:].astype(float) + 1)).kind == "trades"
    assert read_frame(bars()[["low", "high"]].set_axis(["BidClose", "AskClose"], axis=1)).kind == "bars"


@pytest.mark.parametrize("names", [("AAPL", "C", "H", "L", "O"), ("L", "O", "C", "H"), ("l", "o", "c", "h", "v", "p")])
def test_tickers_named_like_the_fields_of_a_bar(tmp_path, names):
    assert triples(read(tmp_path, walks(*names).to_csv())) == expected(walks(*names))
    rows = read(tmp_path, bars().set_axis(["O", "H", "L", "C"], axis=1).assign(RSI=50.5).to_csv())
    assert (rows.assets, rows.kind) == (("ABC",), "bars")


def test_an_asset_may_lack_a_field_in_a_table_by_field(tmp_path):
    rows = read(tmp_path, walks("A_open", "A_close", "B_close", "C_open", "MSFT").to_csv())
    assert rows.assets == ("A", "B")
    assert np.isnan(rows.open).tolist() == [False] * 30 + [True] * 30
    assert rows.notes[0].endswith(": C, MSFT.")


def test_tickers_are_no_bar_for_want_of_evidence(tmp_path):
    wide = walks("AAPL", "C", "H", "L", "O")
    for frame in (wide[:2], wide.assign(H=np.nan)):
        assert triples(read(tmp_path, frame.to_csv())) == expected(frame)


@pytest.mark.parametrize("names", [("AAPL", "MSFT", "PRC"), ("KO", "LAST"), ("BID", "ASK", "KO")])
def test_a_price_column_that_may_be_a_ticker_is_pointed_out(tmp_path, names):
    assert "--layout wide" in read(tmp_path, walks(*names).to_csv()).notes[0]
    assert read(tmp_path, walks(*names).to_csv(), layout="long").notes == ()
