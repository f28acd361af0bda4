"""A buffer of past days. No later day can be reached through it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.errors import DataError
from svito_dist.history.day import NO_NIGHTS, Day, Period
from svito_dist.history.spill import Spill

_SLAB_BYTES = 2**21
# After a longer pause, the first price is a new listing's and not the end of a night.
_LONGEST_PAUSE = 5


@dataclass(frozen=True)
class DaySummary:
    """What is kept of a day after its root has left the cache. Returns are NaN where unknown."""

    traded: Bools
    open_to_close: Floats
    overnight: Floats | None
    close_to_close: Floats | None
    bars: int
    #: These two are pairs: without the night, and with it.
    variances: tuple[Floats, Floats]
    levels: tuple[float, float]  # geometric mean of the variances of all that traded


@dataclass(frozen=True)
class Slab:
    """Consecutive days, stacked so that one product serves them all. Rows of sign 0 are padding, and come last."""

    first: int
    roots: Floats  # (days, rank, columns)
    signs: Floats  # (days, rank)

    @property
    def stop(self) -> int:
        return self.first + len(self.roots)


class DayBuffer:
    """Days `first` to `now - 1`, narrowed to `columns`. The newest roots are kept in memory.

    An older one that a model asks for is read once more, and then kept in a temporary file. Close to close,
    a root has the overnight return as one more row.
    """

    def __init__(
        self,
        load: Callable[[int], Day],
        columns: Ints,
        *,
        first: int,
        max_rank: int,
        cached_days: int,
        period: Period = "open-to-close",
        horizon: int = 1,
    ) -> None:
        self.columns, self.period, self.horizon = columns, period, horizon
        self.now = first
        self._first = first
        self._load = load
        self._nights = period == "close-to-close"
        self._roots = np.zeros((max(cached_days, 1), max(max_rank, 1) + self._nights, len(columns)))
        self._signs = np.zeros((2, *self._roots.shape[:2]))  # without the night, and with it
        self._summaries: dict[int, DaySummary] = {}
        self._spectra: dict[int, tuple[Floats, int]] = {}
        self._days_paused: Ints | None = None
        self._spill = Spill()

    def advance(self, day: Day | None = None) -> None:
        """Add day `now` to the past, and move to the next. A caller that has already read it hands it over."""
        day = day or self._load(self.now)
        self._summaries[self.now] = self._summarise(day)
        slot = self.now % len(self._roots)
        self._stack(self.now, day, self._roots[slot], self._signs[:, slot])
        self.now += 1

    def forget_before(self, index: int) -> None:
        for old in range(self._first, index):
            del self._summaries[old]
            self._spectra.pop(old, None)
        self._first = max(self._first, index)

    def holds(self, index: int) -> bool:
        return self._first <= index < self.now

    def summary(self, index: int) -> DaySummary:
        self._check(index, index + 1)
        return self._summaries[index]

    def spectrum(self, index: int) -> tuple[Floats, int]:
        """The positive eigenvalues of the whole day's intraday matrix, and the number of assets that traded."""
        self._check(index, index + 1)
        if index not in self._spectra:
            day = self._load(index)
            values = day.eigenvalues()
            self._spectra[index] = values[values > 1e-12 * values.max(initial=0)], int(day.traded.sum())
        return self._spectra[index]

    def slabs(self, start: int, stop: int, nights: bool = False) -> Iterator[Slab]:
        """The roots of days start..stop-1. Without `nights`, the night's row counts as padding."""
        self._check(start, stop)
        capacity = len(self._roots)
        step = max(1, _SLAB_BYTES // max(self._roots[0].nbytes, 1))
        while start < stop:
            if start < self.now - capacity:
                roots, signs = np.empty_like(self._roots[:1]), np.empty_like(self._signs[:, :1])
                if not self._spill.read(start, roots, signs):
                    self._stack(start, self._load(start), roots[0], signs[:, 0])
                    self._spill.write(start, roots, signs)
            else:
                slot = start % capacity
                end = slot + min(step, stop - start, capacity - slot)
                roots, signs = self._roots[slot:end], self._signs[:, slot:end]
            yield Slab(start, roots, signs[int(nights)])
            start += len(roots)

    def _stack(self, index: int, day: Day, root: Floats, signs: Floats) -> None:
        rank, night = len(day.sign), self._summaries[index].overnight
        day.root.take(self.columns, axis=1, out=root[:rank], mode="clip")
        root[rank:] = signs[:, rank:] = 0
        signs[:, :rank] = day.sign
        if self._nights and night is not None:
            root[rank], signs[1, rank] = np.nan_to_num(night), 1

    def _summarise(self, day: Day) -> DaySummary:
        if self._nights and day.overnight is None and day.close_to_close is None:
            raise DataError(NO_NIGHTS)
        inside = np.where(day.traded, day.open_to_close, np.nan)
        night = whole = None
        if day.overnight is not None or day.close_to_close is not None:
            share = self._share_of_one_day(day)
            whole = np.full(len(inside), np.nan) if day.close_to_close is None else day.close_to_close * share
            if day.overnight is not None:
                night = np.where(day.traded, day.overnight * share, np.nan)
                whole = np.where(np.isnan(inside + night), whole, inside + night)
        intraday = day.variances()
        both = intraday + np.nan_to_num(night) ** 2 if self._nights and night is not None else intraday
        kept = self.columns
        return DaySummary(
            day.traded[kept],
            inside[kept],
            None if night is None else night[kept],
            None if whole is None else whole[kept],
            day.bars,
            (intraday[kept], both[kept]),
            (_level(intraday[day.traded]), _level(both[day.traded])),
        )

    def _share_of_one_day(self, day: Day) -> Floats:
        """1 / sqrt(the days that a return since the last close spans), and NaN after a long pause.

        The days of a pause are filled in, so their variance would otherwise count twice.
        """
        if self._days_paused is None:
            self._days_paused = np.zeros(len(day.traded), dtype=np.int64)
            for index in range(max(0, self.now - _LONGEST_PAUSE - 1), self.now):
                self._days_paused = np.where(self._load(index).closed(), 0, self._days_paused + 1)
        paused = self._days_paused
        self._days_paused = np.where(day.closed(), 0, paused + 1)
        return np.where(paused <= _LONGEST_PAUSE, 1 / np.sqrt(1 + paused), np.nan)

    def _check(self, start: int, stop: int) -> None:
        if start < self._first or stop > self.now:
            raise IndexError(f"Days {start} to {stop - 1} are outside the past, {self._first} to {self.now - 1}.")


def _level(variances: Floats) -> float:
    moving = variances[variances > 0]
    return float(np.exp(np.log(moving).mean())) if len(moving) else np.nan
