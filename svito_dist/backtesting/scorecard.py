"""One day's results for all models."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.backtesting.book import Position
from svito_dist.backtesting.forecaster import Prediction
from svito_dist.backtesting.study import Study
from svito_dist.covariance.forms import Covariance
from svito_dist.engine.progress import Mean, Total
from svito_dist.history.day import Day, with_night
from svito_dist.results.schema import DIAGNOSTICS, METRICS
from svito_dist.results.writer import DayResults
from svito_dist.scoring.losses import Outcome, annualised, log_likelihood, realized_variance


class Scorecard:
    """Scores forecasts and weights, both chosen beforehand, on the horizon as it turned out. Fills in `results`.

    `days` and `returns` (days, assets) are those of the horizon, and are fewer where it passes the end of the cube.
    """

    def __init__(self, study: Study, days: Sequence[Day], returns: Floats, eligible: Ints, results: DayResults) -> None:
        self._study, self._returns, self._eligible, self._values = study, returns, eligible, results
        self._traded = days[0].traded
        seen = [with_night(day) if study.close_to_close else day for day in days if day.traded[eligible].any()]
        #: A day on which none of the universe traded is unknown, and not calm.
        self._days = seen if len(days) == study.horizon else []
        self._scored = np.flatnonzero(np.all([day.traded[eligible] for day in seen], axis=0)) if seen else eligible[:0]
        results["universe_size"][...], results["scored_size"][...] = len(eligible), len(self._scored)

    def score_forecast(self, model: int, prediction: Prediction) -> None:
        values = self._values
        for name in ("status", "reason", "factors", "lags"):
            values[name][model] = getattr(prediction, name)
        if prediction.diagnostics:
            values[DIAGNOSTICS] = np.array(prediction.diagnostics)
        if prediction.covariance is not None and self._days:
            values["loss"][model] = self._losses(prediction.covariance)

    def score_position(self, model: int, which: Ints, covariance: Covariance, position: Position) -> None:
        weights, values = position.weights, self._values
        gross = np.abs(weights).sum(axis=-1)
        found = {
            "weights": weights,
            "limits_first": position.limits_first,
            "risk": self.risk(weights),
            "predicted_risk": annualised(covariance.variance(weights[..., self._eligible]), self._study.days_a_year),
            "unscored_weight": np.abs(weights[..., ~self._traded]).sum(axis=-1),
            "gross_exposure": gross,
            "effective_assets": gross**2 / (weights**2).sum(axis=-1),
        }
        for name, value in found.items():
            values[name][model, which] = value
        values["solver_fallbacks"][model] += position.solver_fallbacks

    def risk(self, weights: Floats) -> Floats:
        """Annualised, of weights that stay the same through the horizon. NaN if the variance is negative."""
        if not self._days:
            return np.full(weights.shape[:-1], np.nan)
        variance = np.mean([realized_variance(weights, day.root, day.sign) for day in self._days], axis=0)
        return annualised(variance, self._study.days_a_year)

    def figures(self, model: int) -> dict[str, Mean]:
        """What the dashboard shows of a model while the backtest goes on."""
        risks, status = self._values["risk"][model, :, 0], self._values["status"][model]
        return {
            "Mean QLIKE": Mean(self._values["loss"][model, METRICS.index("qlike")]),
            "Risk, lowest exposure": Mean(risks[0], ".2%"),
            "Risk, highest exposure": Mean(risks[-1], ".2%"),
            "Days": Total(1),
            **{name.capitalize(): Total(status == name) for name in ("repaired", "fell back", "failed")},
        }

    def _losses(self, covariance: Covariance) -> Floats:
        losses = np.full(len(METRICS), np.nan)
        if len(self._scored):
            losses = self._outcome.losses(covariance.subset(self._scored))
        if not self._study.close_to_close:
            return losses
        # An asset's return over the horizon is known if it has a price on the last day.
        returns = np.log1p(self._returns[:, self._eligible])
        total = np.where(np.isnan(returns[-1]), np.nan, np.nansum(returns, axis=0))
        # Scaling the returns instead of the forecast keeps the forecast's factorization.
        horizon = self._study.horizon
        return np.append(losses, log_likelihood(covariance, total / np.sqrt(horizon)) + np.log(horizon))

    @cached_property
    def _outcome(self) -> Outcome:
        """The mean daily matrix of the assets that traded on every day."""
        roots = [day.root.take(self._eligible[self._scored], axis=1) for day in self._days]
        root = roots[0] if len(roots) == 1 else np.vstack(roots) / np.sqrt(len(roots))
        return Outcome(root, np.concatenate([day.sign for day in self._days]))
