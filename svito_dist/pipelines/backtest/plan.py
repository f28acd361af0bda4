"""Settle what a backtest will compute, and what each of its days depends on."""

import datetime as dt
import hashlib
import logging
import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools
from svito_dist.backtesting.model_specs import check_history, model_specs
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.target import Target
from svito_dist.backtesting.universe import Standing
from svito_dist.config.backtest import BacktestSettings
from svito_dist.config.base import fingerprint
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import SettingsError
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import plain
from svito_dist.version import __version__

log = logging.getLogger(__name__)

_HALF_A_YEAR = 125


@dataclass(frozen=True)
class Plan:
    settings: BacktestSettings
    study: Study
    target: Target | None
    origins: tuple[int, ...]
    universe: NDArray[np.int8]  # (days that are forecast, assets)

    @classmethod
    def of(cls, path: str | os.PathLike[str], settings: BacktestSettings) -> Self:
        """Raises for every mistake that can be found without forecasting."""
        entries = model_specs(settings.models, settings)
        cube = CubeReader.open(path)
        study = Study.of(cube, entries, settings)
        origins = sorted({_count(origin, cube) for origin in settings.origins or [_default_origin(study)]})
        check_history(entries, origins[0], "Use a later origin or a longer cube, or fewer factors or lags.")
        if origins[0] < (study.longest_window or 0):
            log.warning("Only %d days precede the first forecast, so the window is shorter at first.", origins[0])
        dates = cube.days[origins[0] :]
        target = None if settings.target is None else Target.match(settings.target, dates, cube.assets)
        return cls(
            settings, study, target, tuple(origins), study.universe(range(origins[0], len(cube.days)), dates, settings)
        )

    @property
    def days(self) -> range:
        return range(self.origins[0], len(self.study.cube.days))

    @property
    def eligible(self) -> Bools:
        return np.asarray(self.universe == Standing.ELIGIBLE)

    def described_settings(self) -> dict[str, Any]:
        models = {entry.label: dict(entry.description) for entry in self.study.entries}
        values = self.settings.model_dump(mode="json", exclude={"models"})
        return dict(plain(values | {"models": list(models), "model_settings": models}))

    def identity(self, out: Location) -> dict[str, Any]:
        """What a stored result must share with this run to be extended by it. Days and their data may differ."""

        def relative(place: str | Location) -> str:
            location = Location.of(place)
            return os.path.relpath(location.path, out.path) if location.is_local and out.is_local else str(location)

        paths = {
            "cube": self.study.cube.location,
            "target": self.settings.target,
            "membership": self.settings.membership,
        }
        places = {name: place and relative(place) for name, place in paths.items()}
        return self.described_settings() | places | {"cube_settings": self.study.cube.attrs.get("made_from")}

    def fingerprints(self) -> list[str]:
        """For each day, a hash of all the data that its results depend on. Adding days or assets changes none."""
        cube, rebalance = self.study.cube, self.settings.rebalance
        history = np.array([f"{date}{digest}" for date, digest in zip(cube.days, cube.digests, strict=True)], dtype="S")
        sectors = cube.sectors or [""] * len(cube.assets)
        labels = np.array([fingerprint(*pair) for pair in zip(cube.assets, sectors, strict=True)], dtype="S")
        result: list[str] = []
        for row, (day, eligible) in enumerate(zip(self.days, self.eligible, strict=True)):
            digest = hashlib.blake2b(history[self.study.window_start(day) : day + 1].tobytes())
            digest.update(labels[eligible].tobytes())
            scored_on = self.target.cube.digests[self.target.rows[row]] if self.target else None
            drifted_from = result[-1] if row % rebalance else None
            result.append(fingerprint(__version__, digest.hexdigest(), any(sectors), scored_on, drifted_from))
        return result


def _default_origin(study: Study) -> int:
    """One full window, or half a year. Neither moves as the cube grows, so a nightly run only adds days."""
    n_days = len(study.cube.days)
    window = study.longest_window
    origin = window if window and window < n_days else _HALF_A_YEAR if n_days >= _HALF_A_YEAR + 20 else n_days // 2
    return max(1, min(n_days - 1, max(origin, *(entry.model.min_days for entry in study.entries))))


def _count(origin: int | dt.date, cube: CubeReader) -> int:
    """The number of days up to and including an origin."""
    count = origin if isinstance(origin, int) else int(np.searchsorted(cube.days, np.datetime64(origin), side="right"))
    span = f"The cube has {len(cube.days)} days, from {cube.days[0]} to {cube.days[-1]}"
    if count >= len(cube.days):
        raise SettingsError(f"The origin {origin} is at or past the end, and leaves no day to forecast. {span}.")
    if count < 1:
        raise SettingsError(f"The origin {origin} leaves no history to forecast from. {span}.")
    return count
