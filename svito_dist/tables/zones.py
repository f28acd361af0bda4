"""The zones that stamps are labelled with."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from svito_dist.arrays import Codes, Ints

SECOND = 10**9
DAY = 86_400 * SECOND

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


def offsets_of_clocks(clock: Ints, zone: tzinfo) -> Codes:
    """Seconds ahead of UTC at each local clock time. An hour that comes twice is taken as the first."""
    if isinstance(zone, timezone):
        return np.full(len(clock), zone.utcoffset(None).total_seconds(), np.int32)
    summer = np.ones(len(clock), dtype=bool)
    local = pd.DatetimeIndex(clock.view("M8[ns]")).tz_localize(zone, ambiguous=summer, nonexistent=timedelta(hours=1))
    return ((clock - local.tz_convert(UTC).as_unit("ns").asi8) // SECOND).astype(np.int32)


def offsets_of_instants(instants: Ints, zone: str) -> Codes:
    """Seconds ahead of UTC at each instant, looked up once for each quarter of an hour in their span."""
    if not len(instants) or zone == "UTC":
        return np.zeros(len(instants), np.int32)
    step = 900 * SECOND
    first, last = instants.min() // step, instants.max() // step
    grid = pd.DatetimeIndex((np.arange(first, last + 1) * step).view("M8[ns]"), tz=UTC)
    offsets = ((grid.tz_convert(zone).tz_localize(None).asi8 - grid.asi8) // SECOND).astype(np.int32)
    if (offsets == offsets[0]).all():
        return np.full(len(instants), offsets[0], np.int32)
    return offsets[instants // step - first]


def shifted(times: Ints, offsets: Codes, sign: int = 1) -> Ints:
    """`times` plus or minus `offsets` in seconds, which are usually all the same."""
    if not len(offsets) or offsets.min() < (common := int(offsets.max())):
        return times + offsets * np.int64(sign * SECOND)
    return times + sign * common * SECOND if common else times
