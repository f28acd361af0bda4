"""The days after one origin, cut to those on which the models can be compared fairly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from svito_dist.arrays import Bools
from svito_dist.scoring.comparison import Rank, compare

_HEADLINE_EXPOSURE = 2.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`forecasts` holds every model and day after `origin`, without the variables that are as wide as the universe.

    `common` is the part of it that forecasts are judged on: the compared models, on the days that each of them has.
    """

    origin: int
    forecasts: xr.Dataset
    common: xr.Dataset

    @property
    def models(self) -> list[str]:
        """The compared models, in the study's order."""
        return [str(model) for model in self.common["model"].values]

    @property
    def set_aside(self) -> list[str]:
        """The models that failed too often to be compared."""
        return [str(model) for model in self.forecasts["model"].values if model not in self.models]

    @property
    def n_days(self) -> int:
        return self.common.sizes["day"]

    @property
    def exposures(self) -> list[float]:
        return sorted(float(exposure) for exposure in self.forecasts["exposure"].values)

    @property
    def headline_exposure(self) -> float:
        """The exposure shown where there is room for only one: the nearest to the paper's highest, which is 2."""
        return min(self.exposures, key=lambda exposure: abs(exposure - _HEADLINE_EXPOSURE))

    @cached_property
    def returns(self) -> xr.Dataset:
        """The compared portfolios' returns on all days, since no holder can skip one. 0 until they are bought."""
        return self.forecasts[["portfolio_return", "equal_weight_return"]].sel(model=self.models).fillna(0.0)

    @cached_property
    def by_qlike(self) -> list[Rank]:
        return compare(self.models, self.common["loss"].sel(metric="qlike").values)

    def by_variance(self, exposure: float) -> list[Rank]:
        """The ranks on the realized variance of each model's portfolio at `exposure`."""
        return compare(self.models, self.common["risk"].sel(exposure=exposure).values ** 2)


def evaluations(results: xr.Dataset) -> list[Evaluation]:
    """One evaluation for each origin, the longest first. Loads no weights."""
    small = results.drop_dims("asset").compute()
    found = []
    for entry in sorted(results.attrs["origins"], key=lambda entry: entry["origin"]):
        forecasts = small.isel(day=small["day"].values >= np.datetime64(entry["first_day"]))
        qlike, risk = forecasts["loss"].sel(metric="qlike").values, forecasts["risk"].values
        models, days = common_ground(np.isfinite(qlike) & np.isfinite(risk).all(axis=-1))
        found.append(Evaluation(int(entry["origin"]), forecasts, forecasts.isel(model=models, day=days)))
    return found


def common_ground(scored: Bools) -> tuple[Bools, Bools]:
    """Which models (models,) to compare and on which days (days,), given where each has a score (models, days).

    A day that one model lacks is dropped for all, or that model would be excused its hardest days. So that a broken
    model cannot empty the comparison, the one with the fewest scores is set aside until more than half of the days
    that any model scored are left.
    """
    counts = scored.sum(axis=1)
    models = counts > 0
    possible = scored.any(axis=0)
    for weakest in np.argsort(-counts, kind="stable")[:0:-1]:
        if 2 * scored[models].all(axis=0).sum() > possible.sum():
            break
        models[weakest] = False
    return models, possible & scored[models].all(axis=0)
