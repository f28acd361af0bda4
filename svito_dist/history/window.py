"""A rolling or expanding window on the day buffer, which gives each day's History."""

from collections.abc import Sequence

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.history.day import Day, Period
from svito_dist.history.day_buffer import DayBuffer
from svito_dist.history.history import History
from svito_dist.history.moments import WindowMoments, WindowSums


class RollingWindow:
    """The last `length` days of a buffer, or all of them. `names` and `sectors` cover every asset of a day."""

    def __init__(
        self, buffer: DayBuffer, length: int | None, names: Sequence[str], sectors: Sequence[str] | None
    ) -> None:
        self._sums = WindowSums(buffer)
        self._length = length
        self._names = np.array(names, dtype=object)
        self._sectors = sector_numbers(sectors)

    def history(self, assets: Ints) -> History:
        """The window that ends with the last day that has passed, for `assets` (sorted, among the columns)."""
        buffer = self._sums.buffer
        start = 0 if self._length is None else max(0, buffer.now - self._length)
        places = np.searchsorted(buffer.columns, assets)
        observed = WindowMoments(self._sums, start, buffer.now, places, buffer.period == "close-to-close")
        return History(observed, list(self._names[assets]), None if self._sectors is None else self._sectors[assets])


def sector_numbers(sectors: Sequence[str] | None) -> Ints | None:
    """A number for each asset's sector. An asset without one is a sector of its own."""
    if sectors is None or not any(sectors):
        return None
    numbers = np.unique(np.array(sectors), return_inverse=True)[1]
    return np.where(np.array(sectors) == "", len(sectors) + np.arange(len(sectors)), numbers)


def history_of(
    days: Sequence[Day], sectors: Sequence[str] | None = None, *, period: Period = "open-to-close", horizon: int = 1
) -> History:
    """The History of days held in memory, for all their assets."""
    assets = np.arange(len(days[0].traded))
    rank = max(len(day.sign) for day in days)
    buffer = DayBuffer(
        days.__getitem__, assets, first=0, max_rank=rank, cached_days=len(days), period=period, horizon=horizon
    )
    for _ in days:
        buffer.advance()
    return RollingWindow(buffer, None, [str(asset) for asset in assets], sectors).history(assets)
