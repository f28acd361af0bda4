"""What a model is."""

from abc import abstractmethod
from typing import ClassVar

from svito_dist.arrays import Floats
from svito_dist.config.base import Settings
from svito_dist.covariance.forecast import Forecast
from svito_dist.history.history import History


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
