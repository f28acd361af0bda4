"""Trades and quotes in each vendor's layout, with made-up values."""

import numpy as np
import pandas as pd
import pytest

from svito_dist.errors import DataError
from svito_dist.prices import reading
from svito_dist.prices.reading import read_frame
from tests.prices.reading_cases import batches, clocks, read, triples, write

NS = 1705417500000000000  # 2024-01-16 15:05 UTC
NO_PRICE, NO_TIME = 2**63 - 1, 2**64 - 1
DATABENTO = "ts_recv,ts_event,rtype,publisher_id,instrument_id"


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def usable(rows):
    dropped = sum(flags for flags in (rows.irregular, rows.corrected, np.zeros(len(rows.price))) if flags is not None)
    return pytest.approx(rows.price[dropped == 0].tolist())


TICKS = {
    "TAQ quotes": lines(
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,BID,BIDSIZ,ASK,ASKSIZ,QU_COND,QU_CANCEL",
        "20240116,15:05:00.0,N,ABC,,2.4,1,2.6,1,R,A",
        "20240116,15:05:01.0,N,ABC,,2.5,1,2.9,1,L,",
        "20240116,15:05:02.0,N,ABC,,2.5,1,2.9,1,R,B",
        "20240116,15:05:03.0,N,ABC,,0.01,1,2.9,1,R,",
        "20240116,15:05:04.0,N,ABC,,2.5,1,199999.99,1,R,",
        "20240116,15:05:05.0,N,ABC,,3.5,1,2.6,1,R,",
        "20240116,15:05:06.0,N,ABC,,,1,2.9,1,R,",
    ),
    "TAQ NBBO": lines(
        "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,BID,BIDSIZ,ASK,ASKSIZ,QU_COND,BEST_BID,BEST_BIDSIZ,BEST_ASK,BEST_ASKSIZ",
        "20240116,15:05:00.0,P,ABC,,2.4,1,2.9,1,R,2.4,1,2.6,1",
    ),
    "monthly TAQ quotes": "SYMBOL,DATE,TIME,BID,OFR,BIDSIZ,OFRSIZ,MODE,EX\nABC,20240116,15:05:00,2.4,2.6,1,1,12,N\n",
    "Polygon trades": lines(
        "ticker,conditions,correction,exchange,id,participant_timestamp,price,sequence_number,sip_timestamp,size,"
        "tape,trf_id,trf_timestamp",
        f"ABC,,0,11,7,{NS - 900},2.5,1,{NS},10,1,0,0",
        f"ABC,,8,11,8,{NS},2.9,2,{NS + 900},10,1,0,0",
    ),
    "Polygon quotes": lines(
        "ticker,ask_exchange,ask_price,ask_size,bid_exchange,bid_price,bid_size,conditions,indicators,"
        "participant_timestamp,sequence_number,sip_timestamp,tape,trf_timestamp",
        f"ABC,8,2.6,1,11,2.4,1,,,{NS - 900},1,{NS},1,0",
        f"ABC,8,0.0,0,11,2.4,1,,,{NS},2,{NS + 900},1,0",
    ),
    "Alpaca trades": lines(
        "symbol,timestamp,exchange,price,size,id,conditions,tape,update",
        "ABC,2024-01-16 15:05:00+00:00,V,2.5,9,1,\"['@', 'I']\",C,",
        "ABC,2024-01-16 15:05:01+00:00,V,2.9,9,2,\"['@', 'R']\",C,",
        "ABC,2024-01-16 15:05:02+00:00,V,2.9,9,3,['@'],C,canceled",
    ),
    "Alpaca quotes": lines(
        "symbol,timestamp,bid_price,bid_size,bid_exchange,ask_price,ask_size,ask_exchange,conditions,tape",
        "ABC,2024-01-16 15:05:00+00:00,2.4,1,V,2.6,2,V,['R'],C",
        "ABC,2024-01-16 15:05:01+00:00,2.4,1,V,2.9,2,V,['N'],C",
    ),
    "Alpaca's short names for trades": "S,t,x,p,s,c,i,z\nABC,2024-01-16T15:05:00Z,V,2.5,9,['@'],1,C\n",
    "Alpaca's short names for quotes": "t,ax,ap,as,bx,bp,bs,c,z\n2024-01-16T15:05:00Z,V,2.6,1,V,2.4,1,['R'],C\n",
    "Databento trades": lines(
        f"{DATABENTO},action,side,depth,price,size,flags,ts_in_delta,sequence,symbol",
        f"{NS + 900},{NS},0,2,38,T,B,0,2500000000,9,130,900,1,ABC",
    ),
    "Databento orders": lines(
        f"{DATABENTO},action,side,price,size,channel_id,order_id,flags,ts_in_delta,sequence,symbol",
        f"{NS},{NS},160,2,38,T,B,2500000000,9,0,0,130,900,1,ABC",
        *(f"{NS + 9},{NS + 9},160,2,38,{action},B,1900000000,9,0,5,130,900,2,ABC" for action in "ACMF"),
        f"{NS + 10},{NS + 10},160,2,38,R,N,{NO_PRICE},0,0,0,130,900,3,ABC",
    ),
    "Databento book, pretty": lines(
        f"{DATABENTO},action,side,depth,price,size,bid_px_00,ask_px_00,symbol",
        "2024-01-16T15:05:00.000000900Z,2024-01-16T15:05:00.000000000Z,1,2,38,T,B,0,2.500000000,9,2.4,2.5,ABC",
        "2024-01-16T15:05:01.000000900Z,2024-01-16T15:05:01.000000000Z,1,2,38,C,B,0,2.400000000,9,,2.5,ABC",
    ),
    "Databento sampled quotes": lines(
        f"{DATABENTO},side,price,size,flags,sequence,bid_px_00,ask_px_00,symbol",
        f"{NS - 60 * 10**9},{NO_TIME},196,2,38,N,{NO_PRICE},0,130,1,2400000000,2600000000,ABC",
        f"{NS},{NS - 10**10},196,2,38,B,2500000000,9,130,2,2400000000,2600000000,ABC",
    ),
    "Databento sampled quotes without a trade": lines(
        f"{DATABENTO},side,price,size,flags,sequence,bid_px_00,ask_px_00,symbol",
        f"{NS},{NO_TIME},196,2,38,N,{NO_PRICE},0,130,1,2400000000,2600000000,ABC",
        f"{NS + 60 * 10**9},{NO_TIME},196,2,38,N,{NO_PRICE},0,130,1,2400000000,{NO_PRICE},ABC",
    ),
    "Binance spot trades": "1705417400,2.50000000,9.00000000,22.50000000,1705417500000,True,True\n",
    "Binance spot aggTrades": "20240116,2.50000000,9.00000000,1705417400,1705417401,1705417500000000,False,True\n",
    "Binance futures trades": "id,price,qty,quote_qty,time,is_buyer_maker\n1705417400,2.5,9,22.5,1705417500000,true\n",
    "Binance futures aggTrades": lines(
        "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker",
        "1705417400,2.5,9,4505417400,4505417401,1705417500000,true",
    ),
    "Binance bookTicker": lines(
        "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,transaction_time,event_time",
        "1705417400000,2.4,1,2.6,1,1705417500000,1705417500007",
    ),
    "MetaTrader exchange ticks": lines(
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>",
        "2024.01.16\t15:05:00.000\t\t\t2.5\t9\t56",
        "2024.01.16\t15:05:01.000\t2.3\t\t\t\t2",
    ),
    "Kibot trades": "01/16/2024,15:05:00,2.5,100\n",
    "MOEX trades": lines(
        "TRADENO;TRADETIME;BOARDID;SECID;PRICE;QUANTITY;VALUE;PERIOD;TRADETIME_GRP;SYSTIME;BUYSELL;DECIMALS",
        "9405417400;15:05:00;TQBR;ABC;2.5;9;225;N;1505;2024-01-16 15:05:01;B;2",
    ),
    "trades among quotes": lines(
        "time,type,price,size", *(f"2024-01-16 15:05,{row},9" for row in ("TRADE,2.5", "BID,2.4", "ASK,2.9"))
    ),
    "the side that took a trade": "time,type,price,size\n2024-01-16 15:05,bid,2.5,9\n",
}


