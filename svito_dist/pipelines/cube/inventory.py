"""What all the files hold together: the cube's days and assets, and what is odd about them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.errors import DataError, quoted
from svito_dist.prices.calendars import check_calendar_covers
from svito_dist.prices.clocks import HOUR, clock_text, day_text
from svito_dist.prices.hours import Market, Schedule, Session, session_length
from svito_dist.prices.names import lookalikes
from svito_dist.prices.scan import Scan, combine_records, record_type
from svito_dist.prices.zone_advice import better_zone

_PENDING_RECORDS = 50_000
_MOST_STAMPS = 50_000
_FEWEST_ROWS = 10
_MOST_NOTES = 10
_SHOWN = 6


@dataclass(frozen=True)
class Inventory:
    """`records` has one entry for each day with rows from --start to --end; `stamps` samples the stamps as written."""

    records: np.ndarray
    stamps: Ints
    layouts: Counter[str]
    rows: Counter[str]  # by asset, which may have none
    unreadable: Counter[str]
    notes: list[str]

    @property
    def usable(self) -> np.ndarray:
        """The records of the days with prices at two or more times within the hours."""
        return self.records[self.records["last"] > self.records["first"]]


def take_inventory(scans: Iterable[tuple[str, Scan]], market: Market, first: int, last: int) -> Inventory:
    records, pending = [np.zeros(0, record_type(market))], 0
    stamps, sampled = [np.zeros((2, 0), np.int64)], 0
    layouts: Counter[str] = Counter()
    unreadable: Counter[str] = Counter()
    rows: Counter[str] = Counter()
    notes: dict[str, dict[str, str]] = {}  # by kind and path
    previous = None
    for path, scan in scans:
        records.append(scan.days)
        if (pending := pending + len(scan.days)) > _PENDING_RECORDS:
            records, pending = [combine_records(records)], 0
        if (sampled := sampled + scan.stamps.shape[1]) <= _MOST_STAMPS:
            stamps.append(scan.stamps.copy())
        layouts[scan.layout] += path != previous
        previous = path
        for note in scan.notes:
            notes.setdefault(re.sub(r"\d+", "", note.replace(path, "")), {}).setdefault(path, note)
        rows.update(dict(zip(scan.assets, scan.counts[0].tolist(), strict=True)))
        unreadable.update({scan.assets[i]: int(scan.counts[1, i]) for i in np.flatnonzero(scan.counts[1])})
    everything = combine_records(records)
    if not len(everything):
        raise DataError("The input has no rows with a price. Check that these are the files you meant.")
    chosen = everything[(everything["day"] >= first) & (everything["day"] <= last)]
    if not len(chosen):
        raise DataError(
            f"No prices lie between --start and --end: they run from {day_text(everything['day'][0])} "
            f"to {day_text(everything['day'][-1])}. Change the dates."
        )
    shown = sorted(
        found[min(found)] + (f" The same holds for {len(found) - 1:,} more of the files." if len(found) > 1 else "")
        for found in notes.values()
    )[:_MOST_NOTES]
    if len(notes) > len(shown):
        shown.append(f"There are {len(notes) - len(shown):,} more such warnings about the files.")
    return Inventory(chosen, np.concatenate(stamps, axis=1), +layouts, rows, unreadable, shown)


def assets_by_listing(scans: Iterable[tuple[str, Scan]], days: Ints) -> tuple[str, ...]:
    """The assets with rows on `days`, by the first such day and then by name, so that a new listing comes last."""
    listed: dict[str, int] = {}
    for _, scan in scans:
        place = np.minimum(np.searchsorted(days, scan.days["day"]), len(days) - 1)
        counted = days[place] == scan.days["day"]
        if not counted.any():
            continue
        present = scan.presence()[counted]
        firsts = place[counted][present.argmax(axis=0)].tolist()
        for name, first, seen in zip(scan.assets, firsts, present.any(axis=0).tolist(), strict=True):
            if seen and first < listed.get(name, len(days)):
                listed[name] = first
    return tuple(sorted(listed, key=lambda name: (listed[name], name)))


def name_notes(inventory: Inventory, assets: Sequence[str]) -> list[str]:
    """On the names that have no price at all, and on assets that may be one under two spellings."""
    rows, notes = inventory.rows, []
    if empty := sorted(name for name, count in rows.items() if not count):
        notes.append(f"Left out for having no price at all, such as an empty column: {listed(empty)}.")
    pairs = lookalikes({name: rows[name] for name in assets})
    if shown := [f"{quoted(odd)} ({rows[odd]:,} rows) and {quoted(usual)} ({rows[usual]:,})" for odd, usual in pairs]:
        notes.append(f"These were kept apart, but may be one asset spelled in two ways: {listed(shown)}.")
    return notes


def check_inventory(inventory: Inventory, market: Market) -> list[str]:
    """Refuse input that cannot make a cube on this market, and return a note for each oddity of one that can."""
    records = inventory.records
    if (records["earliest"] == records["latest"]).all():
        raise daily_data()
    if (clash := records["offset_floor"] > records["offset_ceiling"]).any():
        raise DataError(
            f"On {day_text(records['day'][clash][0])} the files have different time zones, or some have none. "
            "Give the exchange's zone by --calendar or --timezone, so that they can be aligned."
        )
    if market.calendar:
        check_calendar_covers(market.calendar, records["day"][0], records["day"][-1])
    schedule = market.schedule(records["day"][0], records["day"][-1])
    sessions = [schedule.session(day) for day in records["day"].tolist()]
    is_open = np.array([bool(session) for session in sessions])
    notes = _check_hours(inventory, market, sessions) if market.has_hours and is_open.any() else []
    usable = records["last"] > records["first"]
    if not usable.any():
        cause = "at two different times within the hours" if is_open.any() else f"on a trading day of {market.calendar}"
        raise DataError(
            f"The input is too short: it has no prices {cause} (it covers {listed_days(records['day'])}). "
            "Give more data, or other --hours or another --calendar."
        )
    if records["inside"][usable].sum() < _FEWEST_ROWS and not _fills_hours(records[usable], schedule, market):
        raise DataError(
            f"The input is too short for a daily covariance: it has {records['inside'][usable].sum()} usable rows, on "
            f"{listed_days(records['day'][usable])}. Give more data, or --hours if the session really is that short."
        )
    if not is_open.all():
        notes.append(
            f"Left out {counted_days(records['day'][~is_open])} on which {market.calendar} was closed, "
            f"with {records['rows'][~is_open].sum():,} rows."
        )
    # The midnight that closes a round-the-clock day is no day of its own.
    lone = (records["rows"] == records["inside"]) & (records["first"] % HOUR == 0)
    if (empty := is_open & ~usable & ~lone).any():
        notes.append(f"Left out {counted_days(records['day'][empty])} without two stamps within the hours.")
    if market.calendar:
        span = range(records["day"][0], records["day"][-1] + 1)
        if len(absent := np.setdiff1d([day for day in span if schedule.session(day)], records["day"])):
            notes.append(f"The prices lack {counted_days(absent)} on which {market.calendar} traded.")
    return notes


def daily_data() -> DataError:
    return DataError(
        "The input has one price a day: it is daily data, or too short, and a realized covariance needs intraday "
        "prices. If the time of day is in a column of its own, name it by --time-column."
    )


def counted_days(days: Sequence[int] | Ints) -> str:
    return f"{len(days):,} {'day' if len(days) == 1 else 'days'} ({listed_days(days)})"


def listed_days(days: Sequence[int] | Ints) -> str:
    return listed([day_text(day) for day in days[: _SHOWN + 1]], len(days))


def listed(names: Sequence[str], total: int | None = None) -> str:
    more = (len(names) if total is None else total) - _SHOWN
    return ", ".join(names[:_SHOWN]) + (f" and {more:,} more" if more > 0 else "")


def _fills_hours(records: np.ndarray, schedule: Schedule, market: Market) -> bool:
    lengths = np.array([session_length(schedule.session(day)) for day in records["day"].tolist()])
    return market.has_hours and bool((records["last"] - records["first"] >= lengths / 2).any())


def _check_hours(inventory: Inventory, market: Market, sessions: list[Session]) -> list[str]:
    """Rows outside the hours are normal beside a full session. Beside a half-empty one, they mean a wrong zone."""
    records = inventory.records[[bool(session) for session in sessions]]
    sessions = [session for session in sessions if session]
    lengths = np.array([session[-1][1] - session[0][0] for session in sessions])
    covered = np.where(records["inside"] > 0, records["last"] - records["first"], 0) / lengths
    outside = 1 - records["inside"].sum() / records["rows"].sum()
    notes = []
    if outside > 0.5 or (outside > 0.03 and np.quantile(covered, 0.25) < 0.93):
        busiest = int(records["rows"].argmax())
        earliest, latest = market.clock(np.array([records["earliest"][busiest], records["latest"][busiest]]))
        advice = better_zone(inventory.stamps, market)
        message = (
            f"{outside:.0%} of the rows fall outside the hours {market.describe(sessions[busiest])}"
            f"{f' in {market.zone}' if market.zone else ''}: on {day_text(records['day'][busiest])} they run from "
            f"{clock_text(earliest)} to {clock_text(latest)}."
        )
        if outside > 0.5 and np.median(covered) < 0.75:
            cure = "If the stamps are in another time zone, give --stamp-zone and --timezone; or else other --hours."
            raise DataError(f"{message} The time zone may be wrong. {advice}" if advice else f"{message} {cure}")
        if np.quantile(covered, 0.25) < 0.93 and advice:
            message += f" The time zone may be wrong. {advice}"
        notes.append(message)
    if (partial := (covered > 0) & (covered < 0.7)).any():
        notes.append(
            f"The prices cover only part of the session on {counted_days(records['day'][partial])}, "
            "so the variances are for that part alone."
        )
    return notes
