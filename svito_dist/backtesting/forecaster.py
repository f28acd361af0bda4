"""Forecast one day after another. Every command that forecasts goes through here, so they cannot differ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np

from svito_dist.arrays import Bools, Ints
from svito_dist.backtesting.diagnostics import describe
from svito_dist.backtesting.market import model_day
from svito_dist.backtesting.model_specs import ModelSpec
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.universe import steady_runs
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import Covariance
from svito_dist.covariance.repair import ensure_positive_definite
from svito_dist.engine.progress import raise_if_cancelled
from svito_dist.errors import NumericalError
from svito_dist.history.day import Day
from svito_dist.history.day_buffer import DayBuffer
from svito_dist.history.history import History
from svito_dist.history.window import RollingWindow
from svito_dist.models.sv_poet import SvPoetFit

#: What fails one model's day and not the run.
DAY_FAILURES = (NumericalError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Prediction:
    """The mean daily covariance of a day's eligible assets over the horizon, repaired. None if the model failed."""

    covariance: Covariance | None
    status: str
    reason: str
    factors: int = 0
    lags: int = 0
    diagnostics: str = ""
    fit: Any = None

    @classmethod
    def failed(cls, error: object) -> Self:
        return cls(None, "failed", str(error))


class Forecaster:
    """Forecasts `days` in increasing order. `eligible` is (days, assets). Nothing is read until a day is asked for."""

    def __init__(self, study: Study, days: range, eligible: Bools, cached_days: int) -> None:
        self._study, self._days, self._eligible, self._cached_days = study, days, eligible, cached_days
        #: A day is read once, to be scored, and then handed to the models when it has passed.
        self.read_day: Callable[[int], Day] = lru_cache(study.horizon + 1)(partial(model_day, study.cube))
        self._histories: dict[int | None, History] = {}
        self._windows: dict[int | None, RollingWindow] = {}
        self._buffer: DayBuffer | None = None
        self._run = range(0)  # the days that the buffer has the assets for

    def assets(self, day: int) -> Ints:
        return np.flatnonzero(self._eligible[day - self._days.start])

    def predict(self, spec: ModelSpec, day: int, *, diagnose: bool = False) -> Prediction:
        """`diagnose` asks for a description of an SV-POET fit."""
        try:
            history = self._history(spec.window, day)
            # The repair refuses what is not finite, which says more than a warning in a worker's log.
            with np.errstate(all="ignore"):
                raw = spec.model.forecast(history)
                raw = raw if isinstance(raw, Forecast) else Forecast(residual=raw)
                covariance = ensure_positive_definite(raw, spec.model.typical_variances(history))
        except DAY_FAILURES as error:
            return Prediction.failed(error)
        finally:
            raise_if_cancelled()
        status = "fell back" if raw.fallbacks else "repaired" if covariance.repairs else "fine"
        diagnostics = ""
        if diagnose and isinstance(raw.fit, SvPoetFit):
            diagnostics = describe(spec.label, str(self._study.cube.days[day]), raw.fit, history)
        reason = "; ".join((*raw.fallbacks, *covariance.repairs))
        return Prediction(covariance, status, reason, raw.factors, raw.lags, diagnostics, raw.fit)

    def _history(self, window: int | None, day: int) -> History:
        if not len(assets := self.assets(day)):
            raise NumericalError("no asset is eligible")
        buffer = self._buffer if self._buffer and day in self._run else self._start_run(day)
        while buffer.now < day:
            self._histories.clear()
            # The day that has left the window stays for one more, while the running sums subtract it.
            buffer.forget_before(self._study.window_start(buffer.now))
            buffer.advance(self.read_day(buffer.now) if buffer.now >= self._run.start else None)
            raise_if_cancelled()
        if window not in self._histories:
            self._histories[window] = self._windows[window].history(assets)
        return self._histories[window]

    def _start_run(self, day: int) -> DayBuffer:
        """A new buffer and windows, for the assets of the run of days that `day` is in."""
        study, cube = self._study, self._study.cube
        rows = next(run for run in steady_runs(self._eligible) if day - self._days.start in run)
        self._histories, self._windows, self._buffer = {}, {}, None
        self._run = range(day, self._days.start + rows.stop)
        self._buffer = buffer = DayBuffer(
            partial(model_day, cube),
            np.flatnonzero(self._eligible[rows.start : rows.stop].any(axis=0)),
            first=study.window_start(day),
            max_rank=cube.max_rank,
            cached_days=self._cached_days,
            period=study.period,
            horizon=study.horizon,
        )
        for spec in study.models:
            self._windows[spec.window] = RollingWindow(buffer, spec.window, cube.assets, cube.sectors)
        return buffer
