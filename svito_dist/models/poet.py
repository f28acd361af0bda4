"""POET of the last day."""

import numpy as np

from svito_dist.covariance.forecast import Forecast
from svito_dist.estimation.selection import Count, choose_factors
from svito_dist.estimation.threshold import Threshold, last_day_parts, residual_share
from svito_dist.history.history import History
from svito_dist.models.model import Model


class Poet(Model):
    """Yesterday's leading components plus its thresholded residual."""

    summary = "Yesterday's leading factors plus a sparse residual."
    dense_matrices = 1

    factors: Count = 3
    threshold: Threshold | None = None

    def dense_share(self, sector_share: float | None) -> float:
        return residual_share(self.threshold, sector_share)

    def forecast(self, history: History) -> Forecast:
        n_factors, notes = choose_factors(history, self.factors)
        values, vectors, residual = last_day_parts(history, n_factors, self.threshold)
        return Forecast(vectors, np.diag(values), residual, factors=n_factors, fallbacks=notes)