@pytest.mark.parametrize("vendor", TICKS)
def test_the_one_good_tick(tmp_path, vendor):
    rows = read(tmp_path, TICKS[vendor], "2024-01-16/ABC.csv")
    assert (rows.assets, rows.kind, clocks(rows)[0], rows.notes) == (("ABC",), "trades", "2024-01-16 15:05", ())
    assert usable(rows) == [2.5]


@pytest.mark.parametrize("vendor", ["Databento orders", "Databento sampled quotes", "MetaTrader exchange ticks"])
def test_a_row_that_is_no_trade_has_lost_no_price(tmp_path, vendor):
    assert read(tmp_path, TICKS[vendor]).unreadable.tolist() == [0]


def test_binance_klines_without_a_header(tmp_path):
    rows = read(tmp_path, "1705417500000,2,3,1,2.5,9,1705417559999,22.5,4,1,2.5,0\n")
    assert (rows.open[0], rows.price[0], rows.volume[0], rows.stamp) == (2, 2.5, 9, "start")


def test_a_midpoint_can_be_asked_for(tmp_path):
    assert usable(read(tmp_path, TICKS["Databento book, pretty"], price_column="bid_px_00,ask_px_00")) == [2.45]


def test_quotes_of_several_exchanges_are_pointed_out(tmp_path):
    assert "NBBO" in read(tmp_path, TICKS["TAQ quotes"].replace("01.0,N", "01.0,P")).notes[0]


