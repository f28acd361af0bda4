"""Time zones: their labels, and their offsets at the cost of one look-up a row. Times are int64 nanoseconds."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from svito_dist.arrays import Codes, Ints

SECOND = 10**9
DAY = 86_400 * SECOND
_YEAR = 365 * DAY

# CST, IST and BST are left out: each stands for several zones.
_HOURS_AHEAD = {
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "WET": 0, "WEST": 1, "CET": 1,
    "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9,
    "AEST": 10, "AEDT": 11,
}  # fmt: skip
_REGIONS = {"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"}
_OFFSET = re.compile(
    r"(?:Z|UTC|GMT)?\s*(?:([-+−])(\d\d?):?(\d\d)?(?::00)?)?(?:\s*[\[(].*|\s+[A-Z]{3,4})?", re.IGNORECASE
)


def zone_named(label: str) -> tzinfo | None:
    """Z, +05:30, GMT-4, EDT or Europe/London; None for anything else."""
    if label.upper() in _HOURS_AHEAD:
        return timezone(timedelta(hours=_HOURS_AHEAD[label.upper()]))
    if label in _REGIONS or "/" in label:
        try:
            return ZoneInfo(_REGIONS.get(label, label.strip("[]()")))
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None
    match = _OFFSET.fullmatch(label)
    if not match or not label or label[0] in "[(" or int(match[2] or 0) > 14:
        return None
    return timezone(timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0)) * (1 if match[1] == "+" else -1))


def zone_in_name(column: str) -> tzinfo | None:
    """The zone in a header such as "Gmt time", "time_utc" or "Time (UTC+8)"."""
    if match := re.search(r"(?<![a-z])(?:utc|gmt)(?:\s*[-+]\d[\d:]*)?(?![a-z])", column, re.IGNORECASE):
        return zone_named(match[0])
    # In a header, EST means New York's time all year round.
    return ZoneInfo(_REGIONS["ET"]) if re.search(r"(?<![a-z])(et|est|edt)$", column.lower().rstrip(")]")) else None


def offsets_of_clocks(clock: Ints, zone: tzinfo | str) -> Codes:
    """Seconds ahead of UTC at each local clock time. An hour that comes twice is taken the first time."""
    return _offsets_at(clock, zone, local=True)


def offsets_of_instants(instants: Ints, zone: str) -> Codes:
    """Seconds ahead of UTC at each instant."""
    return _offsets_at(instants, zone, local=False)


def shifted(times: Ints, offsets: Codes, sign: int = 1) -> Ints:
    """`times` plus or minus `offsets` in seconds, which are usually one value, broadcast."""
    offsets = offsets if offsets.strides[0] else offsets[:1]
    return times + offsets * np.int64(sign * SECOND) if offsets.any() else times


def _offsets_at(times: Ints, zone: tzinfo | str, *, local: bool) -> Codes:
    if not len(times) or zone == "UTC":
        return np.broadcast_to(np.int32(0), len(times))
    span = int(times.min()), int(times.max())
    edges, offsets = _changes(zone, span[0] // _YEAR, span[1] // _YEAR, local)
    first, last = edges.searchsorted(span, side="right")
    if first == last:
        return np.broadcast_to(offsets[first], len(times))
    return offsets[np.searchsorted(edges, times, side="right")]


@lru_cache(maxsize=256)
def _changes(zone: tzinfo | str, first_year: int, last_year: int, local: bool) -> tuple[Ints, Codes]:
    """The instants, or `local` times, at which the offset changes, and the offsets around them."""

    def offsets_at(instants: Ints) -> Codes:
        stamps = pd.DatetimeIndex(instants.view("M8[ns]"), tz="UTC")
        return ((stamps.tz_convert(zone).tz_localize(None).asi8 - instants) // SECOND).astype(np.int32)

    days = np.arange(365 * first_year - 2, 365 * last_year + 368) * DAY
    daily = offsets_at(days)
    moved = np.flatnonzero(np.diff(daily))
    minutes = days[moved, None] + np.arange(0, DAY + 1, 60 * SECOND)
    changed = offsets_at(minutes.ravel()).reshape(minutes.shape) != daily[moved, None]
    changes, offsets = days[moved] + changed.argmax(axis=1) * 60 * SECOND, np.r_[daily[0], daily[moved + 1]]
    return changes + local * np.maximum(offsets[:-1], offsets[1:]) * np.int64(SECOND), offsets
