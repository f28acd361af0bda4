"""Settle what a backtest will compute."""

import datetime as dt
import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Dates
from svito_dist.backtesting.book import Trading
from svito_dist.backtesting.model_specs import ModelSpec, check_history, model_specs
from svito_dist.backtesting.selection import described, select
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.target import open_target
from svito_dist.backtesting.universe import Standing
from svito_dist.config.backtest import BacktestSettings
from svito_dist.cube.quality import quality_digest
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import SettingsError
from svito_dist.results.schema import LOG_LIKELIHOOD, METRICS
from svito_dist.results.writer import Axes
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import plain

log = logging.getLogger(__name__)

_HALF_A_YEAR = 125


@dataclass(frozen=True)
class Plan:
    settings: BacktestSettings
    study: Study
    trading: Trading
    target: CubeReader | None
    origins: tuple[int, ...]
    universe: NDArray[np.int8]  # (days that are forecast, assets)
    left_out: Mapping[str, str]  # default models that cannot run, with the reason

    @classmethod
    def of(cls, cube: CubeReader, settings: BacktestSettings) -> Self:
        """Raises for every mistake that can be found without forecasting."""
        models, cube = model_specs(settings.chosen_models, settings), select(cube, settings)
        origins = sorted({_count(origin, cube) for origin in settings.origins or [_default_origin(cube, models)]})
        left_out = {}
        if settings.may_leave_out_models:
            past = min(origins[0], models[0].window or origins[0])
            left_out = {
                spec.label: f"it needs {spec.model.min_days} days of history, and has {past}"
                for spec in models
                if spec.model.min_days > past
            }
            models = tuple(spec for spec in models if spec.label not in left_out) or models
        study = Study.of(cube, models, settings)
        check_history(models, origins[0], "Use a later origin or a longer cube, or fewer factors or lags.")
        if origins[0] < (study.longest_window or 0):
            log.warning("Only %d days precede the first forecast, so the window is shorter at first.", origins[0])
        if origins[-1] + settings.horizon > len(cube.days):
            log.warning("No horizon of %d days after the origin %d has ended yet.", settings.horizon, origins[-1])
        dates, trading = cube.days[origins[0] :], Trading.of(cube, settings, settings.exposures)
        target = None if settings.target is None else open_target(settings.target, dates, cube.assets)
        universe = study.universe(range(origins[0], len(cube.days)), dates, settings)
        trading.check_feasible(dates, universe == Standing.ELIGIBLE)
        return cls(settings, study, trading, target, tuple(origins), universe, left_out)

    @property
    def days(self) -> range:
        return range(self.origins[0], len(self.study.cube.days))

    @property
    def dates(self) -> Dates:
        return self.study.cube.days[self.origins[0] :]

    @cached_property
    def eligible(self) -> Bools:
        return np.asarray(self.universe == Standing.ELIGIBLE)

    @cached_property
    def most_assets(self) -> int:
        """The size of the largest day's universe."""
        return int(self.eligible.sum(axis=1).max())

    @cached_property
    def quality(self) -> dict[str, Any]:
        return quality_digest(self.study.cube)

    @property
    def axes(self) -> Axes:
        return Axes(
            tuple(spec.label for spec in self.study.models),
            tuple(map(float, self.trading.exposures)),
            tuple(rule.label for rule in self.trading.rules),
            (*METRICS, LOG_LIKELIHOOD) if self.study.close_to_close else METRICS,
        )

    @cached_property
    def described_settings(self) -> dict[str, Any]:
        models = {spec.label: dict(spec.description) for spec in self.study.models}
        values = described(self.study.cube, self.settings, without={"models"})
        return dict(plain(values | {"rebalance": self.trading.every, "models": list(models), "model_settings": models}))

    def identity(self, out: Location) -> dict[str, Any]:
        """What the results are made from, besides each day's data."""

        def relative(place: str | Location) -> str:
            location = Location.of(place)
            return os.path.relpath(location.path, out.path) if location.is_local and out.is_local else str(location)

        cube, settings = self.study.cube, self.settings
        paths = {"cube": cube.location, "target": settings.target, "membership": settings.membership}
        places = {name: relative(place) for name, place in paths.items() if isinstance(place, str | Location)}
        identity = self.described_settings | places | {"cube_settings": cube.attrs.get("made_from")}
        code = {spec.label: spec.digest for spec in self.study.models if spec.digest}
        return identity | {"model_code": code} if code else identity


def _default_origin(cube: CubeReader, models: tuple[ModelSpec, ...]) -> int:
    """One full window, or half a year. Neither moves as the cube grows, so a nightly run only adds days."""
    n_days, windows = len(cube.days), [spec.window for spec in models]
    window = None if None in windows else max(filter(None, windows))
    origin = window if window and window < n_days else _HALF_A_YEAR if n_days >= _HALF_A_YEAR + 20 else n_days // 2
    return max(1, min(n_days - 1, max(origin, *(spec.model.min_days for spec in models))))


def _count(origin: int | dt.date, cube: CubeReader) -> int:
    """The number of days up to and including an origin."""
    count = origin if isinstance(origin, int) else int(np.searchsorted(cube.days, np.datetime64(origin), side="right"))
    span = f"The cube has {len(cube.days)} days, from {cube.days[0]} to {cube.days[-1]}"
    if count >= len(cube.days):
        raise SettingsError(f"The origin {origin} is at or past the end, and leaves no day to forecast. {span}.")
    if count < 1:
        raise SettingsError(f"The origin {origin} leaves no history to forecast from. {span}.")
    return count
