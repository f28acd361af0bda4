"""The heart of a backtest: for each day and model, forecast, trade and score."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.backtesting.book import Book, Position, Trading
from svito_dist.backtesting.forecaster import DAY_FAILURES, Forecaster, Prediction
from svito_dist.backtesting.market import holding_returns, model_day, scored_day
from svito_dist.backtesting.scorecard import Scorecard
from svito_dist.backtesting.study import Study
from svito_dist.cube.reader import CubeReader
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import StoreError
from svito_dist.history.day import Day
from svito_dist.portfolio.trading import drift
from svito_dist.results.schema import DIAGNOSTICS, EQUAL_WEIGHTS
from svito_dist.results.writer import ResultsWriter


@dataclass(frozen=True)
class BacktestContext:
    """What all tasks of a backtest share. Row 0 of the results and of `target` is day `origin` of the cube."""

    study: Study
    trading: Trading
    target: CubeReader | None
    writer: ResultsWriter
    origin: int


@dataclass(frozen=True)
class DayBlock:
    """One task's days. The first is a day of rebalancing."""

    rows: range
    eligible: Bools  # (rows, assets)
    due: Bools  # (rows, models, exposures): what is not stored
    inputs: tuple[Mapping[str, Any] | None, ...]  # for each day's record; None where the day is in place
    cached_days: int

    def forecaster(self, context: BacktestContext) -> Forecaster:
        days = range(context.origin + self.rows.start, context.origin + self.rows.stop)
        return Forecaster(context.study, days, self.eligible, self.cached_days)


class Strategy(Protocol):
    """Where a block's forecasts and weights come from."""

    def decide(self, row: int, model: int, which: Ints, diagnose: bool) -> tuple[Prediction, Position | None]:
        """A model's forecast, and its position at the exposures `which`. There is none if the model failed."""

    def close_day(self, row: int, weights: Floats, returns: Floats) -> None:
        """`weights` (model, exposure, rule, asset) were held, whether decided now or in an earlier run."""


class ToTarget:
    """Forecasts and trades in one go. That needs nothing from before the block, unless trades depend on the path."""

    def __init__(self, study: Study, trading: Trading, origin: int, forecaster: Forecaster) -> None:
        self._study, self._origin, self._forecaster = study, origin, forecaster
        self._books = [Book(trading, len(study.cube.assets)) for _ in study.models]

    def decide(self, row: int, model: int, which: Ints, diagnose: bool) -> tuple[Prediction, Position | None]:
        day = self._origin + row
        prediction = self._forecaster.predict(self._study.models[model], day, diagnose=diagnose)
        if prediction.covariance is None:
            return prediction, None
        try:
            return prediction, self._books[model].trade(row, which, prediction.covariance, self._forecaster.assets(day))
        except DAY_FAILURES as error:
            return Prediction.failed(error), None

    def close_day(self, row: int, weights: Floats, returns: Floats) -> None:
        for book, held in zip(self._books, weights, strict=True):
            book.hold(row, np.arange(len(held)), held)
            book.drift(returns)


def walk_forward(context: BacktestContext, block: DayBlock, strategy: Strategy | None = None) -> None:
    """A task: compute what is due of each day of the block, and write the day."""
    study, writer, every = context.study, context.writer, context.trading.every
    forecaster = block.forecaster(context)
    strategy = strategy or ToTarget(study, context.trading, context.origin, forecaster)
    returns = lru_cache(study.horizon)(partial(holding_returns, study.cube))
    equal = np.full(len(study.cube.assets), np.nan)

    @lru_cache(study.horizon)
    def scored_on(day: int) -> Day:
        if target := context.target:
            return scored_day(target, day - context.origin, model_day(target, day - context.origin))
        return scored_day(study.cube, day, forecaster.read_day(day))

    for row, eligible, due, inputs in zip(block.rows, block.eligible, block.due, block.inputs, strict=True):
        day, assets = context.origin + row, np.flatnonzero(eligible)
        if row % every == 0 or np.isnan(equal).any():
            equal = eligible / (len(assets) or np.nan)
        # A day in place was stored by an earlier run, or by a worker that was lost in the middle of this block.
        results, in_place = writer.read_day(row)
        if not in_place:
            assert inputs is not None
            horizon = range(day, min(day + study.horizon, len(study.cube.days)))
            card = Scorecard(study, [*map(scored_on, horizon)], np.array([*map(returns, horizon)]), assets, results)
            for model in np.flatnonzero(due.any(axis=1)).tolist():
                which = np.flatnonzero(due[model])
                diagnose = day == len(study.cube.days) - 1 and DIAGNOSTICS not in results
                prediction, position = strategy.decide(row, model, which, diagnose)
                if due[model].all() or prediction.status == "failed":
                    card.score_forecast(model, prediction)
                if prediction.covariance is not None and position is not None:
                    card.score_position(model, which, prediction.covariance, position)
                del prediction  # Its matrices would otherwise be held while the next model builds its own.
            if not all(results["status"]):
                raise StoreError(f"Day {study.cube.days[day]} was lost from the results. Run the same command again.")
            results |= {EQUAL_WEIGHTS: equal, "equal_weight_risk": card.risk(equal)}
            raise_if_cancelled()
            writer.write_day(row, inputs, results)
            advance(figures={spec.label: card.figures(model) for model, spec in enumerate(study.models)})
        elif inputs is not None:
            advance()
        if (row + 1) % every:
            strategy.close_day(row, results["weights"], returns(day))
            equal = drift(equal, returns(day))
