"""From the inventory to a plan of every day: the interval, the estimator, and each day's session and digest."""

import json
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from svito_dist.config.base import fingerprint
from svito_dist.config.cube import CubeSettings
from svito_dist.errors import DataError, SettingsError
from svito_dist.pipelines.cube.digests import DayDigest, Method, rows_digest
from svito_dist.pipelines.cube.inventory import counted_days, daily_data
from svito_dist.pipelines.cube.limits import check_grid
from svito_dist.pipelines.cube.realized_day import DayPlan
from svito_dist.prices.clocks import DAY, MINUTE
from svito_dist.prices.coverage import covered_sessions, holds_two_sessions
from svito_dist.prices.hours import Market, Session, session_length
from svito_dist.prices.intervals import Spacing, interval_text, parse_interval
from svito_dist.prices.rows import Style
from svito_dist.prices.sampling import Grid
from svito_dist.storage.location import Location

_PROBE_ROWS = 2_000
_PROBE_DAYS = 5
_TICK_INTERVAL = MINUTE
_FINEST_FOR_RC = 5 * MINUTE


def probe_records(records: np.ndarray) -> np.ndarray:
    """The first days, which alone settle the spacing, so that later data never changes it."""
    return records[: min(_PROBE_DAYS, int(np.searchsorted(np.cumsum(records["rows"]), _PROBE_ROWS)) + 1)]


def remembered_spacing(file: Location, probe: np.ndarray) -> Spacing | None:
    """What an earlier run found on the same rows."""
    with suppress(FileNotFoundError, ValueError, KeyError):
        step, style, sure = json.loads(file.read_bytes())[_probe_digest(probe)]
        return Spacing(step, Style(style), sure)
    return None


def remember_spacing(file: Location, probe: np.ndarray, spacing: Spacing) -> None:
    file.write_bytes(json.dumps({_probe_digest(probe): [spacing.step, int(spacing.style), spacing.sure]}).encode())


def choose_method(settings: CubeSettings, spacing: Spacing) -> Method:
    step, refresh = spacing.step, settings.sampling == "refresh-time"
    if step is not None and step >= DAY // 2:
        raise daily_data()
    interval = parse_interval(settings.interval) if settings.interval else step or _TICK_INTERVAL
    if step is not None and interval % step and not spacing.sure:
        spacing, step = replace(spacing, step=interval), interval
    if step is not None and interval < step:
        raise SettingsError(
            f"--interval {settings.interval} is finer than the prices, which begin {interval_text(step)} apart, so "
            f"most returns would be 0. Give {interval_text(step)} or a multiple, or a later --start if they get finer."
        )
    if step is not None and interval % step and spacing.are_bars:
        raise SettingsError(
            f"--interval {settings.interval} is not a whole number of the {interval_text(step)} bars. "
            f"Give a multiple, such as {interval_text(-(-interval // step) * step)}."
        )
    automatic = "prvm" if interval < _FINEST_FOR_RC else "rc"
    estimator = automatic if settings.estimator == "auto" else settings.estimator
    return Method(Grid(interval, spacing, refresh), estimator, settings.projection, settings.paper_scale)


def plan_days(records: np.ndarray, market: Market, method: Method, n_assets: int) -> list[DayPlan]:
    grid, days = method.grid, records["day"].tolist()
    if market.has_hours:
        schedule = market.schedule(days[0], days[-1])
        sessions = [schedule.session(day) for day in days]
    else:
        sessions = covered_sessions(records, market, grid.spacing, grid.interval)
    most_bars = max(map(grid.bars, sessions))
    if not grid.refresh:
        check_grid(most_bars, n_assets, grid.interval)
        if most_bars < 2:
            raise DataError(
                f"The input is too short: no day holds two returns of {interval_text(grid.interval)}. "
                "Give more data, or a shorter --interval."
            )
    return [
        DayPlan(day, int(record["rows"]), session, DayDigest.of(record, session, method))
        for day, record, session in zip(days, records, sessions, strict=True)
    ]


