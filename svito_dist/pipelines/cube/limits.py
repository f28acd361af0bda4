"""The sizes past which a cube is refused, and the memory and disk that one within them needs."""

from collections.abc import Sequence
from dataclasses import dataclass

from svito_dist.config.cube import CubeSettings
from svito_dist.errors import SettingsError
from svito_dist.pipelines.cube.digests import Method
from svito_dist.pipelines.cube.realized_day import DayPlan
from svito_dist.pipelines.cube.staging import SPILL_ROWS
from svito_dist.prices.clocks import HOUR
from svito_dist.prices.hours import Session, parse_hours, session_length
from svito_dist.prices.intervals import interval_text, parse_interval
from svito_dist.realized.daily import max_rank

MOST_ASSETS = 50_000
MOST_DAYS = 40_000
MOST_BARS = 100_000
MOST_RETURNS = 1_000_000_000  # bars times assets, of one day

TASK_ROWS = 4_000_000
_SHORTEST_SESSION = 2 * HOUR


def check_interval(settings: CubeSettings) -> None:
    """Refuse a vast grid before any file is read."""
    if settings.interval is not None and settings.market.has_hours:
        session: Session = parse_hours(settings.hours) if settings.hours else ((0, _SHORTEST_SESSION),)
        interval = parse_interval(settings.interval)
        check_grid(session_length(session) // interval, 1, interval)


def check_grid(bars: int, assets: int, interval: int) -> None:
    if bars > MOST_BARS or bars * assets > MOST_RETURNS:
        size = f"{bars:,} returns a day or more" + (f" for each of {assets:,} assets" if bars <= MOST_BARS else "")
        raise SettingsError(
            f"An interval of {interval_text(interval)} makes a grid of {size}. The limits are {MOST_BARS:,} an asset "
            f"and {MOST_RETURNS:,} in all. Give a longer --interval, such as 1min."
        )


def check_axes(days: int, assets: int) -> None:
    if assets > MOST_ASSETS:
        raise SettingsError(
            f"The input names {assets:,} assets, and the limit is {MOST_ASSETS:,}. "
            "Check that the asset comes from the right column or part of the path, or give fewer files."
        )
    if days > MOST_DAYS:
        raise SettingsError(f"The input has {days:,} days, and the limit is {MOST_DAYS:,}. Give --start and --end.")


def read_memory(input_bytes: int) -> int:
    """Bytes for a read task: a batch in its several forms, and a spill as rows and as bytes."""
    return min(60 * input_bytes, 150 * SPILL_ROWS)


def rows_memory(day_rows: int, waiting_rows: int = 0) -> int:
    """Bytes for one day's rows while they are cleaned, and for the staged rows of a task's other days."""
    return 155 * day_rows + 25 * waiting_rows


@dataclass(frozen=True)
class Needs:
    """The most rows of a root, the bytes that a realized task holds, and the bytes of one stored day."""

    rank: int
    memory: int
    day_disk: int


def estimate(method: Method, plans: Sequence[DayPlan], assets: int, dense: bool) -> Needs:
    day_rows = max(plan.rows for plan in plans)
    if method.grid.refresh:
        # Each refresh time takes a row of every traded asset, so the returns are no more than the rows.
        rank, returns = min(day_rows, assets), day_rows
        order = rank
    else:
        bars = {method.grid.bars(plan.session) for plan in plans}
        rank = max(max_rank(method.estimator, count, assets, project=method.projection) for count in bars)
        order, returns = min(max(bars), assets), max(bars) * assets
    task_rows = min(sum(plan.rows for plan in plans), max(TASK_ROWS, day_rows))
    memory = rows_memory(day_rows, task_rows - day_rows) + 8 * (5 * returns + 5 * order**2 + 3 * dense * assets**2)
    return Needs(rank, memory, 8 * assets * (rank + 28 + dense * assets))
