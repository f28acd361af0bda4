"""What a model is."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from svito_dist.arrays import Floats
from svito_dist.config.base import Settings
from svito_dist.covariance.forecast import Forecast
from svito_dist.history.history import History


class Model(Settings):
    """A forecaster. Its fields are its settings; it keeps nothing from one day to the next."""

    #: What it is, in one plain line for the report.
    summary: ClassVar[str] = ""
    #: The number of its method. Raise it when its results change, and stored days are computed again.
    revision: ClassVar[int] = 0
    needs_returns: ClassVar[bool] = False
    #: How many (assets, assets) matrices it keeps alive, in its running sums too. 0 for a model in factor form.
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

    def typical_variances(self, history: History) -> Floats:
        """(assets,): the variances beside which the repair calls one of its forecast too small."""
        return history.typical_variances

    @abstractmethod
    def forecast(self, history: History) -> Forecast | Floats:
        """The mean daily covariance of `history.assets` over the next `history.horizon` days, for `history.period`."""


def working_bytes(models: Sequence[Model], n_assets: int, n_days: int) -> int:
    """What these models need together on one window, without the cached roots."""
    # The repair and the losses work on one dense forecast at a time, and all models share the window's sums.
    shared_matrices = 8 * any(model.dense_matrices for model in models)
    shared = 8 * n_assets * (shared_matrices * n_assets + 32 * n_days)
    return shared + sum(model.memory_bytes(n_assets, n_days) for model in models)
