"""The task of a backtest: all models over a run of consecutive days."""

from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.backtesting.accounts import EQUAL_WEIGHTS
from svito_dist.backtesting.diagnostics import DIAGNOSTICS, describe
from svito_dist.backtesting.forecaster import DAY_FAILURES, Forecaster, Prediction
from svito_dist.backtesting.market import holding_returns, model_day
from svito_dist.backtesting.scorecard import Scorecard
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.target import Target
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.models.sv_poet import SvPoetFit
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.portfolio.trading import drift
from svito_dist.results.writer import ResultsWriter


@dataclass(frozen=True)
class BacktestContext:
    """What all tasks of a backtest share. Row 0 of the results is day `origin` of the cube."""

    study: Study
    target: Target | None
    writer: ResultsWriter
    origin: int
    rebalance: int


@dataclass(frozen=True)
class DayBlock:
    """One task's days. The first is a day of rebalancing, so that nothing is needed from another task."""

    rows: range
    eligible: Bools  # (days, assets)
    fingerprints: tuple[str | None, ...]  # None where the day is stored already
    cached_days: int


def walk_forward(course: BacktestContext, leg: DayBlock) -> None:
    study, cube, writer = course.study, course.study.cube, course.writer
    leg = _remainder(course, leg)
    if not leg.rows:
        return
    columns = np.flatnonzero(leg.eligible.any(axis=0))
    forecaster = Forecaster(study, course.origin + leg.rows[0], columns, leg.cached_days)
    books = np.empty((len(study.entries), len(writer.exposures), len(cube.assets)))
    equal = np.empty(len(cube.assets))

    for row, eligible, fingerprint in zip(leg.rows, leg.eligible, leg.fingerprints, strict=True):
        index, assets = course.origin + row, np.flatnonzero(eligible)
        if row % course.rebalance == 0:
            books[...] = equal[...] = np.nan
        if np.isnan(equal).any() and len(assets):
            equal = eligible / len(assets)
        day = cube.read_day(index)
        card = Scorecard(course.target.read(row) if course.target else day, assets, *books.shape[:2])
        extras = {EQUAL_WEIGHTS: equal, "equal_weight_risk": card.risk(equal)}

        for number, entry in enumerate(study.entries):
            try:
                prediction = forecaster.predict(entry, assets)
                fallbacks = _trade(books[number], prediction, assets, course) if np.isnan(books[number]).any() else 0
                card.score(number, prediction, books[number], fallbacks)
            except DAY_FAILURES as error:
                card.fail(number, str(error))
                continue
            fit = prediction.raw.fit
            if index == len(cube.days) - 1 and isinstance(fit, SvPoetFit) and DIAGNOSTICS not in extras:
                extras[DIAGNOSTICS] = describe(
                    entry.label, str(cube.days[index]), fit, forecaster.history(entry, assets)
                )
            del prediction, fit  # Their matrices would otherwise be held while the next model builds its own.
            raise_if_cancelled()

        if fingerprint is not None:
            raise_if_cancelled()
            writer.write_day(row, fingerprint, card.weights, card.record() | extras)
            advance(figures={entry.label: card.figures(number) for number, entry in enumerate(study.entries)})
        if (row + 1) % course.rebalance:
            returns = holding_returns(cube, index)
            books, equal = drift(books, returns), drift(equal, returns)
        forecaster.close_day(model_day(cube, index))


def _remainder(course: BacktestContext, leg: DayBlock) -> DayBlock:
    """The leg without the days that a lost worker had already written."""
    days, written = course.writer.days, 0
    for record, wanted in zip(days.records(leg.rows), leg.fingerprints, strict=True):
        if wanted and (not record or record.facts["fingerprint"] != wanted or days.fault(record, ["weights"])):
            written -= written % course.rebalance
            break
        written += 1
    advance(sum(wanted is not None for wanted in leg.fingerprints[:written]))
    return DayBlock(leg.rows[written:], leg.eligible[written:], leg.fingerprints[written:], leg.cached_days)


def _trade(book: Floats, prediction: Prediction, assets: Ints, course: BacktestContext) -> int:
    """Replace the (exposure, asset) book by the day's optimal portfolios. Returns how many cvxpy had to solve."""
    frontier = solve_frontier(prediction.safe, course.writer.exposures, course.study.limits_for(assets))
    book[...] = 0
    book[:, assets] = frontier.weights
    return frontier.fallbacks
