"""Clock times to instants and back, at the cost of one addition a row. All times are int64 nanoseconds."""

import functools
import zoneinfo

import numpy as np
import pandas as pd

from svito_dist.arrays import Ints

SECOND = 10**9
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR


def check_zone(name: str) -> str:
    """The IANA spelling of a time zone. Raises ValueError for an unknown one."""
    zone = _known_zones().get(name.strip().lower())
    if zone is None:
        raise ValueError(f"Unknown time zone '{name}'. Give a name such as America/New_York, Asia/Kolkata or UTC.")
    if zone in ("EST", "MST"):
        raise ValueError(
            f"The zone '{name}' never changes to summer time. Give a city, such as America/New_York, "
            "or Etc/GMT+5 if you mean five hours behind UTC all year."
        )
    return zone


def to_instants(clock: Ints, zone: str) -> Ints:
    """UTC instants of clock times in `zone`. A clock time that occurs twice is taken the first time."""
    if not len(clock):
        return clock
    span = clock.min(), clock.max()
    changes, offsets = _offsets(zone, *map(_year, span))
    return clock - _lookup(changes + np.maximum(offsets[:-1], offsets[1:]), offsets, clock, span)


def to_clock(instants: Ints, zone: str) -> Ints:
    """Clock times in `zone` of UTC instants."""
    span = instants.min(), instants.max()
    changes, offsets = _offsets(zone, *map(_year, span))
    return instants + _lookup(changes, offsets, instants, span)


def clock_text(clock: int) -> str:
    """The time of day, as 09:30 or 09:30:15."""
    hours, seconds = divmod(int(clock) % DAY // SECOND, 3600)
    return f"{hours:02d}:{seconds // 60:02d}" + (f":{seconds % 60:02d}" if seconds % 60 else "")


def day_text(day: int) -> str:
    """The date of a day counted from 1970-01-01."""
    return str(np.datetime64(int(day), "D"))


def _lookup(edges: Ints, values: Ints, times: Ints, span: tuple[int, int]) -> Ints:
    first, last = np.searchsorted(edges, span, side="right")
    if first == last:
        return values[first : first + 1]
    return values[np.searchsorted(edges, times, side="right")]


def _year(time: int) -> int:
    return int(day_text(time // DAY)[:4])


@functools.cache
def _known_zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in zoneinfo.available_timezones()}


@functools.lru_cache(maxsize=256)
def _offsets(zone: str, first_year: int, last_year: int) -> tuple[Ints, Ints]:
    """The instants at which the zone's offset changes, and the offsets before, between and after them."""

    def offsets_at(instants: Ints) -> Ints:
        stamps = pd.DatetimeIndex(instants.view("datetime64[ns]"), tz="UTC")
        return stamps.tz_convert(zone).tz_localize(None).to_numpy().view(np.int64) - instants

    days = np.arange(f"{first_year - 1}-12-30", f"{last_year + 1}-01-03", dtype="datetime64[D]").view(np.int64) * DAY
    daily = offsets_at(days)
    moved = np.flatnonzero(np.diff(daily))
    minutes = days[moved, None] + np.arange(DAY // MINUTE + 1) * MINUTE
    changed = offsets_at(minutes.ravel()).reshape(minutes.shape) != daily[moved, None]
    return days[moved] + changed.argmax(axis=1) * MINUTE, np.r_[daily[0], daily[moved + 1]]
