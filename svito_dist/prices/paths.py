"""What a path says about the prices in it: the asset, the day and the interval."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from urllib.parse import unquote

from svito_dist.config.reading import ReadOptions
from svito_dist.errors import DataError
from svito_dist.prices.vocabulary import role_of

EXTENSION = re.compile(r"(\.(csv|tsv|txt|dat|psv|parquet|parq|pq|snappy|zstd?|gz|gzip|bz2|xz|zip))+$", re.IGNORECASE)

_YEAR, _MONTH, _DAY = r"(?:19[7-9]\d|20[0-4]\d)", r"(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_BEFORE, _AFTER = r"(?<![^\s_,-])", r"(?![^\s_,-])"
_DATE = re.compile(rf"(?<!\d)({_YEAR})([-_.]?)({_MONTH})\2({_DAY})(?:T\d{{4,6}}Z?|\d{{4}}|\d{{6}})?(?!\d)")
_PERIOD = re.compile(
    rf"(?<!\d)\d\d([-_.])\d\d\1{_YEAR}(?!\d)|{_BEFORE}(?:{_YEAR}(?:[-_.]{_MONTH}|[-_]?[QH][1-4]|[-_]?{_MONTH_NAME})"
    rf"|(?:\d\d-?)?{_MONTH_NAME}-?{_YEAR}|\d\d{_MONTH}{_DAY}_\d\d{_MONTH}{_DAY}){_AFTER}",
    re.IGNORECASE,
)
_NUMBER = re.compile(rf"{_BEFORE}(\d{{4}}|\d{{6}}){_AFTER}")
_YEAR_OR_MONTH = re.compile(rf"{_YEAR}{_MONTH}?")
_INTERVAL = re.compile(
    rf"(?:{_BEFORE}|(?<=\.))(?:(\d{{1,4}})[-_ ]?(?i:(m)in(?:ute)?s?|(s)ec(?:ond)?s?|(h)(?:ou)?rs?|(分)钟?)"
    rf"|(?<=.)(\d{{1,3}})([mshMT])|(?<=.)([MH])(1|5|15|30)|(\d{{1,3}})([msh])$){_AFTER}"
)
_PART = re.compile(rf"{_BEFORE}(?:part|chunk|batch)[-_. ]?\d+(?:-[0-9a-f-]{{8,}}.*)?{_AFTER}")
# What browsers and file managers add to the name of a second copy. COPY is a ticker.
_COPY_WORD = r"(?:[Cc]op(?:y|ie|ia)|[Kk]opi[ea]|[Cc]ópia|копия|副本|コピー|복사본)"
_COPY = re.compile(
    rf"^Copy (?:\(\d+\) )?of |(?:[ _]?\(\d+\)|(?: [-–—] |[ _-]){_COPY_WORD}(?: \d+)?| \((?:\w+ )?copy(?: \d+)?\))+$"
)
_CHART_INTERVAL = re.compile(r", (\d+)(S?)(?:_[0-9a-f]{5})?$")  # TradingView's minutes or seconds, and its random tag
_ANONYMOUS = re.compile(r"[0-9a-f]{32}-\d+|data_\d+")
_FILLER = re.compile(
    r"intraday|samples?|bars?|candles|klines?|ohlcv?|prices?|quotes|trades|ticks?|data|history|historical|export|full"
    r"|aggtrades|bookticker|tickbidask|(?:un)?adjusted|adjsplit(?:div)?|minutes?|hourly|raw",
    re.IGNORECASE,
)
_CONTENT = re.compile(r"(?:agg)?trades|quotes|bookticker|(?:un)?adjusted|adjsplit(?:div)?|raw", re.IGNORECASE)
# Databento's dataset, days, schema and, if the files are split by it, symbol.
_DATABENTO = re.compile(r"[a-z]{4}-[a-z0-9-]+?(?:-\d{8}){1,2}\.(ohlcv-\w+|c?bbo-\w+|c?mbp-\d+|mbo|tc?bbo|trades)\.(.+)")
_UNIT_SECONDS = {"s": 1, "m": 60, "t": 60, "分": 60, "h": 3600}

CodeSlot = tuple[str, str, int]  # a folder, the text before a number in a name there, and the number's length


@dataclass(frozen=True)
class PathMeaning:
    asset: str
    day: date | None
    interval: int | None = None  # seconds
    content: str | None = None  # a word such as "trades" or "adjusted" that was cut from the name
    symbol: str | None = None  # where the vendor's way of naming files makes it certain


def code_slots(paths: Iterable[str]) -> set[CodeSlot]:
    """Where names hold numbers that cannot be years or months. Beside 7203.csv, 2002.csv is a ticker too."""
    entries = {entry for path in paths for entry in _entries(path)}
    return {
        (folder, name[: match.start()], len(match[0]))
        for folder, name in entries
        for match in _NUMBER.finditer(name)
        if not _YEAR_OR_MONTH.fullmatch(match[0])
    }


def interpret(path: str, options: ReadOptions, slots: set[CodeSlot]) -> PathMeaning:
    """The asset is the innermost name on the path that is more than a date, an interval or a filler word."""
    entries = _entries(path)
    stem, day = entries[0][1], _day(entries)
    if options.asset_pattern:
        match = re.search(options.asset_pattern, path.rsplit("/", 1)[-1]) or re.search(options.asset_pattern, path)
        if not match or not match[1]:
            raise DataError(f"{path}: --asset-pattern '{options.asset_pattern}' finds no asset's name in this path.")
        return PathMeaning(match[1], day)
    if options.asset_from in ("file", "folder"):
        return PathMeaning(entries[-1 if len(entries) == 1 else options.asset_from == "folder"][1], day)
    for _, name in entries:
        key, equals, value = name.partition("=")
        if equals and role_of(key) in ("asset", "label"):
            return PathMeaning(unquote(value), day)
    entries = [(folder, _COPY.sub("", name)) for folder, name in entries]
    vendor = _DATABENTO.fullmatch(entries[0][1])
    for folder, name in entries:
        if asset := _bare_name(folder, name, slots):
            if vendor:
                return PathMeaning(asset, day, content=vendor[1], symbol=unquote(vendor[2]))
            content = _CONTENT.search(stem.replace(asset, "", 1))
            interval = next(filter(None, (_interval(name) for _, name in entries[:3])), None)
            return PathMeaning(asset, day, interval, content[0].lower() if content else None)
    return PathMeaning(stem, day)


def _entries(path: str) -> list[tuple[str, str]]:
    """(folder, name) of the file without its extension, and then of each folder above it."""
    parts = EXTENSION.sub("", path).split("/")
    return [("/".join(parts[:depth]), parts[depth]) for depth in reversed(range(len(parts))) if parts[depth]]


def _bare_name(folder: str, name: str, slots: set[CodeSlot]) -> str:
    if re.match(r"\w+=[^XF]", name) or _ANONYMOUS.fullmatch(name):  # EURUSD=X and ES=F are tickers, not partitions
        return ""
    if re.fullmatch(rf"\d\d?|Q[1-4]|{_MONTH_NAME}", name) and re.search(rf"/{_YEAR}(/\d\d?)?$", folder):
        return ""

    def without_period(match: re.Match[str]) -> str:
        is_code = (folder, name[: match.start()], len(match[0])) in slots
        return match[0] if is_code or not _YEAR_OR_MONTH.fullmatch(match[0]) else "_"

    bare = name
    for pattern in (_CHART_INTERVAL, _PART, _DATE, _PERIOD, _INTERVAL):
        bare = pattern.sub("_", bare)
    bare = _NUMBER.sub(without_period, bare)
    pieces = re.split(r"([\s_,-]+)", bare.strip(" _,.-"))  # words at even positions, what joins them at odd ones
    while len(pieces) > 1 and (_is_filler(pieces[-1]) or pieces[-1] == "to"):
        del pieces[-2:]
    while pieces and _is_filler(pieces[0]):
        del pieces[:2]
    return "".join(pieces)


def _is_filler(word: str) -> bool:
    """DATA, FULL and TICK are tickers."""
    return _FILLER.fullmatch(word) is not None and not (word.isupper() and len(word) <= 4 and word != "OHLC")


def _interval(stem: str) -> int | None:
    if chart := _CHART_INTERVAL.search(stem):
        return int(chart[1]) * (1 if chart[2] else 60)
    match = _INTERVAL.search(stem)
    if not match:
        return None
    count, unit = sorted((group for group in match.groups() if group), key=lambda group: not group.isdigit())
    return int(count) * _UNIT_SECONDS[unit.lower()]


def _day(entries: list[tuple[str, str]]) -> date | None:
    """The one date in the names of the file and of its nearest folders."""
    nested = "-".join(re.sub(r"^(year|month|day)=", "", name).zfill(2) for _, name in reversed(entries[:4]))
    for name in [*(name for _, name in entries[:3]), nested]:
        if found := {(int(year), int(month), int(day)) for year, _, month, day in _DATE.findall(name)}:
            try:
                return date(*found.pop()) if len(found) == 1 else None
            except ValueError:
                return None
    return None
