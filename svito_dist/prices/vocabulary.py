"""The names that vendors, libraries and spreadsheets give their columns."""

from functools import partial

from svito_dist.tables import small
from svito_dist.tables.vocabulary import Vocabulary, could_be_code

PRICE_ROLES = ("close", "adjusted", "last", "price")
FIELD_ROLES = (*PRICE_ROLES, "open", "adjustedopen", "range", "size", "money", "bid", "ask", "other")

# Within a role, an earlier word wins over a later one.
_WORDS = {
    "start": "opentime windowstart begin starttime start barstart timeperiodstart timeopen bob timebarstart",
    "time": (
        "datetime timestamp tsevent tsrecv dt timem time tradetime date tradedate tradingday day ts t unix epoch "
        "unixtime unixtimestamp epochtime stamp siptimestamp participanttimestamp transacttime transactiontime "
        "localtime updatetime dates tdate tradingdate tradingtime bartime mintime "
        "datum zeit uhrzeit zeitstempel zeitpunkt datumzeit datumuhrzeit heure dateheure horodatage fecha hora "
        "fechahora data ora tijd czas tarih saat дата время датавремя датаивремя "
        "时间 日期 交易时间 交易日期 日期时间 成交时间 時間 日時 日付 時刻 일자 날짜 시간 일시"
    ),
    "end": "closetime windowend end endtime barend timeperiodend timeclose eob",
    "zone": "timezone tz zone",
    "asset": (
        "asset symbol ticker symroot sym tickersymbol tradingsymbol stocksymbol tscode stockcode seccode secid ric "
        "mnemonic stkcd instrument code security orderbookid windcode securityid instrumentid assetid stockid "
        "isin permno cusip sedol figi wkn pair contract symbols tickers "
        "kürzel wertpapier aktie symbole símbolo ativo activo "
        "тикер инструмент код 代码 股票代码 证券代码 合约代码 代碼 股票代碼 銘柄コード コード 종목코드"
    ),
    "label": "stock name company companyname id 名称 股票名称 证券简称 название 銘柄 종목명",
    "suffix": "symsuffix",
    "close": (
        "close closeprice closingprice priceclose closelast pxlast closeprc endprice endprc "
        "schluss schlusskurs clôture fermeture cierre "
        "fechamento chiusura slot slotkoers zamknięcie kapanış закрытие закр ценазакрытия "
        "收盘 收盘价 收盤 收盤價 終値 종가"
    ),
    "adjusted": "adjclose adjustedclose closeadj",
    "adjustedopen": "adjopen adjustedopen openadj",
    "last": (
        "ltp lastprice lasttradedprice lasttradeprice tradeprice trdprc1 last 最新价 成交价 成交价格 现价 現在値 현재가"
    ),
    "price": (
        "price prc stockprice shareprice tradedprice "
        "midprice midpoint kurs preis letzter zuletzt cours prix dernier precio último preço prezzo koers "
        "cena цена 价格 價格 価格"
    ),
    "open": (
        "open openprice openingprice priceopen pxopen openprc startprice startprc firstprice firsttradeprice "
        "eröffnung eroeffnung eröffnungskurs erster ouverture apertura "
        "abertura otwarcie açılış открытие откр ценаоткрытия 开盘 开盘价 開盤 開盤價 始値 시가"
    ),
    "range": (
        "high low highprice lowprice pricehigh pricelow pxhigh pxlow max min hoch tief höchstkurs tiefstkurs haut bas "
        "plushaut plusbas máximo mínimo máxima mínima massimo minimo najwyższy najniższy макс мин максимум минимум "
        "最高 最低 最高价 最低价 最高價 最低價 高値 安値 고가 저가"
    ),
    "bid": "bestbid bestbidprice nbb nbbobid bid bidprice bidpx bidpx00 bidclose closebid bidprice1 bid1 geld",
    "ask": (
        "bestask bestaskprice bestoffer bestofferprice bestofr nbo nbboask ask askprice askpx askpx00 askclose "
        "closeask askprice1 ask1 offer offerprice ofr brief"
    ),
    "bidopen": "bidopen openbid",
    "askopen": "askopen openask",
    "size": (
        "size volume vol qty quantity shares tradesize lastsize ltq amount tickvol volumen umsatz stück menge "
        "объём объем количество 成交量 出来高 거래량"
    ),
    "money": (
        "quotevolume quoteassetvolume quoteqty dollarvolume tradedvalue totaltradedvalue turnover money value "
        "成交额 成交金额 売買代金 거래대금 оборот"
    ),
    "condition": "trscond cond salecondition scond",
    "quotecondition": "qucond quotecondition",
    "conditions": "conditions condition tradeconditions",
    "event": "action eventtype ticktype event type",
    "correction": "trcorr corr correction correctionindicator tradecorrectionindicator qucancel update",
    "sector": (
        "sector gicssector gsector sectorname gics industry industrygroup group branche sektor secteur setor settore "
        "сектор отрасль 行业 所属行业 板块 行業 業種 업종"
    ),
    "from": (
        "from startdate datefrom fromdate validfrom added dateadded since entry first firstday mbrstartdt "
        "von ab beginn début desde с начало 纳入日期 开始日期"
    ),
    "to": (
        "to enddate dateto todate validto removed dateremoved until thru through exit lastday ending mbrenddt "
        "bis ende fin hasta по конец 剔除日期 结束日期"
    ),
    "other": (
        "vwap wap average tradecount transactions trades count barcount numberoftrades openint openinterest oi spread "
        "dividends stocksplits capitalgains bidsize asksize ex exchange venue side per "
        "currency prevclose preclose previousclose change return returns index unnamed0 year month weekday hour minute "
        "涨跌幅 涨跌额 振幅 换手率 均价"
    ),
}

VOCABULARY = Vocabulary(_WORDS, "asset", FIELD_ROLES, ("asset", "label", "sector", "from", "to", "start", "end"))
meaning_of, role_of, could_be_ticker = VOCABULARY.meaning_of, VOCABULARY.role_of, could_be_code
read_table = partial(small.read_table, VOCABULARY)
