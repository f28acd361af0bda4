"""A backtest whose trades depend on what is held, in three stages that hand over through the store's scratch folder.

Forecasts run in parallel over days, paths over models and exposures, and scoring over days again.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.backtesting.book import Book, Position
from svito_dist.backtesting.forecaster import DAY_FAILURES, Forecaster, Prediction
from svito_dist.backtesting.market import holding_returns
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.walk_forward import BacktestContext, DayBlock, walk_forward
from svito_dist.covariance.forms import Covariance
from svito_dist.engine.progress import Mean, advance
from svito_dist.errors import StoreError
from svito_dist.history.day import with_night
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.scoring.losses import annualised, realized_variance
from svito_dist.storage.location import Location
from svito_dist.storage.packing import Arrays, ChecksumError, pack, unpack

_FACTS = ("status", "reason", "factors", "lags", "diagnostics")


def save_forecasts(context: BacktestContext, block: DayBlock) -> None:
    """A task: each forecast that is due, with its targets. Those that a stopped run has saved are kept."""
    study, trading, forecaster = context.study, context.trading, block.forecaster(context)
    for row, due in zip(block.rows, block.due, strict=True):
        day, figures = context.origin + row, {}
        for model in np.flatnonzero(due.any(axis=1)).tolist():
            file = _forecast_file(context, block, row, model)
            with suppress(FileNotFoundError, ChecksumError):
                unpack(file.read_bytes())
                continue
            prediction = forecaster.predict(study.models[model], day, diagnose=day == len(study.cube.days) - 1)
            arrays, fallbacks = {} if prediction.covariance is None else prediction.covariance.to_arrays(), 0
            if prediction.covariance is not None and row % trading.every == 0:
                limits = trading.limits_for(forecaster.assets(day))
                try:
                    frontier = solve_frontier(prediction.covariance, trading.exposures, limits)
                    arrays["targets"], fallbacks = frontier.weights, frontier.fallbacks
                    figures[study.models[model].label] = _target_risk(study, forecaster, day, frontier.weights[-1])
                except DAY_FAILURES as error:
                    prediction, arrays = Prediction.failed(error), {}
            file.write_bytes(pack({name: getattr(prediction, name) for name in _FACTS} | {"solver": fallbacks}, arrays))
            del prediction, arrays
        advance(figures=figures)


def _target_risk(study: Study, forecaster: Forecaster, day: int, target: Floats) -> dict[str, Mean]:
    """For the dashboard, which would otherwise have no result until the paths are known."""
    seen = with_night(forecaster.read_day(day)) if study.close_to_close else forecaster.read_day(day)
    variance = realized_variance(target, seen.root[:, forecaster.assets(day)], seen.sign)
    return {"Risk of the target": Mean(float(annualised(variance, study.days_a_year)) or np.nan, ".2%")}


def follow_path(context: BacktestContext, blocks: Sequence[DayBlock], model: int, exposure: int) -> None:
    """A task: one model's trades at one exposure under each rule, through consecutive blocks."""
    cube, which = context.study.cube, np.array([0])
    trading = replace(context.trading, exposures=context.trading.exposures[exposure : exposure + 1])
    book = Book(trading, len(cube.assets))

    def stored(row: int) -> Floats:
        return context.writer.read_day(row)[0]["weights"][model, [exposure]]

    start = blocks[0].rows.start
    last_held = next((row for row in reversed(range(start)) if not np.isnan(stored(row)).any()), start)
    for row in range(last_held, start):
        book.hold(row, which, stored(row))
        book.drift(holding_returns(cube, context.origin + row))

    for block in blocks:
        weights = np.full((len(block.rows), len(trading.rules), len(cube.assets)), np.nan)
        limits_first, fallbacks = np.zeros(weights.shape[:2], dtype=bool), np.zeros(len(weights), dtype=np.int64)
        errors = {}
        for place, row in enumerate(block.rows):
            if not block.due[place, model, exposure]:
                book.hold(row, which, stored(row))
            elif (saved := _load_forecast(context, block, row, model))[0].covariance is not None:
                targets = saved[1]["targets"][[exposure]] if "targets" in saved[1] else None
                try:
                    found = book.trade(row, which, saved[0].covariance, np.flatnonzero(block.eligible[place]), targets)
                    [weights[place]], [limits_first[place]], fallbacks[place] = found
                except DAY_FAILURES as error:
                    errors[str(row)] = str(error)
            book.drift(holding_returns(cube, context.origin + row))
            advance()
        arrays = {"weights": weights, "limits_first": limits_first, "fallbacks": fallbacks}
        _path_file(context, block, model, exposure).write_bytes(pack(errors, arrays))


def score_paths(context: BacktestContext, block: DayBlock) -> None:
    """A task: the walk of a block, on the forecasts and weights of the two stages before."""
    walk_forward(context, block, _Saved(context, block))


class _Saved:
    def __init__(self, context: BacktestContext, block: DayBlock) -> None:
        self._context, self._block = context, block
        self._path = cache(lambda model, exposure: _load(_path_file(context, block, model, exposure)))

    def decide(self, row: int, model: int, which: Ints, diagnose: bool) -> tuple[Prediction, Position | None]:
        prediction, _, fallbacks = _load_forecast(self._context, self._block, row, model)
        errors, paths = zip(*(self._path(model, exposure) for exposure in which.tolist()), strict=True)
        weights, limits_first, more = (
            np.array([path[name][row - self._block.rows.start] for path in paths])
            for name in ("weights", "limits_first", "fallbacks")
        )
        if error := next((found[str(row)] for found in errors if str(row) in found), None):
            prediction = replace(prediction, status="failed", reason=error)
        prediction = prediction if diagnose else replace(prediction, diagnostics="")
        return prediction, Position(weights, limits_first, fallbacks + int(more.sum()))

    def close_day(self, row: int, weights: Floats, returns: Floats) -> None:
        """The paths have drifted already."""


def _load_forecast(context: BacktestContext, block: DayBlock, row: int, model: int) -> tuple[Prediction, Arrays, int]:
    facts, arrays = _load(_forecast_file(context, block, row, model))
    covariance = Covariance.from_arrays({name: np.array(array) for name, array in arrays.items()}) if arrays else None
    return Prediction(covariance, **{name: facts[name] for name in _FACTS}), arrays, facts["solver"]


def _load(file: Location) -> tuple[dict, Arrays]:
    try:
        return unpack(file.read_bytes())
    except (FileNotFoundError, ChecksumError):
        raise StoreError(f"{file} was lost or damaged during the run. Run the same command again.") from None


def _forecast_file(context: BacktestContext, block: DayBlock, row: int, model: int) -> Location:
    """Named by all that the day depends on, so that what another command left is never taken for it."""
    inputs = block.inputs[row - block.rows.start]
    assert inputs is not None
    return context.writer.scratch / f"forecast-{inputs['fingerprint']}-{model}"


def _path_file(context: BacktestContext, block: DayBlock, model: int, exposure: int) -> Location:
    return context.writer.scratch / f"path-{block.rows.start}-{model}-{exposure}"
