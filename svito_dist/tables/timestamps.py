"""Columns of dates and times, however they are written. Each distinct text is parsed once."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from svito_dist.arrays import Bools, Codes, Floats, Ints
from svito_dist.config.reading import DateOrder, TimeUnit
from svito_dist.tables import numeric_timestamps as numeric
from svito_dist.tables.cells import PADDING
from svito_dist.tables.dates import DATE_PATTERN, disagreement, possible_orders, readings_of
from svito_dist.tables.numeric_timestamps import NOT_A_TIME
from svito_dist.tables.reader import BadCell, distinct
from svito_dist.tables.zones import DAY, SECOND, offsets_of_clocks, offsets_of_instants, shifted, zone_named

_CLOCK = (
    r"(?P<early>上午|下午)? ?(?P<hour>\d{1,2})"
    r"(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?)?"
    r" *(?P<half>[AaPp]\.? ?[Mm]\b\.?)?(?: ?Uhr)? *(?P<zone>[^\d.:].*)?"
)
_STAMP = rf"^(?P<date>{DATE_PATTERN}|\d{{6}})(?:(?:[ TD_,:-]+|, | at ){_CLOCK})?$"
_TIME = rf"^(?:0 days |0D|{DATE_PATTERN}[ T]+)?{_CLOCK}$"
_COUNT = r"^(?P<whole>\d{1,19})(?:[.,](?P<fraction>\d*))?$"
_DATE_AND_TIME = re.compile(r"\d+[-/.]\d+[-/.]\d+ \d\d?:\d\d(:\d\d)?( [AP]M)?")
_MANY = 2000
_UNIX_DAY = date(1970, 1, 1).toordinal()


@dataclass(frozen=True)
class Timestamps:
    clock: Ints  # nanoseconds; NOT_A_TIME where the cell is blank or unreadable
    utc_offset: Codes | None = None

    def take(self, rows: np.ndarray) -> "Timestamps":
        return Timestamps(self.clock[rows], None if self.utc_offset is None else self.utc_offset[rows])


@dataclass
class TimestampParser:
    """Reads one column of one file. What the first batch settles (the order, the unit) holds for the rest."""

    time_of_day: bool = False  # the column has times alone, and `clock` counts from midnight
    order: DateOrder | None = None
    unit: TimeUnit | None = None
    ignore_zones: bool = False  # the user has said which zone the clock times are in
    day: date | None = None  # in the file's name
    whole_column: Callable[[], Iterable[pa.Array]] = tuple  # another pass, if one batch leaves the order open
    form: str = ""  # what was understood, if it is more than plain

    def read(self, values: pa.Array) -> Timestamps:
        kind = values.type
        if pa.types.is_temporal(kind):
            return self._typed(values)
        if pa.types.is_integer(kind) or pa.types.is_floating(kind):
            return self._numeric(values)
        if pa.types.is_dictionary(kind) and pa.types.is_temporal(kind.value_type):
            return self._typed(values.dictionary_decode())
        if kind == pa.string() and not self.time_of_day and (quick := _iso(values) or self._in_halves(values)):
            return quick
        texts, codes = distinct(values)
        if len(texts) < _MANY:
            cells = texts.to_pylist()
            order = sorted(range(len(cells)), key=cells.__getitem__)
            settings = self.time_of_day, self.order, self.unit, self.ignore_zones
            if found := _remembered(tuple(cells[index] for index in order), *settings):
                self.order, self.unit, self.form = found[1].order, found[1].unit, found[1].form or self.form
                return found[0].take(np.argsort(order)).take(codes)
        try:
            return self._text(texts).take(codes)
        except BadCell as error:
            error.row = int(np.argmax(codes == error.row))
            raise

    def _in_halves(self, texts: pa.Array) -> Timestamps | None:
        """The quick way for stamps such as 1/16/2024 9:30, which are many, while their dates and times are few."""
        if len(texts) < _MANY or texts.null_count or not _DATE_AND_TIME.fullmatch(texts[0].as_py()):
            return None
        halves = pc.split_pattern(texts, " ", max_splits=1).flatten()
        if len(halves) != 2 * len(texts):
            return None
        try:
            times = replace(self, time_of_day=True).read(halves.take(np.arange(1, len(halves), 2)))
        except BadCell:
            return None
        if times.utc_offset is not None or times.clock.min() == NOT_A_TIME:
            return None
        days = self.read(halves.take(np.arange(0, len(halves), 2))).clock
        return Timestamps(days + times.clock) if days.min() != NOT_A_TIME else None

    def _typed(self, values: pa.Array) -> Timestamps:
        kind, zone = values.type, getattr(values.type, "tz", None)
        if pa.types.is_time(kind) or pa.types.is_duration(kind):
            finest = pa.time64("ns") if pa.types.is_time(kind) else pa.duration("ns")
        else:
            finest = pa.timestamp("ns", zone)
        clock = _nanoseconds(values, finest)
        if zone is None and not (self.time_of_day and pa.types.is_timestamp(kind)):
            return Timestamps(clock)
        known = clock != NOT_A_TIME if values.null_count else None
        instants = clock if known is None else np.where(known, clock, clock.max(initial=0))
        offsets = offsets_of_instants(instants, zone or "UTC")
        clock = shifted(instants, offsets)
        clock = clock % DAY if self.time_of_day else clock
        return Timestamps(clock if known is None else np.where(known, clock, NOT_A_TIME), offsets if zone else None)

    def _numeric(self, values: pa.Array) -> Timestamps:
        if pa.types.is_integer(values.type):
            whole = values.cast(pa.int64(), safe=False).fill_null(-1).to_numpy()
            fraction = np.broadcast_to(0.0, len(whole))
        else:
            numbers = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
            fraction, integral = np.modf(np.where(np.abs(numbers) < 9e18, numbers, -1))
            whole = integral.astype(np.int64)
        return self._counts(whole, fraction, whole >= 0, len(str(whole.max(initial=0))))

    def _text(self, texts: pa.Array) -> Timestamps:
        if not self.time_of_day and (iso := _iso(texts)) is not None:
            return iso
        texts = pc.utf8_trim(texts, PADDING + "\"'=")
        if pc.sum(pc.match_substring_regex(texts.slice(0, 99), _COUNT)).as_py() or 0:
            parts = pc.extract_regex(texts, _COUNT)
            known = parts.is_valid().to_numpy(zero_copy_only=False)
            if known.sum() >= pc.sum(pc.match_substring_regex(texts, r"\d")).as_py() / 2:
                digits = _field(parts, "whole")
                whole = pc.utf8_lpad(digits, 1, "0").cast(pa.uint64()).to_numpy().astype(np.int64)
                width = pc.max(pc.utf8_length(digits)).as_py()
                if self.time_of_day or width != 6:
                    return self._counts(whole, _decimals(_field(parts, "fraction"), 18) / 1e18, known, width)
        if not pc.all(pc.string_is_ascii(texts)).as_py():
            texts = pc.utf8_normalize(texts, "NFKC")  # narrow spaces and full-width digits
        return self._spelled(texts)

    def _counts(self, whole: Ints, fraction: Floats, known: Bools, width: int) -> Timestamps:
        if not known.any():
            return Timestamps(np.full(len(whole), NOT_A_TIME))
        row = int(np.argmax(known))
        if self.time_of_day:
            self.unit = self.unit or numeric.clock_unit(whole[known], fraction[known], width)
            if self.unit is None:
                problem = "is a time of day in a unit that cannot be told. Pass --time-unit s, ms, hhmm or hhmmss."
                raise BadCell(row, int(whole[row]), problem)
            self.form = f"as {self.unit}"
            return Timestamps(np.where(known, numeric.from_clock(whole, fraction, self.unit), NOT_A_TIME))

        probe = whole[known][:99]
        typical = int(np.sort(probe)[len(probe) // 2])
        n_digits = len(str(typical))
        if self.unit is None and n_digits in (8, 12, 14, 17) and (numeric.from_digits(probe, n_digits) > 0).any():
            return Timestamps(np.where(known, numeric.from_digits(whole, n_digits), NOT_A_TIME))
        if self.unit == "excel" or (self.unit is None and n_digits == 5):
            self.form = "as spreadsheet serials"
            return Timestamps(np.where(known, numeric.from_serial(whole, fraction), NOT_A_TIME))
        if units := [self.unit] if self.unit in numeric.EPOCH_UNITS else numeric.epoch_units(whole, typical):
            self.form = f"as epoch {' and '.join(units)}"
            clock = np.maximum.reduce([numeric.from_epoch(whole, fraction, unit) for unit in units])
            return Timestamps(np.where(known, clock, NOT_A_TIME), np.zeros(len(whole), np.int32))
        if n_digits <= 8:  # DDMMYYYY or YYMMDD, perhaps without a leading zero
            digits = pc.utf8_lpad(pa.array(whole, mask=~known).cast(pa.string()), 6 if n_digits <= 6 else 8, "0")
            return Timestamps(self._days(digits))
        return Timestamps(np.full(len(whole), NOT_A_TIME))

    def _spelled(self, texts: pa.Array) -> Timestamps:
        parts = pc.extract_regex(texts, _TIME if self.time_of_day else _STAMP)
        hour, minute, second = (_integers(_field(parts, name)) for name in ("hour", "minute", "second"))
        half = pc.binary_join_element_wise(_field(parts, "early"), _field(parts, "half"), "")
        twelve = _matches(half, ".")
        valid = parts.is_valid().to_numpy(zero_copy_only=False) & (minute < 60) & (second <= 60)
        # An hour alone needs AM or PM, or else it may be the remains of anything.
        valid &= twelve | _matches(_field(parts, "minute"), ".") | ~_matches(_field(parts, "hour"), ".")
        hour = np.where(twelve & (hour <= 12), hour % 12 + 12 * _matches(half, "^[Pp下]"), hour)
        clock = ((hour * 60 + minute) * 60 + second) * SECOND + _decimals(_field(parts, "fraction"), 9)
        valid &= clock <= DAY
        if not self.time_of_day:
            days = self._days(_field(parts, "date"))
            clock, valid = clock + days, valid & (days != NOT_A_TIME)
        return self.in_zones(np.where(valid, clock, NOT_A_TIME), _field(parts, "zone"), texts)

    def in_zones(self, clock: Ints, labels: pa.Array, shown: pa.Array) -> Timestamps:
        """Attach the offsets that `labels` name. A message quotes the row's value in `shown`."""
        names, codes = distinct(labels)
        known = clock != NOT_A_TIME
        used = np.unique(codes[known])
        if self.ignore_zones or not any(names[code].as_py() for code in used):
            return Timestamps(clock)
        offsets = np.zeros(len(clock), np.int32)
        for code in used:
            rows, label = known & (codes == code), names[code].as_py().strip()
            zone = zone_named(label)
            if zone is None or (self.time_of_day and zone.utcoffset(None) is None):
                row = int(np.argmax(rows))
                problem = "has a zone that is unknown or ambiguous" if label else "has no zone, where other stamps have"
                raise BadCell(
                    row, shown[row].as_py(), f"{problem}. Pass --stamp-zone with the zone of the clock times."
                )
            offsets[rows] = offsets_of_clocks(clock[rows], zone)
        return Timestamps(clock, offsets)

    def _days(self, dates: pa.Array) -> Ints:
        """Midnight of each date."""
        distinct_dates, codes = distinct(dates)
        texts = distinct_dates.to_pylist()
        readings = [readings_of(text) for text in texts]
        if any(len(found) < 3 or len(set(found.values())) > 1 for found in readings if found):
            self.order = self.order or self._order(texts, codes)
            self.form = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}.get(self.order or "", "")
        days = [found.get(self.order) if self.order else next(iter(found.values()), None) for found in readings]
        ordinals = [day.toordinal() - _UNIX_DAY if day and 1700 < day.year < 2250 else None for day in days]
        return np.array([NOT_A_TIME if day is None else day * DAY for day in ordinals], dtype=np.int64)[codes]

    def _order(self, texts: list[str], codes: np.ndarray) -> DateOrder | None:
        orders = possible_orders(texts)
        if len(orders) > 1 and self.day and len(dated := [found for found in map(readings_of, texts) if found]) == 1:
            orders = [order for order in orders if dated[0].get(order) == self.day] or orders
        if disagreement(texts, orders):
            everywhere = set(texts)
            for values in self.whole_column():
                cells = pc.utf8_trim(distinct(values)[0], PADDING + "\"'=")
                dates = _field(pc.extract_regex(cells, rf"^(?P<date>{DATE_PATTERN}|\d{{6}})"), "date")
                everywhere.update(dates.unique().to_pylist())
                if len(orders := possible_orders(everywhere)) == 1:
                    break
        if doubt := disagreement(texts, orders):
            raise BadCell(int(np.argmax(codes == texts.index(doubt[0]))), *doubt)
        return orders[0] if len(orders) == 1 else None


