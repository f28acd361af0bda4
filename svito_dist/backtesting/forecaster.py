"""Walk through a cube day by day. Backtests and single forecasts both go through here, so they cannot differ."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from svito_dist.arrays import Ints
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

#: What fails one model's day and not the run.
DAY_FAILURES = (NumericalError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Prediction:
    raw: Forecast
    safe: Covariance

    @property
    def status(self) -> str:
        return "fell back" if self.raw.fallbacks else "repaired" if self.safe.repairs else "fine"

    @property
    def reason(self) -> str:
        return "; ".join((*self.raw.fallbacks, *self.safe.repairs))


class Forecaster:
    """Stands at the open of day `first`. `columns` are the assets that will be eligible on some day of the walk."""

    def __init__(self, study: Study, first: int, columns: Ints, cached_days: int) -> None:
        cube = study.cube
        self._study = study
        self._buffer = DayBuffer(
            partial(model_day, cube),
            columns,
            first=study.window_start(first),
            max_rank=cube.max_rank,
            cached_days=cached_days,
        )
        lengths = {entry.window for entry in study.entries}
        self._windows = {length: RollingWindow(self._buffer, length, cube.assets, cube.sectors) for length in lengths}
        self._histories: dict[int | None, History] = {}
        while self._buffer.now < first:
            self._buffer.advance()
            raise_if_cancelled()

    def history(self, entry: ModelSpec, assets: Ints) -> History:
        """`assets` must be the same all day."""
        if not len(assets):
            raise NumericalError("no asset is eligible")
        if entry.window not in self._histories:
            self._histories[entry.window] = self._windows[entry.window].history(assets)
        return self._histories[entry.window]

    def predict(self, entry: ModelSpec, assets: Ints) -> Prediction:
        history = self.history(entry, assets)
        # The gate refuses what is not finite, which says more than a warning in a worker's log.
        with np.errstate(all="ignore"):
            raw = entry.model.forecast(history)
            raw = raw if isinstance(raw, Forecast) else Forecast(residual=raw)
            return Prediction(raw, ensure_positive_definite(raw, entry.model.typical_variances(history)))

    def close_day(self, day: Day) -> None:
        """Let the day that was just forecast become history."""
        self._histories.clear()
        # The day that has left the window stays for one more, while the running sums subtract it.
        self._buffer.forget_before(self._study.window_start(self._buffer.now))
        self._buffer.advance(day)
