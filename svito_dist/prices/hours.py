"""Trading hours: which day a stamp belongs to, and when each day's session runs."""

import functools
import re
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.prices.calendars import NO_TIME, calendar_sessions
from svito_dist.prices.clocks import DAY, HOUR, MINUTE, SECOND, clock_text, to_clock, to_instants
from svito_dist.tables.zones import shifted

# The (open, close) of each stretch of trading in a day. A lunch break makes two.
Session = tuple[tuple[int, int], ...]

_CLOCK = r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?"


@dataclass(frozen=True)
class Schedule:
    """Consecutive calendar days from `first`, counted from 1970-01-01.

    bounds: (days + 1,) a day owns the times from its bound up to the next.
    parts: (days, parts, 2) opens and closes; NO_TIME on a holiday, or for a part that the day lacks.
    """

    first: int
    bounds: Ints
    parts: Ints

    def session(self, day: int) -> Session:
        return tuple((start, stop) for start, stop in self.parts[day - self.first].tolist() if start != NO_TIME)


@dataclass(frozen=True)
class Market:
    """Where the hours come from. With neither a calendar nor hours, a session is the whole day.

    Its times are nanoseconds: UTC instants when `zone` is known, and otherwise clock times as the files write them.
    """

    calendar: str | None = None
    hours: str | None = None
    zone: str | None = None
    stamp_zone: str | None = None

    @property
    def has_hours(self) -> bool:
        return self.calendar is not None or self.hours is not None

    def times(self, clock: Ints, utc_offset: np.ndarray | None) -> Ints:
        """The market's times of stamps with the given clock times and offsets in seconds."""
        if self.zone is None:
            return clock
        if self.stamp_zone is not None or utc_offset is None:
            return to_instants(clock, self.stamp_zone or self.zone)
        return shifted(clock, utc_offset, -1)

    def clock(self, times: Ints) -> Ints:
        """The exchange's clock at the market's `times`."""
        return times if self.zone is None else to_clock(times, self.zone)

    def schedule(self, first: int, last: int) -> Schedule:
        """The days from `first` to `last`."""
        return _schedule(self, int(first), int(last))

    def schedule_around(self, earliest: int, latest: int) -> Schedule:
        """Enough days to own every time from `earliest` to `latest`, whatever the zone."""
        return self.schedule(earliest // DAY - 2, latest // DAY + 2)

    def describe(self, session: Session) -> str:
        """A session on the exchange's clock, as --hours would give it."""
        clocks = self.clock(np.array(session)).tolist()
        return ",".join(f"{clock_text(start)}-{clock_text(stop) if stop % DAY else '24:00'}" for start, stop in clocks)


def session_length(session: Session) -> int:
    return sum(stop - start for start, stop in session)


@functools.lru_cache(maxsize=16)
def parse_hours(text: str) -> Session:
    """Clock times from the midnight that starts the day of the close, so an overnight session opens below zero."""
    times: list[int] = []
    for part in re.split(r"[,;]", text):
        match = re.fullmatch(rf"\s*{_CLOCK}\s*[-–]\s*{_CLOCK}\s*", part)
        numbers = [int(group or 0) for group in match.groups()] if match else []
        pair = [hour * HOUR + minute * MINUTE + second * SECOND for hour, minute, second in _threes(numbers)]
        if not pair or max(pair) > DAY:
            raise ValueError(
                f"Cannot read the hours '{text}'. Write them as 09:30-16:00, with a lunch break as "
                "09:30-11:30,13:00-15:00, around the clock as 00:00-24:00, or overnight as 18:00-17:00."
            )
        if match and len(match[4]) == 1 and HOUR <= pair[1] < pair[0] < 12 * HOUR:
            raise ValueError(
                f"The hours '{text}' seem to be on a 12-hour clock. Write the close as "
                f"{clock_text(pair[1] + DAY // 2)}, or as {clock_text(pair[1])} if it really is the next morning."
            )
        for time in pair:
            while times and time <= times[-1]:
                time += DAY
            times.append(time)
    if times[-1] - times[0] > DAY:
        raise ValueError(f"The hours '{text}' overlap or span more than a day. Give the parts in order.")
    shift = (times[-1] - 1) // DAY * DAY
    return tuple((start - shift, stop - shift) for start, stop in zip(times[::2], times[1::2], strict=True))


def _threes(numbers: list[int]) -> list[list[int]]:
    return [numbers[index : index + 3] for index in range(0, len(numbers), 3)]


@functools.lru_cache(maxsize=64)
def _schedule(market: Market, first: int, last: int) -> Schedule:
    def localised(clock: Ints) -> Ints:
        return clock if market.zone is None else to_instants(clock, market.zone)

    midnights = np.arange(first - 1, last + 2) * DAY
    if market.calendar is not None:
        parts = _calendar_parts(calendar_sessions(market.calendar, first - 1, last + 1))
    else:
        parts = localised(midnights[:, None, None] + np.array(parse_hours(market.hours or "00:00-24:00")))
    opens, closes = parts[:, 0, 0], parts[:, :, 1].max(axis=1)
    # Days change at midnight, unless a session runs across it.
    bounds = np.maximum(localised(midnights[1:]), closes[:-1])
    bounds = np.where(opens[1:] == NO_TIME, bounds, np.minimum(bounds, opens[1:]))
    return Schedule(first, bounds, parts[1:-1])


def _calendar_parts(table: Ints) -> Ints:
    opens, pauses, resumes, closes = table.T
    # Some calendars keep the lunch break on a half day that closes before it ends.
    split = (pauses != NO_TIME) & (pauses > opens) & (resumes < closes)
    morning = np.column_stack([opens, np.where(split, pauses, closes)])
    afternoon = np.where(split[:, None], np.column_stack([resumes, closes]), NO_TIME)
    return np.stack([morning, afternoon], axis=1)