@lru_cache(maxsize=16)
def _remembered(texts: tuple[str, ...], *settings: Any) -> tuple[Timestamps, TimestampParser] | None:
    """Files of one vendor have the same few dates and times. None if these alone do not settle how to read them."""
    parser = TimestampParser(*settings)
    try:
        return parser._text(pa.array(texts, pa.string())), parser
    except BadCell:
        return None


def _nanoseconds(values: pa.Array, finest: pa.DataType) -> Ints:
    if pa.types.is_timestamp(values.type) and len(values) and not values.null_count:
        # Arrow checks each product for overflow, which takes five times as long.
        counts, unit = values.view(pa.int64()).to_numpy(), 1000 ** ("ns", "us", "ms", "s").index(values.type.unit)
        if max(-int(counts.min()), int(counts.max())) * unit < 2**63:
            return counts * unit if unit > 1 else counts
    try:
        counts = values.cast(finest).view(pa.int64())
    except pa.ArrowInvalid:
        raise BadCell(0, str(values.type), "holds dates outside the years 1678 to 2261. Correct their unit.") from None
    return (counts.fill_null(NOT_A_TIME) if counts.null_count else counts).to_numpy()


def _iso(texts: pa.Array) -> Timestamps | None:
    """The quick way, for stamps such as 2024-01-02 09:30:00 that all have no zone, or all end in Z or +05:30."""
    first = next((text for text in texts.slice(0, 2).to_pylist() if text), "")
    match = re.fullmatch(r"\d{4}-\d\d-\d\d(?:[ T][\d:.]+(Z|[-+]\d\d:\d\d)?)?", first)
    if not match:
        return None
    if not pc.min(pc.binary_length(texts)).as_py():
        texts = pc.if_else(pc.equal(texts, ""), None, texts)
    try:
        local = pc.binary_slice(texts.view(pa.binary()), 0, -len(match[1])).view(pa.string()) if match[1] else texts
        clock = local.cast(pa.timestamp("ns")).view(pa.int64()).fill_null(NOT_A_TIME).to_numpy()
        if not match[1]:
            return Timestamps(clock)
        instants = texts.cast(pa.timestamp("ns", "UTC")).view(pa.int64()).fill_null(NOT_A_TIME).to_numpy()
    except pa.ArrowInvalid:
        return None
    if match[1] != "Z" and pc.any(pc.ends_with(texts, "Z")).as_py():
        return None
    return Timestamps(clock, ((clock - instants) // SECOND).astype(np.int32))


def _field(parts: pa.StructArray, name: str) -> pa.Array:
    return pc.struct_field(parts, name).fill_null("")


def _matches(texts: pa.Array, pattern: str) -> Bools:
    found = pc.not_equal(texts, "") if pattern == "." else pc.match_substring_regex(texts, pattern)
    return found.to_numpy(zero_copy_only=False)


def _integers(digits: pa.Array) -> Ints:
    return pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()


def _decimals(decimals: pa.Array, places: int) -> Ints:
    return _integers(pc.ascii_rpad(pc.utf8_slice_codeunits(decimals, 0, places), places, "0"))
