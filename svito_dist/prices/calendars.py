"""Sessions of exchanges, from exchange_calendars."""

import functools
from typing import Any

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.config.base import unknown_name
from svito_dist.errors import DataError
from svito_dist.prices.clocks import day_text

NO_TIME = np.iinfo(np.int64).min


def check_calendar(name: str) -> str:
    """The code of a calendar given by its code or an alias, in any case. Raises ValueError for an unknown one."""
    import exchange_calendars

    known = {code.upper(): code for code in exchange_calendars.get_calendar_names()}
    if name.upper() not in known:
        unknown = unknown_name("calendar", name.upper(), exchange_calendars.get_calendar_names(False))
        raise ValueError(f"{unknown} For another exchange, give --hours and --timezone.")
    return str(exchange_calendars.resolve_alias(known[name.upper()]))


def calendar_zone(name: str) -> str:
    return str(_calendar_class(name).tz)


def calendar_sessions(name: str, first: int, last: int) -> Ints:
    """(days, 4): open, start of the break, end of the break and close, for days `first` to `last`.

    Days count from 1970-01-01 and times are UTC instants. What a day does not have is NO_TIME.
    """
    table = np.full((last - first + 1, 4), NO_TIME)
    for decade in range(_decade(first), _decade(last) + 1, 10):
        days, times = _decade_sessions(name, decade)
        inside = (days >= first) & (days <= last)
        table[days[inside] - first] = times[inside]
    return table


def check_calendar_covers(name: str, first: int, last: int) -> None:
    """Refuse days for which the calendar's holidays are not recorded."""
    low, high = _bounds(name)
    for day in (first, last):
        if not low <= day <= high:
            raise DataError(
                f"The prices reach {day_text(day)}, but the calendar {name} is known only from {day_text(low)} to "
                f"{day_text(high)}. Upgrade exchange_calendars, keep within it by --start and --end, "
                "or give --hours and --timezone instead."
            )


def _calendar_class(name: str) -> Any:
    # Building a calendar takes a third of a second; its zone and bounds are attributes of the class.
    from exchange_calendars.calendar_utils import global_calendar_dispatcher

    factory = global_calendar_dispatcher._calendar_factories.get(name)
    return factory or type(global_calendar_dispatcher.get_calendar(name))


def _bounds(name: str) -> tuple[int, int]:
    calendar = _calendar_class(name)
    low, high = calendar.bound_min(), calendar.bound_max()  # type: ignore[attr-defined]
    return _day(low.date() if low else "1900-01-01"), _day(high.date() if high else "2199-12-31")


@functools.cache
def _decade_sessions(name: str, decade: int) -> tuple[Ints, Ints]:
    import exchange_calendars

    low, high = _bounds(name)
    first, last = max(low, _day(f"{decade}-01-01")), min(high, _day(f"{decade + 9}-12-31"))
    if first >= last:
        return np.empty(0, np.int64), np.empty((0, 4), np.int64)
    calendar = exchange_calendars.get_calendar(name, start=day_text(first), end=day_text(last))
    times = [calendar.opens_nanos, calendar.break_starts_nanos, calendar.break_ends_nanos, calendar.closes_nanos]
    return calendar.sessions.to_numpy().astype("datetime64[D]").view(np.int64), np.column_stack(times)


def _day(date: object) -> int:
    return int(np.datetime64(str(date), "D").astype(np.int64))


def _decade(day: int) -> int:
    return int(day_text(day)[:4]) // 10 * 10