def describe_hours(sessions: Sequence[Session], market: Market) -> str:
    counts = Counter(map(market.describe, sessions)).most_common()
    usual = counts[0][0] + (f" {market.zone}" if market.zone else " on the stamps' clock")
    others = [f"{hours} on {days:,} {'day' if days == 1 else 'days'}" for hours, days in counts[1:4]]
    if rest := sum(days for _, days in counts[4:]):
        others.append(f"other hours on {rest:,}")
    source = f"the calendar {market.calendar}" if market.calendar else "--hours" if market.hours else "the data"
    return f"Hours, from {source}: {usual}" + (f" ({', '.join(others)})." if others else ".")


def describe_method(method: Method) -> str:
    spacing = method.grid.spacing
    step = interval_text(spacing.step) if spacing.step else None
    if spacing.are_bars:
        rows = f"{step} bars stamped at their {'start' if spacing.style == Style.START_BAR else 'end'}"
    else:
        rows = f"prices {step} apart" if step else "ticks"
    when = "at refresh times" if method.grid.refresh else f"every {interval_text(method.grid.interval)}"
    return f"Found {rows}. Sampling {when}, with the estimator {method.estimator}."


def stamp_warning(records: np.ndarray, plans: Sequence[DayPlan], spacing: Spacing) -> list[str]:
    """Bars whose stamps run exactly to the close may be stamped at their end. An auction may add one at the open."""
    if spacing.style != Style.START_BAR or spacing.step is None:
        return []
    opens, closes = np.array([(plan.session[0][0], plan.session[-1][1]) for plan in plans]).T
    if (np.isin(records["earliest"] - opens, (0, spacing.step)) & (records["latest"] == closes)).mean() <= 0.5:
        return []
    return [
        "The bars were taken as stamped at their start, but on most days the last is stamped at the close, and so is "
        "left out. If they are stamped at their end, give --stamp end; if not, --stamp start ends this warning."
    ]


def closes_warning(records: np.ndarray, plans: Sequence[DayPlan], spacing: Spacing) -> list[str]:
    """Bare prices that stop one step short of the hours at one end, day after day, are the closes of bars."""
    if spacing.style != Style.PRICE or spacing.step is None:
        return []
    opens, closes = np.array([(plan.session[0][0], plan.session[-1][1]) for plan in plans]).T
    late, early = records["first"] - opens, closes - records["last"]
    if ((late + early == spacing.step) & ((late == 0) | (early == 0))).mean() <= 0.5:
        return []
    return [
        "The prices are one fewer a day than the hours hold, as the closes of bars are. Without opens, the first bar "
        "of each day gives no return, and variances are too low. Give the bars with their opens if you have them."
    ]


def midnight_warning(records: np.ndarray) -> list[str]:
    """Without hours, days change at midnight, which cuts a session that runs across it: Sydney's in UTC, say."""
    cut = [record["day"] for record in records if holds_two_sessions(record)]
    if not cut:
        return []
    return [
        f"On {counted_days(cut)} the prices run across midnight and pause for hours in between, so each of these days "
        "joins parts of two sessions and the move between them. Give --calendar, or --hours with --timezone."
    ]


def hours_warning(plans: Sequence[DayPlan]) -> list[str]:
    """Hours taken from the data should be about as long each day, or the days' variances are not comparable."""
    lengths = np.array([session_length(plan.session) for plan in plans])
    uneven = np.abs(lengths / np.median(lengths) - 1) > 0.1
    if uneven.sum() <= max(2, len(plans) // 20):
        return []
    return [
        f"The hours that the data covers differ from the usual on {uneven.sum():,} of {len(plans):,} days, and each "
        "day's covariance is for its own hours. To leave out trading outside regular hours, give --calendar or --hours."
    ]


def _probe_digest(probe: np.ndarray) -> str:
    return fingerprint([rows_digest(record) for record in probe])
