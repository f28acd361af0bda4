"""One day's rows to one day's returns. Nothing here sees any other day."""

import functools
from dataclasses import dataclass, fields, replace

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.prices.activity import MOST_SLOTS, Activity, activity
from svito_dist.prices.cleaning import CleanPrices, Dropped, clean_bars, clean_trades, known_sums
from svito_dist.prices.grids import previous_tick, refresh_times
from svito_dist.prices.hours import Session, session_length
from svito_dist.prices.intervals import Spacing, coarse_lengths, stamp_gaps
from svito_dist.prices.jumps import SEVERAL_TIMES, unit_changes
from svito_dist.prices.rows import STYLE, Rows, Style, run_starts
from svito_dist.prices.spikes import ranges

REVISION = 1  # rises when the same rows would give other returns, so that stored days are computed again
MEASURES_REVISION = 1  # and when only what is measured beside the returns would differ

_GLANCE = 4096  # rows that show how a day's bars sit on the grid


@dataclass(frozen=True)
class Grid:
    """How days are sampled: every `interval` nanoseconds, or at refresh times."""

    interval: int
    spacing: Spacing
    refresh: bool = False

    def cells(self, start: int, stop: int) -> int:
        """The returns from `start` to `stop`. The last is shorter when the interval does not fit evenly."""
        return -((start - stop) // self.interval)

    def points_after(self, start: int, times: Ints) -> Ints:
        """The first grid point at or after each time, counted from `start`."""
        points = times - (start - self.interval + 1)
        points //= self.interval
        return points

    def bars(self, session: Session) -> int:
        return sum(self.cells(start, stop) for start, stop in session)


@dataclass(frozen=True)
class SampledDay:
    """returns: (bars, assets), 0 for an asset that did not trade. dropped: (reason, assets). The rest: (assets,).

    Prices are logs, NaN for an asset without any. `coarse` marks assets whose bars are longer than the interval.
    `unit_change` is the log of the factor by which an asset's units changed within the day. It is in the close and in
    no return, and is NaN where there was none. `jump` is the largest return of several times the price, or NaN.
    """

    returns: Floats
    traded: Bools
    open_price: Floats
    close_price: Floats
    stale_bars: Ints
    dropped: Ints
    coarse: Bools
    coverage: Floats
    traded_value: Floats
    activity: Activity
    unit_change: Floats
    jump: Floats
    variance: Floats  # the plain sum of squared returns

    def too_few_refreshes(self, fewest: int) -> bool:
        """Whether prices moved, but left fewer than `fewest` returns."""
        return len(self.returns) < fewest and bool((np.abs(self.close_price - self.open_price) > 0).any())


def sample_day(rows: Rows, n_assets: int, session: Session, grid: Grid) -> SampledDay:
    """Clean `rows`, in any order, and take log returns within each part of the session, never across a break."""
    dropped, coarse = Dropped(n_assets), np.zeros(n_assets, bool)
    rows = rows if rows.is_grouped() else rows.in_order()
    prices = _merged([_clean(group, style, session, grid, dropped, coarse) for style, group in _by_style(rows)])
    starts = run_starts(prices.asset)
    present, ends = prices.asset[starts], np.r_[starts, len(prices.time)][1:] - 1
    close_price, coverage, value, unit_change = np.full((4, n_assets), np.nan)
    close_price[present] = prices.log_price[ends]
    coverage[present] = _coverage(prices.time[starts], prices.time[ends], session, grid)
    if prices.value is not None and len(starts):
        value[present] = known_sums(prices.value, starts)
    prices = _in_first_units(prices, starts, unit_change)

    open_price = np.full(n_assets, np.nan)
    blocks, moves, fresh = [], [], np.zeros(n_assets, np.int64)
    for start, stop in session:
        part = prices if len(session) == 1 else prices[(prices.time >= start) & (prices.time <= stop)]
        heads, first = starts if part is prices else run_starts(part.asset), np.full(n_assets, np.nan)
        first[part.asset[heads]] = part.first_prices(heads, dropped)
        open_price = np.where(np.isnan(open_price), first, open_price)
        if grid.refresh:
            returns, seen, times = _at_refresh_times(part, first)
            moves.append(_moves_by_clock(returns, times[1:], start, stop, session))
        else:
            points, locate = grid.cells(start, stop) + 1, functools.partial(grid.points_after, start)
            returns, seen = previous_tick(part.asset, part.time, part.log_price, first, points, locate)
            moves.append(returns != 0)
        blocks.append(returns)
        fresh += seen
    returns = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    active = activity(moves[0] if len(moves) == 1 else np.concatenate(moves, axis=1))
    traded, variance = active.moves > 0, np.einsum("it,it->i", returns, returns)
    return SampledDay(
        returns=returns.T,
        traded=traded,
        open_price=open_price,
        close_price=close_price,
        stale_bars=np.where(traded, returns.shape[1] - fresh, 0),
        dropped=dropped.counts,
        coarse=coarse,
        coverage=coverage,
        traded_value=value,
        activity=active,
        unit_change=unit_change,
        jump=_jumps(returns, variance),
        variance=variance,
    )


def _coverage(first: Ints, last: Ints, session: Session, grid: Grid) -> Floats:
    """The share of the session's grid steps from that of each first price to that of the last."""
    before_first, to_last = (
        sum(np.clip(grid.points_after(start, times), 0, grid.cells(start, stop)) for start, stop in session)
        for times in (first, last)
    )
    opening = np.isin(first, [start for start, _ in session])
    return np.asarray((to_last - before_first + ~opening) / max(grid.bars(session), 1))


def _in_first_units(prices: CleanPrices, starts: np.ndarray, changes: Floats) -> CleanPrices:
    """Undo changes of units within the day, and note each asset's in `changes`."""
    if not len(wide := np.flatnonzero(ranges(prices.log_price, starts) >= SEVERAL_TIMES)):
        return prices
    shifts, stops = np.zeros(len(prices.time)), np.r_[starts[1:], len(prices.time)]
    for start, stop in zip(starts[wide], stops[wide], strict=True):
        if (steps := unit_changes(np.diff(prices.log_price[start:stop]))).any():
            shifts[start + 1 : stop] = steps.cumsum()
            changes[prices.asset[start]] = shifts[stop - 1]
    opens = None if prices.open is None else prices.open * np.exp(-shifts)
    return replace(prices, log_price=prices.log_price - shifts, open=opens)


def _jumps(returns: Floats, variance: Floats) -> Floats:
    jumps = np.full(len(returns), np.nan)
    for asset in np.flatnonzero(variance >= SEVERAL_TIMES**2):
        if abs(largest := returns[asset, np.abs(returns[asset]).argmax()]) >= SEVERAL_TIMES:
            jumps[asset] = largest
    return jumps


def _by_style(rows: Rows) -> list[tuple[Style, Rows]]:
    styles = rows.flags & STYLE
    if styles.min() == styles.max():
        return [(Style(int(styles[0])), rows)]
    return [(Style(int(style)), rows[styles == style]) for style in np.unique(styles)]


def _clean(rows: Rows, style: Style, session: Session, grid: Grid, dropped: Dropped, coarse: Bools) -> CleanPrices:
    """Clean prices within the session, each at the time by which it is known."""
    if style == Style.TRADE or (style == Style.PRICE and grid.spacing.step is None):
        return clean_trades(_within(rows, session, 0, dropped), dropped)
    starts = run_starts(rows.asset)
    lengths = coarse_lengths(rows, starts, grid.interval, session_length(session))
    coarse[rows.asset[starts[lengths > 0]]] = True
    if style == Style.START_BAR:
        rows = replace(rows, time=_closing_times(rows, starts, lengths, session, grid))
    # A bar that closes at the open was traded before it.
    return clean_bars(_within(rows, session, int(style != Style.PRICE), dropped), dropped)


def _closing_times(rows: Rows, starts: np.ndarray, lengths: Ints, session: Session, grid: Grid) -> Ints:
    """Times that put each start-stamped bar at the first grid point by which it has closed.

    A bar that fits the grid closes in the cell where it starts, however long it is, so any moment after its start
    will do. Only bars that straddle grid points, or are longer than the interval, need their length.
    """
    glance, step = rows[:_GLANCE], grid.spacing.step or grid.interval
    opens = np.array([start for start, _ in session])

    def part_of(times: Ints) -> np.ndarray:
        return np.maximum(np.searchsorted(opens, times, side="right") - 1, 0)

    off_grid = (glance.time - opens[part_of(glance.time)]) % step != 0
    # Finer bars than the cube began with are off its grid too, but are not spaced by its step.
    if off_grid.mean() > 0.25 and 2 * np.count_nonzero(stamp_gaps(glance) == step) > len(glance):
        lengths = np.maximum(lengths, step)
    if not lengths.any():
        return rows.time + 1
    closing = rows.time + np.repeat(np.maximum(lengths, 1), np.diff(starts, append=len(rows)))
    for start, stop in session:
        closing[(rows.time >= start) & (rows.time < stop) & (closing > stop)] = stop
    return closing


def _within(rows: Rows, session: Session, margin: int, dropped: Dropped) -> Rows:
    if len(session) == 1 and session[0][0] + margin <= rows.time.min() and rows.time.max() <= session[0][1]:
        return rows
    inside = np.zeros(len(rows), bool)
    for start, stop in session:
        inside |= (rows.time >= start + margin) & (rows.time <= stop)
    return dropped.remove("outside_hours", rows, ~inside)


def _merged(groups: list[CleanPrices]) -> CleanPrices:
    if len(groups) == 1:
        return groups[0]

    def column(name: str) -> np.ndarray:
        pieces = [(getattr(group, name), len(group.time)) for group in groups]
        return np.concatenate([np.full(size, np.nan) if piece is None else piece for piece, size in pieces])

    joined = CleanPrices(*(column(field.name) for field in fields(CleanPrices)))
    return joined[np.lexsort((joined.time, joined.asset))]


def _at_refresh_times(part: CleanPrices, first: Floats) -> tuple[Floats, Ints, Ints]:
    """Assets whose price never moves are left out, so that they do not hold up the others."""
    moved = np.bincount(part.asset, part.log_price != first[part.asset], len(first)) > 0
    part = part[moved[part.asset]]
    times = refresh_times(part.asset, part.time)
    if not len(times):
        return np.zeros((len(first), 0)), np.zeros(len(first), np.int64), times
    part = part[part.time <= times[-1]]
    return *previous_tick(part.asset, part.time, part.log_price, first, len(times), times.searchsorted), times


def _moves_by_clock(returns: Floats, ends: Ints, start: int, stop: int, session: Session) -> Bools:
    """(assets, slots): in which slots of a part of the session returns other than 0 ended."""
    slots = max(1, MOST_SLOTS * (stop - start) // session_length(session))
    moved = np.zeros((len(returns), slots), bool)
    assets, bars = np.nonzero(returns)
    moved[assets, ((ends - start - 1) * slots // (stop - start))[bars]] = True
    return moved
