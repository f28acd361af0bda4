"""Cut each day's History out of the timeline."""

from collections.abc import Sequence

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.history.day import Day
from svito_dist.history.day_buffer import DayBuffer
from svito_dist.history.history import History
from svito_dist.history.moments import Sums, WindowMoments


class RollingWindow:
    """The last `length` days of a timeline, or all of them. `names` and `sectors` cover every asset of a day."""

    def __init__(
        self, timeline: DayBuffer, length: int | None, names: Sequence[str], sectors: Sequence[str] | None
    ) -> None:
        self._sums = Sums(timeline)
        self._length = length
        self._names = np.array(names, dtype=object)
        self._sectors = sector_numbers(sectors)

    def history(self, assets: Ints) -> History:
        """The window that ends with the last day that has passed, for `assets` (sorted, among the columns)."""
        timeline = self._sums.timeline
        start = 0 if self._length is None else max(0, timeline.now - self._length)
        observed = WindowMoments(self._sums, start, timeline.now, np.searchsorted(timeline.columns, assets))
        return History(observed, list(self._names[assets]), None if self._sectors is None else self._sectors[assets])


def sector_numbers(sectors: Sequence[str] | None) -> Ints | None:
    """A number for each asset's sector. An asset without one is a sector of its own."""
    if sectors is None or not any(sectors):
        return None
    numbers = np.unique(np.array(sectors), return_inverse=True)[1]
    return np.where(np.array(sectors) == "", len(sectors) + np.arange(len(sectors)), numbers)


def history_of(days: Sequence[Day], sectors: Sequence[str] | None = None) -> History:
    """The History of days held in memory, for all their assets."""
    assets = np.arange(len(days[0].traded))
    rank = max(len(day.sign) for day in days)
    timeline = DayBuffer(days.__getitem__, assets, first=0, max_rank=rank, cached_days=1)
    for _ in days:
        timeline.advance()
    return RollingWindow(timeline, None, [str(asset) for asset in assets], sectors).history(assets)
