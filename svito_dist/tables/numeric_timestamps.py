"""Timestamps written as one number: epochs, spreadsheet serials, and digits such as 20240102 or 93000."""

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.config.reading import TimeUnit
from svito_dist.tables.zones import DAY, SECOND

EPOCH_UNITS: dict[TimeUnit, int] = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
SERIAL_RANGE = (25_569, 73_051)  # a spreadsheet's day numbers for 1970 and 2100
NOT_A_TIME = np.iinfo(np.int64).min

_EPOCH_RANGE = (10 * 365 * DAY, 130 * 365 * DAY)
_CLOCK_SCALES: dict[TimeUnit, int] = {"hhmm": 100_000, "hhmmss": 1000, "hhmmssmmm": 1}


def epoch_units(whole: Ints, typical: int) -> list[TimeUnit]:
    """The units that put counts between 1980 and 2100. No count has two, so a file may change from one to another."""
    ranges = {unit: (_EPOCH_RANGE[0] // size, _EPOCH_RANGE[1] // size) for unit, size in EPOCH_UNITS.items()}
    if not any(low < typical < high for low, high in ranges.values()):
        return []
    least, most = whole.min(), whole.max()
    spanned = {unit: (low, high) for unit, (low, high) in ranges.items() if least < high and low < most}
    return [unit for unit, (low, high) in spanned.items() if ((low < whole) & (whole < high)).any()]


def from_epoch(whole: Ints, fraction: Floats, unit: TimeUnit) -> Ints:
    size = EPOCH_UNITS[unit]
    valid = (whole > _EPOCH_RANGE[0] // size) & (whole < _EPOCH_RANGE[1] // size)
    return np.where(valid, whole * size + (_microseconds(fraction * size) if fraction.any() else 0), NOT_A_TIME)


def from_serial(whole: Ints, fraction: Floats) -> Ints:
    valid = (whole >= SERIAL_RANGE[0]) & (whole < SERIAL_RANGE[1])
    return np.where(valid, (whole - SERIAL_RANGE[0]) * DAY + _day_fraction(fraction), NOT_A_TIME)


def from_digits(whole: Ints, n_digits: int) -> Ints:
    """YYYYMMDD, then perhaps HHMM, HHMMSS or HHMMSSmmm."""
    day, time = np.divmod(whole, 10 ** (n_digits - 8))
    year, month, day = day // 10_000, day // 100 % 100, day % 100
    months = (np.clip(year, 1900, 2200) - 1970) * 12 + month - 1
    first, following = (np.asarray(start, "M8[M]").astype("M8[D]").astype(np.int64) for start in (months, months + 1))
    clock = _clock_digits(time * 10 ** (17 - n_digits))
    valid = (year > 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    return np.where(valid & (clock != NOT_A_TIME), (first + day - 1) * DAY + clock, NOT_A_TIME)


def clock_unit(whole: Ints, fraction: Floats, width: int) -> TimeUnit | None:
    """How a time of day is counted, from a whole column whose longest value has `width` digits before any mark."""
    if whole.max() == 0 and fraction.any():
        return "excel"
    unit: TimeUnit = "hhmm" if width <= 4 else "hhmmss" if width <= 6 else "hhmmssmmm"
    valid = from_clock(whole, fraction, unit) != NOT_A_TIME
    # 9 may be an hour, and 9.30 half past; 34200 may be 03:42:00 or seconds after midnight.
    if valid.mean() < 0.9 or (unit == "hhmm" and (fraction.any() or 0 < whole.max() <= 24)):
        return None
    return None if width in (5, 8) and whole.max() <= 86_400 * 10 ** (width - 5) else unit


def from_clock(whole: Ints, fraction: Floats, unit: TimeUnit) -> Ints:
    """Nanoseconds after midnight."""
    if unit == "excel":
        return np.where(whole == 0, _day_fraction(fraction), NOT_A_TIME)
    if unit in EPOCH_UNITS:
        size = EPOCH_UNITS[unit]
        return np.where(whole <= DAY // size, whole * size + _microseconds(fraction * size), NOT_A_TIME)
    clock = _clock_digits(whole * _CLOCK_SCALES[unit])
    return np.where(clock == NOT_A_TIME, clock, clock + _microseconds(fraction * SECOND) * (unit == "hhmmss"))


def _clock_digits(digits: Ints) -> Ints:
    hour, minute, millisecond = digits // 10**7, digits // 10**5 % 100, digits % 10**5
    valid = (digits >= 0) & (digits <= 24 * 10**7) & (minute < 60) & (millisecond < 60_000)
    return np.where(valid, (hour * 60 + minute) * 60 * SECOND + millisecond * 10**6, NOT_A_TIME)


def _microseconds(nanoseconds: Floats) -> Ints:
    """A double holds a present-day epoch no more finely."""
    return np.rint(nanoseconds / 1000).astype(np.int64) * 1000


def _day_fraction(fraction: Floats) -> Ints:
    """Rounded to what its decimals can tell apart, or 09:30 saved as .39583 would come before the open."""
    decimals = next((n for n in (4, 7) if np.allclose(fraction, fraction.round(n), rtol=0, atol=2e-11)), 15)
    step = {4: 60 * SECOND, 7: SECOND, 15: 10**6}[decimals]
    return np.rint(fraction * (DAY / step)).astype(np.int64) * step
