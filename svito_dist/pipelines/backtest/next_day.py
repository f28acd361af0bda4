"""The forecast and portfolio for the day after a cube's last."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import psutil
from numpy.typing import NDArray

from svito_dist.arrays import Floats, Ints
from svito_dist.backtesting.forecaster import DAY_FAILURES, Forecaster, Prediction
from svito_dist.backtesting.model_specs import check_history, model_specs
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.universe import Standing
from svito_dist.config.backtest import ForecastSettings
from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.cube.reader import CubeReader
from svito_dist.engine.executor import Job, open_executor
from svito_dist.errors import NumericalError, SettingsError
from svito_dist.models.sv_poet import SvPoetFit
from svito_dist.pipelines.backtest import sizing
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.prices.calendars import NO_TIME, calendar_sessions

log = logging.getLogger(__name__)

_Answer = TypeVar("_Answer")


@dataclass(frozen=True)
class Outlook:
    covariance: Floats
    weights: Floats
    status: str
    reason: str


@dataclass(frozen=True)
class NextDay:
    study: Study
    date: np.datetime64
    exposure: float
    standings: NDArray[np.int8]  # (assets,)

    @classmethod
    def of(cls, path: str | os.PathLike[str], settings: ForecastSettings) -> Self:
        entries = model_specs([settings.model], settings)
        if len(entries) > 1:
            raise SettingsError("A forecast takes one model, not a grid. Give each setting one value.")
        cube = CubeReader.open(path)
        study, day = Study.of(cube, entries, settings), len(cube.days)
        check_history(entries, day, "Use a longer cube, or fewer factors or lags.")
        date = _following_day(cube)
        return cls(study, date, settings.exposure, study.universe(range(day, day + 1), np.array([date]), settings)[0])

    @property
    def assets(self) -> Ints:
        return np.flatnonzero(self.standings == Standing.ELIGIBLE)

    def compute(self, task: Callable[["NextDay", int], _Answer], compute: Compute) -> _Answer:
        """One day is one task, so it runs in this process unless a cluster was named."""
        study, days, size = self.study, len(self.study.cube.days), len(self.assets)
        if not compute.names_a_cluster and compute.performance_report is None:
            return task(self, sizing.cached_days(study, size, days, psutil.virtual_memory().available))
        with open_executor(compute) as executor:
            executor.check(locations=[study.cube.location], memory=sizing.working_bytes(study, size, days))
            job = Job((self, sizing.cached_days(study, size, days, executor.memory)))
            token = fingerprint(study.cube.digests, study.entries[0].description)
            [(_, answer)] = executor.run("forecast", task, [job], token=token)
        return answer


def outlook(request: NextDay, cached_days: int) -> Outlook:
    prediction = _predict(request, cached_days)
    safe, limits = prediction.safe, request.study.limits_for(request.assets)
    weights = solve_frontier(safe, [request.exposure], limits).weights[0]
    return Outlook(safe.matrix(), weights, prediction.status, prediction.reason)


def fitted(request: NextDay, cached_days: int) -> SvPoetFit:
    fit = _predict(request, cached_days).raw.fit
    if not isinstance(fit, SvPoetFit):
        raise SettingsError(f"'{request.study.entries[0].label}' has no fit to inspect. Use sv-poet or sv-poet-lse.")
    return fit


def _predict(request: NextDay, cached_days: int) -> Prediction:
    study, [entry] = request.study, request.study.entries
    try:
        return Forecaster(study, len(study.cube.days), request.assets, cached_days).predict(entry, request.assets)
    except DAY_FAILURES as error:
        raise NumericalError(f"'{entry.label}' has no forecast for {request.date}: {error}.") from error


def _following_day(cube: CubeReader) -> np.datetime64:
    """By the cube's calendar. Without one, or past its end, the next day of the week on which the cube has any data."""
    if calendar := (cube.attrs.get("made_from") or {}).get("calendar"):
        last = int(cube.days[-1].astype(np.int64))
        if len(sessions := np.flatnonzero(calendar_sessions(calendar, last + 1, last + 60)[:, 0] != NO_TIME)):
            return np.datetime64(last + 1 + int(sessions[0]), "D")
    weekdays = np.isin(np.arange(7), (cube.days.astype(np.int64) + 3) % 7)
    weekdays[:5] |= len(cube.days) < 10
    return np.busday_offset(cube.days[-1] + np.timedelta64(1, "D"), 0, roll="forward", weekmask=weekdays.tolist())
