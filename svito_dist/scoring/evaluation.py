"""The days after one origin, cut to those on which the models can be compared fairly."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from svito_dist.arrays import Bools, Floats
from svito_dist.history.day import Period
from svito_dist.scoring.calibration import Calibrated, normal_tails
from svito_dist.scoring.comparison import Rank, compare
from svito_dist.scoring.losses import DAYS_A_YEAR
from svito_dist.scoring.risk_tests import TrackRecord, track_record

_HEADLINE_EXPOSURE = 2.0


@dataclass(frozen=True, eq=False)
class Evaluation:
    """`study` holds every model and day after `origin`, without the variables that are as wide as the universe.

    Forecasts are judged on the `models` that can be compared, on the `days` (a mask) that each of them has. Where the
    study has several trade rates or budgets, the portfolios are those of one: `trading`.
    """

    origin: int
    study: xr.Dataset
    models: list[str]
    days: Bools
    trading: str | None = None

    @cached_property
    def forecasts(self) -> xr.Dataset:
        """Every model and day."""
        return self.study.sel(trading=self.trading, drop=True) if self.trading else self.study

    @cached_property
    def common(self) -> xr.Dataset:
        """The compared models and days."""
        return self.forecasts.sel(model=self.models).isel(day=self.days)

    @cached_property
    def held(self) -> xr.Dataset:
        """`common` and the last days, whose period has not ended but which were traded all the same."""
        return self.forecasts.sel(model=self.models).isel(day=self.days | self.unfinished)

    @property
    def unfinished(self) -> Bools:
        """The days whose horizon runs past the last."""
        return np.arange(len(self.days)) > len(self.days) - self.horizon

    @cached_property
    def predicted(self) -> Bools:
        """The days on which every compared model predicted. A day of halts has no realized matrix, but has returns."""
        return np.asarray(np.isfinite(self.forecasts["predicted_risk"].sel(model=self.models).values).all(axis=(0, 2)))

    @cached_property
    def by_trading(self) -> list[Self]:
        """One evaluation for each trade rate or budget."""
        return [replace(self, trading=str(rule)) for rule in self.study["trading"].values] if self.trading else [self]

    @property
    def period(self) -> Period:
        return self.study.attrs.get("period", "open-to-close")

    @property
    def close_to_close(self) -> bool:
        return self.period == "close-to-close"

    @property
    def horizon(self) -> int:
        return int(self.study.attrs.get("horizon", 1))

    @property
    def days_a_year(self) -> float:
        return float(self.study.attrs.get("days_a_year", DAYS_A_YEAR))

    @property
    def has_returns(self) -> bool:
        """Whether there are enough for a volatility."""
        return bool(self.study.attrs["has_returns"]) and self.n_days > 1

    @property
    def has_nights(self) -> bool:
        """Whether the portfolios' returns run from close to close, whatever the models forecast."""
        attrs = self.study.attrs
        return self.close_to_close or bool(attrs["has_overnight"] or attrs.get("has_close_to_close"))

    @property
    def set_aside(self) -> list[str]:
        """The models that failed too often to be compared."""
        return [str(model) for model in self.study["model"].values if model not in self.models]

    @property
    def n_days(self) -> int:
        return int(self.days.sum())

    @property
    def exposures(self) -> list[float]:
        return sorted(float(exposure) for exposure in self.study["exposure"].values)

    @property
    def headline_exposure(self) -> float:
        """The exposure shown where there is room for only one: the nearest to the paper's highest, which is 2."""
        return min(self.exposures, key=lambda exposure: abs(exposure - _HEADLINE_EXPOSURE))

    @cached_property
    def returns(self) -> xr.Dataset:
        """The compared portfolios' accounts, from the first day on which all are held. No holder can skip a day."""
        names = ["portfolio_return", "cost", "turnover"]
        names += ["equal_weight_return", "equal_weight_cost", "equal_weight_turnover"]
        accounts = self.forecasts[names].sel(model=self.models)
        held = np.isfinite(accounts["turnover"].values).all(axis=(0, 2))
        return accounts.isel(day=slice(int(held.argmax()), None)).fillna(0.0)

    @property
    def accuracy(self) -> str:
        """The loss that ranks the forecasts. Only returns can judge one that runs from close to close."""
        return _accuracy(self.study)

    @cached_property
    def by_accuracy(self) -> list[Rank]:
        return self.by_loss(self.accuracy)

    def by_loss(self, metric: str) -> list[Rank]:
        return compare(self.models, self.common["loss"].sel(metric=metric).values, self.horizon)

    def by_variance(self, exposure: float) -> list[Rank]:
        """The ranks on the realized variance of each model's portfolio at `exposure`."""
        return compare(self.models, self.common["risk"].sel(exposure=exposure).values ** 2, self.horizon)

    def by_volatility(self, exposure: float) -> list[Rank]:
        """The ranks on the variance of the daily returns that each portfolio's holder had. These never overlap."""
        returns = self.returns["portfolio_return"].sel(exposure=exposure).values
        return compare(self.models, self.days_a_year * (returns - returns.mean(axis=1, keepdims=True)) ** 2)

    def by_risk(self, exposure: float) -> list[Rank]:
        """The ranks on the risk that the study is about."""
        return self.by_volatility(exposure) if self.close_to_close and self.has_returns else self.by_variance(exposure)

    def predictions(self, model: str, exposure: float) -> tuple[Floats, Floats, Calibrated]:
        """A portfolio's daily returns before costs, and its raw and calibrated risk over the horizon, all (days,).

        Predictions are NaN where any model has none. Open to close nothing is calibrated: tails are normal.
        """
        place = {"model": model, "exposure": exposure}
        indices = {name: self.forecasts.indexes[name].get_loc(label) for name, label in place.items()}

        def series(name: str) -> Floats:
            return np.asarray(self.forecasts.variables[name].isel(indices).values)

        scale = np.where(self.predicted, np.sqrt(self.horizon / self.days_a_year), np.nan)
        returns, volatility = series("portfolio_return") + series("cost"), scale * series("predicted_risk")
        if not self.close_to_close:
            return returns, volatility, normal_tails(volatility)
        tails = series("value_at_risk"), series("expected_shortfall")
        return returns, scale * series("raw_predicted_risk"), Calibrated(volatility, *tails)

    def track_record(self, model: str, exposure: float) -> TrackRecord:
        return track_record(*self.predictions(model, exposure), self.horizon)


def evaluations(results: xr.Dataset) -> list[Evaluation]:
    """One evaluation for each origin, the longest first, at the first trade rate or budget. Loads no weights."""
    small = results.drop_dims("asset").compute()
    trading = str(small["trading"].values[0]) if "trading" in small.dims else None
    found = []
    for entry in sorted(results.attrs["origins"], key=lambda entry: entry["origin"]):
        study = small.isel(day=small["day"].values >= np.datetime64(entry["first_day"]))
        losses = np.isfinite(study["loss"].sel(metric=["qlike", _accuracy(study)]).values).all(axis=-1)
        risks = np.isfinite(study["risk"].values).reshape(*losses.shape, -1).all(axis=-1)
        models, days = common_ground(losses & risks)
        found.append(
            Evaluation(int(entry["origin"]), study, list(map(str, study["model"].values[models])), days, trading)
        )
    return found


def _accuracy(results: xr.Dataset) -> str:
    return "log_likelihood" if "log_likelihood" in results.indexes["metric"] else "qlike"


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
