"""One day of a cube."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.history.day import Day


@dataclass(frozen=True)
class CubeDay(Day):
    """A day with what only the cube's writer needs."""

    open_price: Floats | None = None  # (assets,) log prices, NaN where unknown
    close_price: Floats | None = None
    stale_bars: Ints | None = None  # (assets,) bars without a new price
    dropped: Ints | None = None  # (reason, assets) input rows, by the writer's reasons
    measures: Mapping[str, np.ndarray] = field(default_factory=dict)  # (assets,) each, for the review of the days

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray], bars: int = 0) -> Self:
        """From the stored variables of a day."""
        return cls(arrays["root"], arrays["sign"], arrays["traded"], arrays["open_to_close"], bars)

    def covariance(self) -> Floats:
        """The dense (assets, assets) matrix, exactly symmetric, with NaN for the assets that did not trade."""
        # BLAS rounds by a matrix's shape. With the traded assets alone, a later listing changes no bit of this day.
        positive, negative = (self.root[np.ix_(rows, self.traded)] for rows in (self.sign > 0, self.sign < 0))
        known = positive.T @ positive
        if len(negative):
            known -= negative.T @ negative
        if self.traded.all():
            return known
        matrix = np.full((len(self.traded), len(self.traded)), np.nan)
        matrix[np.ix_(self.traded, self.traded)] = known
        return matrix
