"""What a model returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.covariance.linalg import add_product


@dataclass(frozen=True)
class Forecast:
    """loadings @ factor_covariance @ loadings.T + residual. Either part may be absent."""

    loadings: Floats | None = None  # (assets, r)
    factor_covariance: Floats | None = None  # (r, r)
    residual: Floats | None = None  # (assets, assets)
    factors: int = 0
    lags: int = 0
    fallbacks: tuple[str, ...] = ()  # each way in which the model could not do what its settings ask
    fit: Any = None  # the fitted model, for inspection

    def matrix(self) -> Floats:
        """A new dense matrix."""
        if self.residual is not None:
            matrix = np.array(self.residual, dtype=float, order="C")
        else:
            assert self.loadings is not None
            matrix = np.zeros((len(self.loadings),) * 2)
        if self.loadings is not None and self.factor_covariance is not None and self.loadings.size:
            add_product(matrix, self.loadings @ self.factor_covariance, self.loadings)
        return matrix
