"""Dates as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date
from functools import lru_cache

from svito_dist.config.reading import DateOrder

# These patterns run both in Python and in Arrow, so they keep to the syntax that the two share.
_NAME = r"[^\x00-\x40\x5b-\x60\x7b-\x7f]{3,}\.?"
_WEEKDAY = rf"(?:{_NAME},? +|[A-Z][a-z]\.?,? +)?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
DATE_PATTERN = (
    rf"{_WEEKDAY}(?:\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}|\d{{1,2}}[-/.] ?\d{{1,2}}[-/.] ?(?:\d{{4}}|\d\d)"
    rf"|\d{{4}}[年년] ?\d{{1,2}}[月월] ?\d{{1,2}}[日일]?|\d{{4}}[- /]{_NAME}[- /]\d{{1,2}}"
    rf"|{_DAY}[- /]?{_NAME}[- /,]*(?:\d{{4}}|\d\d)|{_NAME}[- /]{_DAY}[-, /]+(?:\d{{4}}|\d\d)|\d{{8}})"
)
TIME_PATTERN = (
    r"(?:(?:上午|下午) ?)?(?:\d{1,2}[:.h]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?|\d{6}(?:\.\d+)?|\d{4}|\d{1,2} ?[AaPp][Mm])"
)

# The starts of month names in English, German, French, Spanish, Italian, Portuguese, Dutch and Russian.
_MONTHS = (
    "jan ene gen янв", "feb fev фев", "mar mrz mrt maa мар", "apr avr abr апр", "may mai mag mei маи мая",
    "jun juin giu июн", "jul juil lug июл", "aug aou ago авг", "sep set сен", "oct okt ott out окт", "nov ноя",
    "dec dez dic дек",
)  # fmt: skip
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")

Readings = dict[DateOrder, date]


@lru_cache(maxsize=16384)
def readings_of(text: str) -> Readings:
    """The date that `text` is under each order. One that spells its order out is the same date under all three."""
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) in (6, 8):
        digits = numbers[0]
        year_first = _date(digits[:-4], digits[-4:-2], digits[-2:])
        if year_first and len(digits) == 8:
            return dict.fromkeys(_ORDERS, year_first)
        numbers = [digits[:2], digits[2:4], digits[4:]]
    if len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        named = _date(year, _month(text), day)
        return dict.fromkeys(_ORDERS, named) if named else {}
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        spelled = _date(first, second, third)
        return dict.fromkeys(_ORDERS, spelled) if spelled else {}
    found = (_date(third, second, first), _date(third, first, second), _date(first, second, third))
    return {order: day for order, day in zip(_ORDERS, found, strict=True) if day}


def possible_orders(texts: Iterable[str]) -> list[DateOrder]:
    """The orders that suit the most of `texts`."""
    readings = {text: readings_of(text) for text in texts}
    counts = {order: sum(order in found for found in readings.values()) for order in _ORDERS}
    orders = [order for order in _ORDERS if counts[order] == max(counts.values())]
    if "dmy" in orders and any(re.search(r"\d\. ?\d\d?\. ?\d", text) for text in readings):
        orders = [order for order in orders if order != "mdy"]  # no country writes the month first between dots
    if "ymd" in orders and len(orders) > 1:
        # Two-digit years: 15/01/24 and 16/01/24 are two days running, not one day in each of two years.
        years = {order: len({found[order].year for found in readings.values() if order in found}) for order in orders}
        orders = [order for order in orders if years[order] == min(years.values())]
    return orders


def disagreement(texts: Iterable[str], orders: list[DateOrder]) -> tuple[str, str] | None:
    """The first text that is two dates under `orders`, and what to tell the user."""
    for text in texts:
        found = {order: day for order, day in readings_of(text).items() if order in orders}
        if len(set(found.values())) > 1:
            dates = " or ".join(f"{day.day} {day:%B %Y}" for day in dict.fromkeys(found.values()))
            flags = " or ".join(f"--date-order {order}" for order in found)
            return text, f"may be {dates}, and no other date in the file settles it. Pass {flags}."
    return None


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or not month:
        return None
    number = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 70 else 1900)
    try:
        return date(number, int(month), int(day))
    except ValueError:
        return None


def _month(text: str) -> str:
    letters = "".join(
        letter for letter in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(letter)
    )
    # From the end, since a weekday comes first and "mardi" is not March.
    for word in reversed(re.findall(r"[^\W\d_]{3,}", letters)):
        for number, starts in enumerate(_MONTHS, 1):
            if word.startswith(tuple(starts.split())):
                return str(number)
    return ""