@pytest.mark.parametrize("level", [103, 97, 25, 4500])
def test_kibot_ticks_in_lots_of_100_are_no_bars(tmp_path, level):
    bids = (level + np.arange(20) / 100).round(2)
    prices = (bids + np.resize([0, 0.02], 20)).round(2)
    ticks = [f"01/16/2024,15:05:{k:02},{prices[k]},{bids[k]},{bids[k] + 0.02:.2f},100" for k in range(20)]
    rows = read(tmp_path, lines(*ticks))
    assert (rows.kind, usable(rows), set(rows.volume)) == ("trades", prices.tolist(), {100})
    assert usable(read(tmp_path, lines(*ticks[1:6:2]))) == prices[1:6:2].tolist()
    with pytest.raises(DataError, match="--columns"):
        read(tmp_path, lines(*ticks).replace("01/16/2024,", "2024-01-16 "))


def test_bars_of_bids_and_asks_have_the_midpoints_open(tmp_path):
    bar = "01/16/2024,15:05,2.38,2.41,2.37,2.40,2.42,2.47,2.41,2.46\n"
    header = "Date,Time,BidOpen,BidHigh,BidLow,BidClose,AskOpen,AskHigh,AskLow,AskClose\n"
    for rows in (read(tmp_path, bar), read(tmp_path, header + bar)):
        assert (rows.kind, rows.open[0], rows.price[0]) == ("bars", pytest.approx(2.4), pytest.approx(2.43))


@pytest.mark.parametrize("batch", [7, 1000])
def test_a_blank_side_keeps_its_assets_last_quote(tmp_path, monkeypatch, batch):
    monkeypatch.setattr(reading, "BATCH_PRICES", batch)
    random = np.random.default_rng(0)
    times = pd.date_range("2024-01-16 15:05", periods=60, freq="min")
    frame = pd.DataFrame({"time": times, "symbol": np.resize(["A", "B", "B"], 60)})
    frame["bid"] = (np.where(frame.symbol == "A", 10, 50) + random.integers(0, 9, 60) / 8).round(4)
    frame["ask"], sides = frame.bid + 2.25, np.r_[2, 2, random.integers(0, 3, 58)]
    frame = frame.assign(bid=frame.bid.where(sides != 0), ask=frame.ask.where(sides != 1))
    middle = frame.groupby("symbol")[["bid", "ask"]].ffill().mean(axis=1)
    parts = batches(write(tmp_path, frame.to_csv(index=False)))
    assert triples(*parts) == sorted(zip(frame.symbol, times.strftime("%Y-%m-%d %H:%M"), middle, strict=True))
    assert not any(rows.unreadable.any() for rows in parts)


