"""Read a book and its benchmark, and check them against the cube."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from svito_dist.arrays import Dates, Floats
from svito_dist.backtesting.holdings import Holdings
from svito_dist.backtesting.market import holding_returns
from svito_dist.config.risk import RiskSettings
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, quoted
from svito_dist.pipelines.backtest.next_day import NextDay
from svito_dist.prices.weights import Weights, read_weights

log = logging.getLogger(__name__)

BOOK, ACTIVE, BENCHMARK = range(3)
"""Positions among the portfolios. The active one is the book less the benchmark."""


@dataclass(frozen=True)
class RiskRequest:
    """A book and perhaps a benchmark, checked against the cube before any forecast is made."""

    next_day: NextDay
    settings: RiskSettings
    book: Holdings
    benchmark: Holdings | None
    returns: Floats  # (the request's days but the last, assets)
    warnings: list[str]


def plan_risk(cube: CubeReader, weights: Any, settings: RiskSettings) -> RiskRequest:
    known, options = cube.manifest.layout.assets, settings.text_options
    tables = [read_weights(weights, known, book_value=settings.book_value, options=options)]
    if (source := settings.benchmark) is not None:
        source = {source: 1.0} if isinstance(source, str) and source in known else source
        value, flag = settings.benchmark_value, "--benchmark-value"
        tables.append(read_weights(source, known, book_value=value, options=options, what="benchmark", flag=flag))
    tables = [replace(table, dates=table.dates + np.timedelta64(int(settings.at_close), "D")) for table in tables]

    earlier_days = settings.calibration_days
    if len(tables[0].dates) > 1:
        earlier_days = int(
            ((cube.days >= tables[0].dates[0]) & (cube.days <= np.datetime64(settings.end or "9999"))).sum()
        )
    next_day = NextDay.of(cube, settings.chosen_model, settings, earlier_days)
    cube, days = next_day.study.cube, next_day.days
    # A dated book drifts from its first date, which may be too early to forecast.
    first = min([days.start, *(int(np.searchsorted(cube.days, t.dates[0])) for t in tables if len(t.dates) > 1)])
    dates, returns = returns_since(cube, first, next_day.dates[-1])
    for table in tables:
        current_row(table, dates[-1], at_close=settings.at_close)
    unforecast = dict.fromkeys(set(known) - set(cube.assets), "not among the chosen assets") | next_day.left_out
    proxy, leave_out = settings.proxy or {}, settings.leave_out_missing
    followed = [
        Holdings.of(t, cube.assets, dates, returns, unforecast, proxy=proxy, leave_out=leave_out) for t in tables
    ]
    book, *others = (replace(holdings, weights=holdings.weights[days.start - first :]) for holdings in followed)
    warnings = [*next_day.warnings(), *(text for table in tables for text in weights_warnings(table, cube))]
    if unused := sorted(proxy.keys() - {"*", *(name for table in tables for name in table.assets)}):
        warnings.append(f"A proxy was given for {quoted(unused[0])}, which is not held.")
    return RiskRequest(next_day, settings, book, next(iter(others), None), returns[days.start - first :], warnings)


def returns_since(cube: CubeReader, first: int, day: np.datetime64) -> tuple[Dates, Floats]:
    """The cube's dates from the `first` on and then `day`, and the (days, assets) returns of all but `day`."""
    returns = [holding_returns(cube, each) for each in range(first, len(cube.days))]
    return np.append(cube.days[first:], day), np.array(returns).reshape(-1, len(cube.assets))


def current_row(table: Weights, day: np.datetime64, *, at_close: bool = False) -> int:
    """The row from which the book drifts to `day`, which is logged. `at_close` dates are a day later than written."""
    if len(table.dates) == 1:
        return 0
    if (row := int(np.count_nonzero(table.dates <= day)) - 1) < 0:
        raise DataError(f"{table.source} starts on {table.dates[0]}, after {day}, the day that is forecast.")
    later = f" Later dates, {len(table.dates) - row - 1:,} in all, are not used." if table.dates[-1] > day else ""
    written = table.dates[row] - np.timedelta64(int(at_close), "D")
    log.info("%s: the book of %s (%s) drifts to %s.%s", table.source, written, table.summary(row), day, later)
    return row


def weights_warnings(table: Weights, cube: CubeReader) -> list[str]:
    stale = f"{table.source} has one date, before the cube's last. Its weights are taken as they are, undrifted."
    return [*table.warnings, *([stale] if len(table.dates) == 1 and table.dates[0] < cube.days[-1] else [])]
