"""Forecast one day after another. Every command that forecasts goes through here, so they cannot differ."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, Self

import numpy as np

from svito_dist.arrays import Bools, Ints
from svito_dist.backtesting.diagnostics import describe
from svito_dist.backtesting.market import model_day
from svito_dist.backtesting.model_specs import ModelSpec
from svito_dist.backtesting.study import Study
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
        self._first: int | None = None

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
        self._first = day if self._first is None else self._first
        buffer = self._buffer
        while buffer.now < day:
            self._histories.clear()
            # The day that has left the window stays for one more, while the running sums subtract it.
            buffer.forget_before(self._study.window_start(buffer.now))
            buffer.advance(self.read_day(buffer.now) if buffer.now >= self._first else None)
            raise_if_cancelled()
        if window not in self._histories:
            self._histories[window] = self._windows[window].history(assets)
        return self._histories[window]

    @cached_property
    def _buffer(self) -> DayBuffer:
        study = self._study
        return DayBuffer(
            partial(model_day, study.cube),
            np.flatnonzero(self._eligible.any(axis=0)),
            first=study.window_start(self._first or 0),
            max_rank=study.cube.max_rank,
            cached_days=self._cached_days,
            period=study.period,
            horizon=study.horizon,
        )

    @cached_property
    def _windows(self) -> dict[int | None, RollingWindow]:
        cube = self._study.cube
        lengths = {spec.window for spec in self._study.models}
        return {length: RollingWindow(self._buffer, length, cube.assets, cube.sectors) for length in lengths}
