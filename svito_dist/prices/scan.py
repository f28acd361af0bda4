"""Split a batch of rows into trading days, and note what each day holds without keeping the rows."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Ints
from svito_dist.prices.clocks import MINUTE
from svito_dist.prices.hours import Market, Schedule
from svito_dist.prices.rows import PriceRows, Rows, Style, count_codes, run_starts, stable_order
from svito_dist.prices.sessions import on_eves, with_auctions

NO_OFFSET = 1 << 20  # stands for the offset of a stamp that has no zone
DAY_MINUTES = 25 * 60 + 4  # the longest day, in whole bytes
_SAMPLE = np.arange(32) * 0.6180339887 % 1  # steps of the golden ratio never fall in time with the rows of a day
_NO_OPENS = (
    "the bars have closes and no opens, so the first bar of each day gives no return. It is often the day's most "
    "volatile, and variances are too low without it. Export the opens too, or name their column by --open-column."
)
_LATEST = np.iinfo(np.int64).max

# Each field of a day's record, and how the records of two files combine. None depends on the order of rows or files.
_FIELDS: dict[str, tuple[str, np.ufunc]] = {
    "day": ("<i8", np.maximum),
    "digest": ("<u8", np.add),
    "volumes": ("<u8", np.add),  # a digest of their own, since no covariance depends on them
    "rows": ("<i8", np.add),
    "earliest": ("<i8", np.minimum),
    "latest": ("<i8", np.maximum),
    "inside": ("<i8", np.add),  # the rows within the hours, and the first and last of them
    "first": ("<i8", np.minimum),
    "last": ("<i8", np.maximum),
    "offset_floor": ("<i4", np.maximum),  # a floor above the ceiling: two files share no UTC offset that day
    "offset_ceiling": ("<i4", np.minimum),
    "minutes": (f"({DAY_MINUTES // 8},)u1", np.bitwise_or),  # a bit for each minute with a stamp, if hours are inferred
}


@functools.lru_cache(maxsize=8)
def record_type(market: Market) -> np.dtype:
    return np.dtype([(name, kind) for name, (kind, _) in _FIELDS.items() if name != "minutes" or not market.has_hours])


@dataclass(frozen=True)
class Scan:
    """What one batch of a file holds.

    days: (days,) records in date order. present: (days, assets) as packed bits.
    counts: (2, assets) rows with a price, and rows without.
    stamps: (2, few) a sample of clock times as written, and their offsets.
    """

    assets: tuple[str, ...]
    layout: str
    notes: tuple[str, ...]
    days: np.ndarray
    present: NDArray[np.uint8]
    counts: Ints
    stamps: Ints

    def presence(self) -> Bools:
        return np.unpackbits(self.present, axis=1, count=len(self.assets)).view(bool)


@dataclass(frozen=True)
class DayRows:
    """Rows in order of day: those of `days[k]` are `rows[cuts[k] : cuts[k + 1]]`."""

    assets: tuple[str, ...]
    rows: Rows
    records: np.ndarray
    cuts: Ints

    @property
    def days(self) -> Ints:
        return self.records["day"]


def scan_prices(prices: PriceRows, market: Market, stamp: str) -> tuple[Scan, DayRows]:
    """`stamp` is the end of a bar that is stamped."""
    bar = Style.END_BAR if stamp == "end" else Style.START_BAR
    style = {"bars": bar, "trades": Style.TRADE, "prices": Style.PRICE}[prices.kind]
    rows, notes = Rows.of(prices, market, style), prices.notes
    offsets = np.broadcast_to(NO_OFFSET if prices.utc_offset is None else prices.utc_offset, len(rows))
    picks = (_SAMPLE[: len(rows)] * len(rows)).astype(np.intp)
    stamps = np.array([prices.clock[picks], offsets[picks]])

    priced = count_codes(prices.asset, len(prices.assets))

    def scanned(records: np.ndarray, present: Bools) -> Scan:
        packed = np.packbits(present, axis=1)
        return Scan(prices.assets, prices.layout, notes, records, packed, np.array([priced, prices.unreadable]), stamps)

    if not len(rows):
        scan = scanned(np.zeros(0, record_type(market)), np.zeros((0, len(prices.assets)), bool))
        return scan, DayRows(prices.assets, rows, scan.days, np.zeros(1, np.int64))

    rows = on_eves(rows, style, market) if market.hours else rows
    span = int(rows.time.min()), int(rows.time.max())
    schedule = market.schedule_around(*span)
    if style == Style.END_BAR and market.has_hours:
        rows = with_auctions(rows, schedule)
    if style == bar and (rows.open is None or not (rows.open > 0).any()) and (rows.flags == bar).all():
        notes += (f"{prices.path}: {_NO_OPENS}",)
    order, sizes = _order_by_day(rows.time, span, style, schedule, market.has_hours)
    rows, index = rows[order], np.flatnonzero(sizes)
    cuts = np.concatenate([[0], sizes[index].cumsum()])
    starts = cuts[:-1]

    records = np.zeros(len(index), record_type(market))
    records["day"], records["rows"] = index + schedule.first, sizes[index]
    hashes = rows.hashes(prices.assets)
    records["digest"] = np.add.reduceat(hashes, starts)
    if rows.volume is not None:
        hashes *= rows.volume.astype(np.float32).view(np.uint32)
        records["volumes"] = np.add.reduceat(hashes, starts)
    records["earliest"] = np.minimum.reduceat(rows.time, starts)
    records["latest"] = np.maximum.reduceat(rows.time, starts)
    _note_hours(records, rows.time, starts, schedule.parts[index], style)
    if market.zone is None and prices.utc_offset is not None:
        records["offset_floor"] = np.minimum.reduceat(offsets[order], starts)
        records["offset_ceiling"] = np.maximum.reduceat(offsets[order], starts)
    elif market.zone is None:
        records["offset_floor"] = records["offset_ceiling"] = NO_OFFSET
    if not market.has_hours:
        records["minutes"] = _minutes(rows.time, schedule.bounds[index], sizes[index])

    present = np.tile(priced > 0, (len(index), 1))
    if len(prices.assets) > 1 and len(index) > 1:
        present[:] = False
        for day, (start, stop) in enumerate(zip(starts, cuts[1:], strict=True)):
            present[day, rows.asset[start:stop]] = True
    return scanned(records, present), DayRows(prices.assets, rows, records, cuts)


def combine_records(records: Sequence[np.ndarray]) -> np.ndarray:
    """One record a day, in date order, as if all rows had been in one file."""
    joined = np.concatenate(records)
    if not len(joined):
        return joined
    joined = joined[np.argsort(joined["day"], kind="stable")]
    starts = run_starts(joined["day"])
    combined = joined[starts]
    for name in joined.dtype.names or ():
        combined[name] = _FIELDS[name][1].reduceat(joined[name], starts)
    return combined


def _order_by_day(
    time: Ints, span: tuple[int, int], style: Style, schedule: Schedule, has_hours: bool
) -> tuple[slice | np.ndarray, Ints]:
    """The rows in order of day, and how many each day of the schedule has."""
    bounds = schedule.bounds + (style == Style.END_BAR)  # a bar that ends as the day changes is the earlier day's
    # Where one session closes as the next day begins, a price at that moment belongs to both.
    shared = np.zeros(0, np.int64)
    if has_hours and style in (Style.PRICE, Style.TRADE):
        shared = bounds[1:][schedule.parts[:, :, 1].max(axis=1) == bounds[1:]]
    twice = np.flatnonzero(np.isin(time, shared)) if len(shared) else shared
    first, last = np.searchsorted(bounds, span, side="right") - 1
    if not len(twice) and first == last:
        return slice(None), np.where(np.arange(len(bounds) - 1) == first, len(time), 0)
    if not len(twice) and (time[1:] >= time[:-1]).all():
        return slice(None), np.diff(np.searchsorted(time, bounds))
    day = np.searchsorted(bounds[1:], time, side="right")
    if len(twice):
        day = np.r_[day, day[twice] - 1]
    sizes = np.bincount(day, minlength=len(bounds) - 1)
    if len(twice):
        return np.r_[np.arange(len(time)), twice][stable_order(day)], sizes
    return slice(None) if (day[1:] >= day[:-1]).all() else stable_order(day), sizes


def _note_hours(records: np.ndarray, time: Ints, starts: Ints, parts: Ints, style: Style) -> None:
    """A lunch break counts as inside here: these figures judge the zone and which days exist, and drop nothing."""
    opens = parts[:, 0, 0] + (style == Style.END_BAR)
    closes = np.maximum(parts[:, :, 1].max(axis=1), -_LATEST) - (style == Style.START_BAR)
    if ((records["earliest"] >= opens) & (records["latest"] <= closes)).all():
        records["inside"], records["first"], records["last"] = records["rows"], records["earliest"], records["latest"]
        return
    inside = (time >= np.repeat(opens, records["rows"])) & (time <= np.repeat(closes, records["rows"]))
    records["inside"] = np.add.reduceat(inside, starts, dtype=np.int64)
    records["first"] = np.minimum.reduceat(np.where(inside, time, _LATEST), starts)
    records["last"] = np.maximum.reduceat(np.where(inside, time, -_LATEST), starts)


def _minutes(time: Ints, midnights: Ints, sizes: Ints) -> NDArray[np.uint8]:
    origins = midnights - np.arange(len(sizes)) * DAY_MINUTES * MINUTE
    place = time - (origins if len(sizes) == 1 else np.repeat(origins, sizes))
    place //= MINUTE
    seen = np.zeros(len(sizes) * DAY_MINUTES, bool)
    seen[place] = True
    return np.packbits(seen.reshape(len(sizes), DAY_MINUTES), axis=1)
