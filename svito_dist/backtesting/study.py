"""A cube with the models to run on it, checked against each other before any work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Dates
from svito_dist.backtesting.model_specs import ModelSpec
from svito_dist.backtesting.universe import universe
from svito_dist.config.backtest import ModelSettings
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, SettingsError
from svito_dist.history.day import Period
from svito_dist.scoring.losses import DAYS_A_YEAR


@dataclass(frozen=True)
class Study:
    """All that decides the forecasts, besides each day's universe. It travels to every task."""

    cube: CubeReader
    models: tuple[ModelSpec, ...]
    period: Period
    horizon: int
    days_a_year: float

    @classmethod
    def of(cls, cube: CubeReader, models: Sequence[ModelSpec], settings: ModelSettings) -> Self:
        nights = settings.period == "close-to-close"
        if nights and not cube.has_close_to_close:
            raise DataError(
                f"{cube.location} has no returns from close to close, which this period needs. "
                "Build the cube from prices, or import it with returns that are declared close to close."
            )
        for spec in models:
            if spec.needs_returns and not nights and cube.has("close_to_close"):
                raise DataError(
                    f"The model '{spec.label}' needs daily returns, and those of {cube.location} run from close to "
                    "close. Give --period close-to-close, or leave the model out."
                )
            if spec.needs_returns and not (cube.has_returns or nights):
                raise DataError(
                    f"The model '{spec.label}' needs daily returns, and {cube.location} has none. "
                    "Import the cube with --returns, or leave the model out."
                )
            if spec.description.get("threshold") == "sector" and not any(cube.sectors or ()):
                raise SettingsError(
                    f"The sector threshold needs sectors, and {cube.location} has none. "
                    "Build it with --sectors, or choose the soft or hard threshold."
                )
        days_a_year = settings.days_a_year or (365 if nights and _trades_on_weekends(cube.days) else DAYS_A_YEAR)
        return cls(cube, tuple(models), settings.period, settings.horizon, days_a_year)

    @property
    def close_to_close(self) -> bool:
        return self.period == "close-to-close"

    @property
    def longest_window(self) -> int | None:
        windows = [spec.window for spec in self.models]
        return None if None in windows else max(filter(None, windows))

    def window_start(self, day: int) -> int:
        """The first day that any model sees when it forecasts `day`."""
        return max(0, day - (self.longest_window or day))

    def warnings(self) -> list[str]:
        if self.close_to_close and not self.cube.has_overnight:
            return [
                "The cube has returns from close to close but no nights apart from them. So `risk`, the losses of the "
                "matrices and the models that use only matrices cover what the imported matrices cover."
            ]
        return []

    def universe(self, days: range, dates: Dates, settings: ModelSettings) -> NDArray[np.int8]:
        """(days, assets) standings for all models, so by the shortest window."""
        shortest = min(filter(None, (spec.window for spec in self.models)), default=None)
        return universe(self.cube, days, dates, shortest, self.in_its_year(settings))

    def in_its_year(self, settings: ModelSettings) -> ModelSettings:
        """The settings with `days_a_year` filled in, for the screens."""
        return settings.model_copy(update={"days_a_year": self.days_a_year})


def _trades_on_weekends(days: Dates) -> bool:
    """Whether the cube has most Saturdays and most Sundays. A week from Sunday to Thursday does not count."""
    stop = days[-1] + np.timedelta64(1, "D")
    return all(
        2 * np.count_nonzero(np.is_busday(days, weekday)) > np.busday_count(days[0], stop, weekday)
        for weekday in ("Sat", "Sun")
    )
