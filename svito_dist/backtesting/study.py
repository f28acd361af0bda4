"""A cube with the models and portfolio rules to run on it, checked against each other before any work."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Dates, Ints
from svito_dist.backtesting.model_specs import ModelSpec
from svito_dist.backtesting.universe import Standing, standings
from svito_dist.config.backtest import CommonSettings
from svito_dist.config.base import unknown_name
from svito_dist.config.reading import TextOptions
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, InfeasibleError, SettingsError
from svito_dist.portfolio.limits import Limits
from svito_dist.prices.membership import read_membership

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Study:
    cube: CubeReader
    entries: tuple[ModelSpec, ...]
    limits: Limits  # over all assets of the cube

    @classmethod
    def of(cls, cube: CubeReader, entries: Sequence[ModelSpec], settings: CommonSettings) -> Self:
        for entry in entries:
            if entry.needs_returns and not cube.has_returns:
                raise DataError(
                    f"The model '{entry.label}' needs daily returns, and {cube.location} has none. "
                    "Import the cube with --returns, or leave the model out."
                )
            if entry.description.get("threshold") == "sector" and not any(cube.sectors or ()):
                raise SettingsError(
                    f"The sector threshold needs sectors, and {cube.location} has none. "
                    "Build it with --sectors, or choose the soft or hard threshold."
                )
        return cls(cube, tuple(entries), _limits(cube, settings))

    @property
    def longest_window(self) -> int | None:
        windows = [entry.window for entry in self.entries]
        return None if None in windows else max(filter(None, windows))

    def window_start(self, day: int) -> int:
        """The first day that any model sees when it forecasts `day`."""
        return max(0, day - (self.longest_window or day))

    def limits_for(self, assets: Ints) -> Limits:
        groups = self.limits.groups
        return Limits(self.limits.cap, None if groups is None else groups[assets], self.limits.bounds)

    def universe(self, days: range, dates: Dates, settings: CommonSettings) -> NDArray[np.int8]:
        """(days, assets) standings for all models, so by the shortest window. Checks the limits on each day."""
        members = np.ones((len(days), len(self.cube.assets)), dtype=bool)
        if settings.membership is not None:
            options = TextOptions.parse({"encoding": settings.encoding, "date_order": settings.date_order})
            members = read_membership(settings.membership, options).mask(dates, self.cube.assets)
        shortest = min(filter(None, (entry.window for entry in self.entries)), default=None)
        traded = self.cube.read_variable("traded", 0, days.stop - 1)
        result = standings(traded, days, shortest, settings.min_history, members)
        eligible = result == Standing.ELIGIBLE
        if not eligible.any():
            cause = "is a member" if not members.any() else "has traded in the window"
            raise DataError(f"No asset of {self.cube.location} {cause} from {dates[0]} to {dates[-1]}.")
        for date, row in zip(dates, eligible, strict=True):
            try:
                if row.any():
                    self.limits_for(np.flatnonzero(row)).check_feasible(int(row.sum()))
            except InfeasibleError as error:
                raise InfeasibleError(f"No portfolio meets the limits on {date}: {error}") from None
        return result


def _limits(cube: CubeReader, settings: CommonSettings) -> Limits:
    cap = settings.max_weight or np.inf
    if settings.sector_limit is None:
        return Limits(cap)
    sectors = cube.sectors or ()
    if not (names := sorted(set(sectors) - {""})):
        raise SettingsError(f"sector_limit needs sectors, and {cube.location} has none. Build it with --sectors.")
    limit = settings.sector_limit
    bounds = limit if isinstance(limit, dict) else dict.fromkeys(names, limit)
    for name in bounds:
        if name not in names:
            raise SettingsError(unknown_name("sector", name, names))
    if without := sectors.count(""):
        log.warning("%d assets have no sector, so no sector limit applies to them.", without)
    numbers = {name: number for number, name in enumerate(bounds)}
    return Limits(cap, np.array([numbers.get(sector, -1) for sector in sectors]), np.array(list(bounds.values())))
