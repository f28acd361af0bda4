"""What a model is."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.config.base import Settings
from svito_dist.covariance.forecast import Forecast
from svito_dist.history.history import History
from svito_dist.history.window import sector_numbers


class Model(Settings):
    """A forecaster. Its fields are its settings; it keeps nothing from one day to the next."""

    #: What it is, in one plain line for the report.
    summary: ClassVar[str] = ""
    #: The number of its method. Raise it when its results change, and stored days are computed again.
    revision: ClassVar[int] = 0
    needs_returns: ClassVar[bool] = False
    #: How many (assets, assets) matrices it keeps: its forecast, and running sums besides the window's plain mean.
    #: 0 for a model that needs none at any point.
    dense_matrices: ClassVar[int] = 3
    #: How many of the newest daily matrices it reads at an origin. None is the whole window.
    root_days: ClassVar[int | None] = None

    @property
    def min_days(self) -> int:
        """The shortest window that it can work with."""
        return 1

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        """What it adds to a task's memory for a window of `n_days`. Runs are sized by this."""
        return 8 * n_assets * (self.dense_matrices * n_assets + 8 * n_days)

    def dense_share(self, sector_share: float | None) -> float:
        """The share of an (assets, assets) matrix that its forecast fills, given that of the sectors' blocks."""
        return float(self.dense_matrices > 0)

    def typical_variances(self, history: History) -> Floats:
        """(assets,): the variances beside which the repair calls one of its forecast too small."""
        return history.typical_variances

    @abstractmethod
    def forecast(self, history: History) -> Forecast | Floats:
        """The mean daily covariance of `history.assets` over the next `history.horizon` days, for `history.period`."""


def working_bytes(models: Sequence[Model], n_assets: int, n_days: int, sectors: Sequence[str] | None = None) -> int:
    """What these models need together on one window, without the cached roots. `sectors` are the cube's."""
    numbers = sector_numbers(sectors)
    sector_share = None if numbers is None else float(np.sum(np.bincount(numbers) ** 2) / len(numbers) ** 2)
    # All share the window's mean. The repair and the losses work on one forecast at a time, in about six copies, and
    # one with singular blocks is tested as a whole matrix.
    shares = [model.dense_share(sector_share) for model in models if model.dense_matrices]
    copies = [1 + max(6 * share, 2 * (share > 0)) for share in shares]
    shared = 8 * n_assets * (max(copies, default=0) * n_assets + 32 * n_days)
    return int(shared) + sum(model.memory_bytes(n_assets, n_days) for model in models)
