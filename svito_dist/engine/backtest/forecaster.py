"""Walk through a cube day by day. Backtests and single forecasts both go through here, so they cannot differ."""

from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.cube.day import CubeDay
from svito_dist.engine.backtest.lineup import Entry
from svito_dist.engine.backtest.study import Study
from svito_dist.engine.progress import advance
from svito_dist.errors import NumericalError
from svito_dist.models.day import Day
from svito_dist.models.forecast import Forecast
from svito_dist.models.gate import SafeForecast, make_safe, typical_variances
from svito_dist.models.history import History
from svito_dist.models.timeline import Timeline
from svito_dist.models.window import Window

#: What fails one model's day and not the run.
DAY_FAILURES = (NumericalError, np.linalg.LinAlgError)


@dataclass(frozen=True)
class Prediction:
    raw: Forecast
    safe: SafeForecast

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
        self._timeline = Timeline(
            lambda index: _day(cube.read_day(index)),
            columns,
            first=study.window_start(first),
            max_rank=cube.max_rank,
            cached_days=cached_days,
        )
        lengths = {entry.window for entry in study.entries}
        self._windows = {length: Window(self._timeline, length, cube.assets, cube.sectors) for length in lengths}
        self._histories: dict[int | None, History] = {}
        while self._timeline.now < first:
            self._timeline.advance()
            advance(0)

    def history(self, entry: Entry, assets: Ints) -> History:
        """`assets` must be the same all day."""
        if not len(assets):
            raise NumericalError("no asset is eligible")
        if entry.window not in self._histories:
            self._histories[entry.window] = self._windows[entry.window].history(assets)
        return self._histories[entry.window]

    def predict(self, entry: Entry, assets: Ints) -> Prediction:
        history = self.history(entry, assets)
        # The gate refuses what is not finite, which says more than a warning in a worker's log.
        with np.errstate(all="ignore"):
            raw = entry.model.forecast(history)
            raw = raw if isinstance(raw, Forecast) else Forecast(residual=raw)
            return Prediction(raw, make_safe(raw, typical_variances(history)))

    def close_day(self, day: CubeDay) -> None:
        """Let the day that was just forecast become history."""
        self._histories.clear()
        # The day that has left the window stays for one more, while the running sums subtract it.
        self._timeline.forget_before(self._study.window_start(self._timeline.now))
        self._timeline.advance(_day(day))


def _day(day: CubeDay) -> Day:
    return Day(day.root, day.sign, day.traded, day.open_to_close, day.bars)
