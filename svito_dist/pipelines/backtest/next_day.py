"""The forecast and portfolio for the days after a cube's last, with a replay of earlier days to calibrate its risk."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Dates, Floats, Ints
from svito_dist.backtesting.accounts import calibrated_risk
from svito_dist.backtesting.book import Trading
from svito_dist.backtesting.forecaster import DAY_FAILURES, Forecaster, Prediction
from svito_dist.backtesting.market import day_tokens, holder_day, holding_returns, is_partial
from svito_dist.backtesting.model_specs import check_history, model_specs
from svito_dist.backtesting.selection import select
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.universe import Standing, widest_run
from svito_dist.backtesting.walk_forward import ToTarget
from svito_dist.config.backtest import ModelSettings
from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.covariance.forms import Covariance
from svito_dist.cube.reader import CubeReader
from svito_dist.engine.executor import Job, open_executor
from svito_dist.engine.progress import advance
from svito_dist.errors import NumericalError, SettingsError
from svito_dist.pipelines.backtest import sizing
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.portfolio.rebalance import rebalance
from svito_dist.portfolio.trading import account
from svito_dist.prices.calendars import NO_TIME, calendar_sessions
from svito_dist.scoring.losses import annualised

log = logging.getLogger(__name__)

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class NextDay:
    """One model on the day after the cube's last whole one, and on some days before. That day is the last of `days`."""

    study: Study
    days: range
    dates: Dates
    universe: NDArray[np.int8]  # (days, assets)
    skipped: Dates  # partial days at the end of the cube

    @classmethod
    def of(cls, cube: CubeReader, model: Any, settings: ModelSettings, earlier_days: int = 0) -> Self:
        """There are fewer `earlier_days` if the model cannot forecast that many."""
        models = model_specs([model], settings)
        if len(models) > 1:
            raise SettingsError("A forecast takes one model, not a grid. Give each setting one value.")
        chosen = cube = select(cube, settings)
        while len(cube.days) > 1 and is_partial(cube):
            cube = cube.select(slice(-1))
        if len(skipped := chosen.days[len(cube.days) :]):
            log.warning(
                "%s was only partly seen, so the forecast uses the days before.", " and ".join(map(str, skipped))
            )
        study, last = Study.of(cube, models, settings), len(cube.days)
        check_history(models, last, "Use a longer cube, or fewer factors or lags.")
        days = range(max(last - earlier_days, models[0].model.min_days), last + 1)
        dates = np.append(cube.days[days.start :], _following_day(cube))
        return cls(study, days, dates, study.universe(days, dates, settings), skipped)

    @property
    def eligible(self) -> Bools:
        return np.asarray(self.universe == Standing.ELIGIBLE)

    @property
    def assets(self) -> Ints:
        """Those that are forecast for the last day."""
        return np.flatnonzero(self.eligible[-1])

    @property
    def left_out(self) -> dict[str, str]:
        """Why each of the other assets is not."""
        standings = zip(self.study.cube.assets, self.universe[-1], strict=True)
        return {asset: Standing(code).label for asset, code in standings if code}

    def map(self, task: Callable[..., _Answer], compute: Compute, *arguments: Any, every: int = 1) -> list[_Answer]:
        """`task(self, days, forecaster, *arguments)` for runs of `days` that start at multiples of `every`, in order.

        A task calls `advance()` after each day. A single run needs no cluster, and gets one only if it was named.
        """
        study, eligible, last = self.study, self.eligible, self.days[-1]
        n_assets = widest_run(eligible)
        if len(self.days) <= every and compute == Compute():
            compute = Compute(workers=0)
        with open_executor(compute, seconds=sizing.seconds(study, n_assets, [len(self.days)])) as executor:
            sizing.check_memory(executor, study, n_assets, last)
            executor.check(locations=[study.cube.location], memory=0)
            cached = sizing.cached_days(study, n_assets, last, executor.memory)
            runs = [
                self.days[run.start : run.stop] for run in sizing.split(range(len(self.days)), every, executor.slots)
            ]
            jobs = [Job((self, days, cached, task, arguments), len(days)) for days in runs]
            token = fingerprint(day_tokens(study.cube), study.models[0].description)
            return executor.map("forecast", _with_forecaster, jobs, token=token)

    def warnings(self) -> list[str]:
        warnings, earlier = self.study.warnings(), len(self.days) - 1
        if self.study.close_to_close and 0 < earlier < self.study.horizon:
            warnings.append(
                f"The risk is not calibrated: no horizon of {self.study.horizon} days has ended within the {earlier} "
                "earlier days. Raise --calibration-days, or use a longer cube."
            )
        return warnings

    def required(self, prediction: Prediction) -> Covariance:
        """The covariance of the last day's prediction."""
        if prediction.covariance is None:
            label = self.study.models[0].label
            raise NumericalError(f"'{label}' has no forecast for {self.dates[-1]}: {prediction.reason}.")
        return prediction.covariance


