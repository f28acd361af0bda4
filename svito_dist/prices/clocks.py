"""Clock times to instants and back, at the cost of one addition a row. All times are int64 nanoseconds."""

import functools
import zoneinfo

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.tables.zones import DAY, SECOND, offsets_of_clocks, offsets_of_instants, shifted

MINUTE = 60 * SECOND
HOUR = 60 * MINUTE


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
    return shifted(clock, offsets_of_clocks(clock, zone), -1)


def to_clock(instants: Ints, zone: str) -> Ints:
    """Clock times in `zone` of UTC instants."""
    return shifted(instants, offsets_of_instants(instants, zone))


def clock_text(clock: int) -> str:
    """The time of day, as 09:30 or 09:30:15."""
    hours, seconds = divmod(int(clock) % DAY // SECOND, 3600)
    return f"{hours:02d}:{seconds // 60:02d}" + (f":{seconds % 60:02d}" if seconds % 60 else "")


def day_text(day: int) -> str:
    """The date of a day counted from 1970-01-01."""
    return str(np.datetime64(int(day), "D"))


@functools.cache
def _known_zones() -> dict[str, str]:
    return {zone.lower(): zone for zone in zoneinfo.available_timezones()}
