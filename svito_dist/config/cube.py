"""What `svito cube` and `build_cube` can be told."""

import datetime
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from svito_dist.config.base import Date, setting
from svito_dist.config.reading import HOURS, ReadOptions
from svito_dist.prices.calendars import calendar_zone, check_calendar
from svito_dist.prices.clocks import DAY, check_zone
from svito_dist.prices.hours import Market, parse_hours
from svito_dist.prices.intervals import interval_text, parse_interval
from svito_dist.storage.location import Location

_EPOCH = datetime.date(1970, 1, 1)
_ESTIMATE = "Sampling and estimator"


class CubeSettings(ReadOptions):
    """The options for reading files, and those below. docs/cube.md explains each."""

    start: Date | None = setting(None, "The first day.", "DATE")
    end: Date | None = setting(None, "The last day.", "DATE")
    sectors: str | None = setting(None, "A table of assets and their sectors.", "FILE")
    actions: str | None = setting(None, "Splits and cash dividends: asset, date, split, dividend.", "FILE")
    dense: bool | None = setting(None, "Also store full matrices. Default: if they take under 2 GiB.")
    calendar: str | None = setting(None, "An exchange's days and hours, such as XNYS.", "CODE", HOURS)
    hours: str | None = setting(
        None, "Such as 09:30-16:00, or 09:30-11:30,13:00-15:00. Default: the data's.", "FROM-TO", HOURS
    )
    timezone: str | None = setting(None, "The exchange's zone, such as America/New_York.", "ZONE", HOURS)
    stamp: Literal["start", "end"] | None = setting(None, "Which end of a bar is stamped. Default: start.", group=HOURS)
    interval: str | None = setting(
        None, "Such as 5min. Default: the bars' length, or 1min for ticks.", "LENGTH", _ESTIMATE
    )
    sampling: Literal["previous-tick", "refresh-time"] = setting(
        "previous-tick", "How assets are synchronised.", group=_ESTIMATE
    )
    estimator: Literal["auto", "rc", "prvm", "msrvm", "krvm"] = setting(
        "auto", "auto is prvm under 5 minutes, else rc.", group=_ESTIMATE
    )
    projection: bool = setting(True, "Set negative eigenvalues to 0.", group=_ESTIMATE)
    paper_scale: bool = setting(False, "Scale prvm by K/12, as the paper does.", group=_ESTIMATE)

    @property
    def market(self) -> Market:
        zone = calendar_zone(self.calendar) if self.calendar else self.timezone
        return Market(self.calendar, self.hours, zone, self.stamp_zone)

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions.model_fields})

    @property
    def day_range(self) -> tuple[int, int]:
        """The first and last day wanted, counted from 1970-01-01."""
        first, last = self.start or datetime.date.min, self.end or datetime.date.max
        return (first - _EPOCH).days, (last - _EPOCH).days

    def identity(self) -> dict[str, Any]:
        """The settings under which a stored day would mean something else."""
        return self.model_dump(mode="json", exclude={"start", "end", "sectors", "sector_columns", "actions", "dense"})

    @field_validator("interval", mode="before")
    @classmethod
    def _interval(cls, value: Any) -> str | None:
        if value in (None, "auto"):
            return None
        text = f"{value.total_seconds()}s" if isinstance(value, datetime.timedelta) else str(value)
        if (length := parse_interval(text)) > DAY // 2:
            raise ValueError(f"The interval {text} is too long: a day needs several returns. Give one such as 5min.")
        return interval_text(length)

    @field_validator("calendar")
    @classmethod
    def _calendar(cls, name: str | None) -> str | None:
        return None if name is None else check_calendar(name)

    @field_validator("hours")
    @classmethod
    def _hours(cls, text: str | None) -> str | None:
        return None if text is None else Market().describe(parse_hours(text))

    @field_validator("timezone", "stamp_zone")
    @classmethod
    def _zone(cls, name: str | None) -> str | None:
        return None if name is None else check_zone(name)

    @field_validator("sectors", "actions", mode="before")
    @classmethod
    def _path(cls, value: Any) -> Any:
        return str(Location.of(value)) if isinstance(value, str) or hasattr(value, "__fspath__") else value

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.calendar and self.hours:
            raise ValueError("--calendar and --hours each set the trading hours. Give only one of them.")
        if self.calendar and self.timezone not in (None, zone := calendar_zone(self.calendar)):
            raise ValueError(
                f"The calendar {self.calendar} keeps its hours in {zone}, not in --timezone {self.timezone}. "
                f"If the stamps are in {self.timezone}, give --stamp-zone {self.timezone} instead."
            )
        if self.stamp_zone and not (self.calendar or self.timezone):
            raise ValueError("--stamp-zone needs the exchange's zone to convert to. Add --calendar or --timezone.")
        if self.start and self.end and self.start > self.end:
            raise ValueError(f"--start {self.start} is after --end {self.end}. Swap them.")
        if self.sampling == "refresh-time" and self.interval:
            raise ValueError("Refresh times follow the trades and have no --interval. Leave one of the two out.")
        if self.paper_scale and self.estimator != "prvm":
            raise ValueError("--paper-scale is a scaling of prvm. Add --estimator prvm, or leave it out.")
        return self