def _with_forecaster(
    request: NextDay, days: range, cached_days: int, task: Callable[..., _Answer], arguments: tuple[Any, ...]
) -> _Answer:
    eligible = request.eligible[days.start - request.days.start : days.stop - request.days.start]
    return task(request, days, Forecaster(request.study, days, eligible, cached_days), *arguments)


def last_prediction(request: NextDay, days: range, forecaster: Forecaster) -> Prediction:
    """A task for `NextDay.map`."""
    return forecaster.predict(request.study.models[0], days[-1])


@dataclass(frozen=True)
class Outlook:
    prediction: Prediction
    weights: Floats  # (the request's assets,)
    limits_first: bool
    risk: dict[str, float]  # as the results name them


def outlook(request: NextDay, trading: Trading, holdings: Mapping[str, float] | None, compute: Compute) -> Outlook:
    """What a backtest that began with the request's first day would give, were its last a day of rebalancing."""
    study, assets = request.study, request.assets
    trading.check_feasible(request.dates, request.eligible)
    parts = request.map(
        _replay, compute, trading, every=len(request.days) if trading.depends_on_path else trading.every
    )
    prediction = parts[-1][2]
    assert prediction is not None
    covariance, limits, [exposure] = request.required(prediction), trading.limits_for(assets), trading.exposures
    try:
        weights, limits_first = solve_frontier(covariance, [exposure], limits).weights[0], False
        if holdings is not None:
            leaving = dict(holdings)
            held = np.array([leaving.pop(study.cube.assets[asset], 0.0) for asset in assets])
            rule = trading.rules[0]._asdict()
            found = rebalance(covariance, weights, held, exposure, limits, leaving=[*leaving.values()], **rule)
            weights, limits_first = found.weights, found.limits_first
    except DAY_FAILURES as error:
        raise NumericalError(f"No portfolio was found for {request.dates[-1]}: {error}.") from error

    raw = np.append(
        [risk for part in parts for risk in part[1]], annualised(covariance.variance(weights), study.days_a_year)
    )
    risk = {"predicted_risk": raw}
    if study.close_to_close:
        books, booked = (
            (book for part in parts for book in part[0]),
            (holder_day(study.cube, day) for day in request.days[:-1]),
        )
        days = ((book, day.returns, day.stuck) for book, day in zip(books, booked, strict=True))
        returns = [day.net_return for day in account(days, 0)]
        risk = calibrated_risk(study, raw, np.append(returns, np.nan))
    return Outlook(prediction, weights, limits_first, {name: float(values[-1]) for name, values in risk.items()})


def _replay(
    request: NextDay, days: range, forecaster: Forecaster, trading: Trading
) -> tuple[list[Floats], list[float], Prediction | None]:
    """A task: the weights and raw risk of each earlier day, and the prediction for the last day if it is in `days`."""
    study, origin = request.study, request.days.start
    strategy = ToTarget(study, trading, origin, forecaster)
    weights, risks = list[Floats](), list[float]()
    for day in days:
        if day == request.days[-1]:
            return weights, risks, last_prediction(request, days, forecaster)
        prediction, position = strategy.decide(day - origin, 0, np.array([0]), False)
        held, variance = np.full(len(study.cube.assets), np.nan), np.array(np.nan)
        if prediction.covariance is not None and position is not None:
            held = position.weights[0, 0]
            variance = prediction.covariance.variance(held[forecaster.assets(day)])
        weights.append(held)
        risks.append(float(annualised(variance, study.days_a_year)))
        strategy.close_day(day - origin, held.reshape(1, 1, 1, -1), holding_returns(study.cube, day))
        advance()
    return weights, risks, None


def _following_day(cube: CubeReader) -> np.datetime64:
    """The store's next day, or else the calendar's, or else the next day of the week on which the cube has any data."""
    if len(later := cube.manifest.layout.dates[cube.rows[-1] + 1 :]):
        return later[0]
    if calendar := (cube.attrs.get("made_from") or {}).get("calendar"):
        last = int(cube.days[-1].astype(np.int64))
        if len(sessions := np.flatnonzero(calendar_sessions(calendar, last + 1, last + 60)[:, 0] != NO_TIME)):
            return np.datetime64(last + 1 + int(sessions[0]), "D")
    weekdays = np.isin(np.arange(7), (cube.days.astype(np.int64) + 3) % 7)
    weekdays[:5] |= len(cube.days) < 10
    return np.busday_offset(cube.days[-1] + np.timedelta64(1, "D"), 0, roll="forward", weekmask=weekdays.tolist())
