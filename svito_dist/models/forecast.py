"""What a model is, and what it returns."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.models.history import History
from svito_dist.models.linalg import add_product
from svito_dist.settings import Settings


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


class Model(Settings):
    """A forecaster. Its fields are its settings; it keeps nothing from one day to the next."""

    needs_returns: ClassVar[bool] = False
    #: How many (assets, assets) matrices it keeps alive, in its running sums too. Runs are sized by this.
    dense_matrices: ClassVar[int] = 3

    @property
    def min_days(self) -> int:
        """The shortest window that it can work with."""
        return 1

    @abstractmethod
    def forecast(self, history: History) -> Forecast | Floats:
        """The covariance of `history.assets` on the day after the window."""
