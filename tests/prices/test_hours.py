import numpy as np
import pandas as pd
import pytest

from svito_dist.errors import DataError
from svito_dist.prices.calendars import calendar_zone, check_calendar, check_calendar_covers
from svito_dist.prices.clocks import HOUR, check_zone, to_clock, to_instants
from svito_dist.prices.hours import Market, parse_hours, session_length


def day_of(date):
    return int(np.datetime64(date, "D").astype(int))


def session_on(market, date):
    return market.schedule(day_of(date), day_of(date)).session(day_of(date))


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin", "Australia/Lord_Howe", "Asia/Kolkata", "UTC"])
def test_zones_convert_as_pandas_does(zone):
    instants = pd.date_range("2023-12-25", "2025-01-05", freq="10min", tz="UTC", unit="ns")
    clock = instants.tz_convert(zone).tz_localize(None)
    np.testing.assert_array_equal(to_clock(instants.asi8, zone), clock.asi8)
    first_time = ~clock.duplicated()
    np.testing.assert_array_equal(to_instants(clock.asi8, zone)[first_time], instants.asi8[first_time])


def test_a_calendar_has_holidays_half_days_and_both_clock_changes():
    market = Market("XNYS", zone=calendar_zone("XNYS"))
    assert session_on(market, "2025-07-04") == ()
    assert market.describe(session_on(market, "2025-07-03")) == "09:30-13:00"
    for date, utc_open in [("03-07", "14:30"), ("03-10", "13:30"), ("10-31", "13:30"), ("11-03", "14:30")]:
        assert Market().describe(session_on(market, f"2025-{date}")).startswith(utc_open)


def test_a_calendar_has_its_lunch_break_except_on_a_half_day():
    market = Market("XHKG", zone=calendar_zone("XHKG"))
    assert market.describe(session_on(market, "2024-12-23")) == "09:30-12:00,13:00-16:00"
    assert market.describe(session_on(market, "2024-12-24")) == "09:30-12:00"


def test_days_beyond_a_calendar_are_refused():
    with pytest.raises(DataError, match="--hours"):
        check_calendar_covers("XSHG", day_of("2024-01-02"), day_of("2150-01-02"))


def test_a_round_the_clock_day_follows_the_clock_changes():
    market = Market(hours="00:00-24:00", zone="America/New_York")
    lengths = [session_length(session_on(market, date)) // HOUR for date in ["2025-03-09", "2025-06-01", "2025-11-02"]]
    assert lengths == [23, 24, 25]


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("9:30 - 16:00", [(9.5, 16)]),
        ("00:00-00:00", [(0, 24)]),
        ("18:00-17:00", [(-6, 17)]),
        ("17:00-17:00", [(-7, 17)]),
        ("21:00-01:00,09:00-15:00", [(-3, 1), (9, 15)]),
    ],
)
def test_hours_belong_to_the_day_of_the_close(text, hours):
    assert parse_hours(text) == tuple((start * HOUR, stop * HOUR) for start, stop in hours)
    assert parse_hours(Market().describe(parse_hours(text))) == parse_hours(text)


@pytest.mark.parametrize("text", ["930-1600", "09:30", "09:30-25:00", "09:00-12:00,11:00-15:00", "", "9:30-4:00"])
def test_bad_hours_are_refused(text):
    with pytest.raises(ValueError, match="hours"):
        parse_hours(text)


def test_names_of_zones_and_calendars():
    assert check_zone("america/new_york") == "America/New_York"
    assert check_calendar("nyse") == "XNYS"
    with pytest.raises(ValueError, match="summer time"):
        check_zone("EST")
    with pytest.raises(ValueError, match="Did you mean 'XNYS'"):
        check_calendar("XNYSE")
