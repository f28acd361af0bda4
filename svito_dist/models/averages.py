"""The forecasts that only average past days."""

import numpy as np
from pydantic import Field

from svito_dist.covariance.forecast import Forecast
from svito_dist.history.history import History
from svito_dist.models.model import Model


class Previous(Model):
    """Yesterday's matrix."""

    summary = "Yesterday's realized covariance, unchanged."
    dense_matrices = 1

    def dense_share(self, sector_share: float | None) -> float:
        return 0.0

    def forecast(self, history: History) -> Forecast:
        root, sign = history.root()
        return Forecast(root.T, np.diag(sign))


class Mean(Model):
    """The window's mean."""

    summary = "The mean of the window's realized covariances."
    dense_matrices = 1

    def forecast(self, history: History) -> Forecast:
        return Forecast(residual=history.mean())


class Ewma(Model):
    """The window's mean with weights decay^age. A `half_life` in days replaces `decay`."""

    summary = "A mean of realized covariances that weights recent days most."
    dense_matrices = 2

    decay: float = Field(0.94, gt=0, le=1)
    half_life: float | None = Field(None, gt=0)

    def forecast(self, history: History) -> Forecast:
        return Forecast(residual=history.mean(decay=0.5 ** (1 / self.half_life) if self.half_life else self.decay))