def test_a_quote_is_not_carried_back_in_time(tmp_path):
    ticks = [f"2024-01-16 15:0{minute},{quote}" for minute, quote in ((1, "2,3"), (2, "2,3"), (9, "4,5"), (3, "2,"))]
    assert usable(read(tmp_path, lines("time,bid,ask", *ticks))) == [2.5, 2.5, 4.5]


@pytest.mark.parametrize("mark", [NO_PRICE, NO_PRICE / 1e9, 2**31 - 1, 1.7976931348623157e308, 99999.99, 999999])
def test_a_number_that_stands_for_no_price(mark):
    times = pd.date_range("2024-01-16 15:05", periods=5, freq="min")
    wide = pd.DataFrame({"A": [mark, mark, mark, 2.5, 2.6], "B": [99999.99, 99999.0, 1e5, 99998.5, 1e5]}, times)
    for frame in (wide, wide.melt(var_name="symbol", value_name="price", ignore_index=False)):
        assert read_frame(frame).price.tolist() == [2.5, 2.6, *wide.B]


def test_an_epoch_may_change_its_unit(tmp_path):
    rows = read(tmp_path, lines("open_time,close", *(f"{(NS + k * 60 * 10**9) // 1000**k},2.5" for k in range(4))))
    assert clocks(rows) == [f"2024-01-16 15:0{minute}" for minute in (5, 6, 7, 8)]
    assert "epoch s and ms and us and ns" in rows.layout


def databento_bars(*rows):
    bars = (f"{NS + day * 86400 * 10**9},33,2,{code}{f',{price}000000000' * 4},9" for day, code, price in rows)
    return lines("ts_event,rtype,publisher_id,instrument_id,open,high,low,close,volume", *bars)


SWAPPED = [(0, 38, 2), (0, 39, 7), (1, 39, 3), (1, 38, 8)]
BY_SYMBOL = [
    (name, f"2024-01-{day} 15:05", price)
    for name, day, price in [("A", 16, 2), ("A", 17, 3), ("B.C", 16, 7), ("B.C", 17, 8)]
]


def test_the_symbol_in_a_files_name_outranks_a_daily_id(tmp_path):
    for row, name in zip(SWAPPED, ["A", "B.C"] * 2, strict=True):
        write(tmp_path, databento_bars(row), f"xnas-itch-2024011{6 + row[0]}.ohlcv-1m.{name}.csv")
    assert triples(*batches(tmp_path)) == BY_SYMBOL


def test_daily_ids_are_looked_up_or_pointed_out(tmp_path):
    for day in (0, 1):
        write(tmp_path, databento_bars(*SWAPPED[2 * day :][:2]), f"xnas-itch-2024011{6 + day}.ohlcv-1m.csv")
    assert "instrument_id" in batches(tmp_path)[0].notes[0]
    assert batches(tmp_path, asset_column="instrument_id")[0].notes == ()
    symbols = (
        f"{name},{code},2024-01-1{6 + day}" for (day, code, _), name in zip(SWAPPED, ["A", "B.C"] * 2, strict=True)
    )
    write(tmp_path, lines("raw_symbol,instrument_id,date", *symbols), "symbology.csv")
    assert triples(*batches(sorted(tmp_path.iterdir()))) == BY_SYMBOL
    for side in (
        "manifest.json",
        "xnas-itch-20240116.statistics.csv",
        "xnas-itch-20240116.definition.csv",
        "A_splits.csv",
    ):
        write(tmp_path, f"ts_event,price,stat_type\n{NS},5,1\n", side)
    assert (triples(*batches(tmp_path)), batches(tmp_path)[0].notes) == (BY_SYMBOL, ())
    with pytest.raises(DataError, match="statistics"):
        batches(tmp_path / "xnas-itch-20240116.statistics.csv")
