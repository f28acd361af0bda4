"""One day's results for all models."""

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.backtesting.forecaster import Prediction
from svito_dist.cube.day import CubeDay
from svito_dist.engine.progress import Mean, Total
from svito_dist.results.schema import METRICS
from svito_dist.scoring.losses import DAYS_A_YEAR, Outcome, annualised, realized_variance

_BY_EXPOSURE = ("risk", "predicted_risk", "unscored_weight", "gross_exposure", "effective_assets")


class Scorecard:
    """Scores forecasts and weights, both chosen beforehand, on the day as it turned out."""

    def __init__(self, day: CubeDay, eligible: Ints, n_models: int, n_exposures: int) -> None:
        self._day, self._eligible = day, eligible
        self._scored = np.flatnonzero(day.traded[eligible])
        self._outcome = Outcome(day.root.take(eligible[self._scored], axis=1), day.sign)
        self.weights = np.full((n_models, n_exposures, len(day.traded)), np.nan)
        self._status, self._reason = [""] * n_models, [""] * n_models
        self._values: dict[str, np.ndarray] = {
            **{name: np.full((n_models, n_exposures), np.nan) for name in _BY_EXPOSURE},
            **{name: np.zeros(n_models, dtype=np.int64) for name in ("solver_fallbacks", "factors", "lags")},
            "loss": np.full((n_models, len(METRICS)), np.nan),
            "universe_size": np.array(len(eligible)),
            "scored_size": np.array(len(self._scored)),
        }

    def score(self, model: int, prediction: Prediction, weights: Floats, solver_fallbacks: int) -> None:
        """`weights` is (exposure, asset) over the whole cube."""
        values = self._values
        values["loss"][model] = self._losses(prediction)
        self.weights[model] = weights
        held = weights[:, self._eligible]
        values["risk"][model] = self.risk(weights)
        values["predicted_risk"][model] = annualised(prediction.safe.variance(held), DAYS_A_YEAR)
        values["unscored_weight"][model] = np.abs(weights[:, ~self._day.traded]).sum(axis=1)
        values["gross_exposure"][model] = np.abs(weights).sum(axis=1)
        values["effective_assets"][model] = values["gross_exposure"][model] ** 2 / (weights**2).sum(axis=1)
        values["solver_fallbacks"][model] = solver_fallbacks
        values["factors"][model], values["lags"][model] = prediction.raw.factors, prediction.raw.lags
        self._status[model], self._reason[model] = prediction.status, prediction.reason

    def fail(self, model: int, reason: str) -> None:
        self._status[model], self._reason[model] = "failed", reason

    def risk(self, weights: Floats) -> Floats:
        """Unknown, and not 0, on a day when none of the universe traded."""
        risk = annualised(realized_variance(weights, self._day.root, self._day.sign), DAYS_A_YEAR)
        return risk if len(self._scored) else risk * np.nan

    def record(self) -> dict[str, np.ndarray]:
        return {**self._values, "status": np.array(self._status), "reason": np.array(self._reason)}

    def figures(self, model: int) -> dict[str, Mean]:
        """What the dashboard shows of a model while the backtest goes on."""
        risks, status = self._values["risk"][model], self._status[model]
        return {
            "Mean QLIKE": Mean(self._values["loss"][model, METRICS.index("qlike")]),
            "Risk, lowest exposure": Mean(risks[0], ".2%"),
            "Risk, highest exposure": Mean(risks[-1], ".2%"),
            "Days": Total(1),
            **{name.capitalize(): Total(status == name) for name in ("repaired", "fell back", "failed")},
        }

    def _losses(self, prediction: Prediction) -> Floats:
        if not len(self._scored):
            return np.full(len(METRICS), np.nan)
        return self._outcome.losses(prediction.safe.subset(self._scored))
