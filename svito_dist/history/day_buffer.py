"""The days that have passed. Nothing later can be reached through it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.history.day import Day

_SLAB_BYTES = 2**21


@dataclass(frozen=True)
class DaySummary:
    """What is kept of a day after its root has left the cache."""

    variances: Floats
    traded: Bools
    returns: Floats
    bars: int
    level: float  # geometric mean of the variances of all that traded


@dataclass(frozen=True)
class Slab:
    """Consecutive days, stacked so that one product serves them all. Rows of sign 0 are padding."""

    first: int
    roots: Floats  # (days, rank, columns)
    signs: Floats  # (days, rank)

    @property
    def stop(self) -> int:
        return self.first + len(self.roots)


class DayBuffer:
    """Days `first` to `now - 1`, narrowed to `columns`. The newest roots are cached and older ones are read again."""

    def __init__(
        self, load: Callable[[int], Day], columns: Ints, *, first: int, max_rank: int, cached_days: int
    ) -> None:
        self.columns = columns
        self.now = first
        self._first = first
        self._load = load
        self._roots = np.zeros((max(cached_days, 1), max(max_rank, 1), len(columns)))
        self._signs = np.zeros(self._roots.shape[:2])
        self._summaries: dict[int, DaySummary] = {}
        self._spectra: dict[int, tuple[Floats, int]] = {}

    def advance(self, day: Day | None = None) -> None:
        """Let day `now` pass. A caller that has already read it hands it over."""
        day = day or self._load(self.now)
        slot, rank = self.now % len(self._roots), len(day.sign)
        day.root.take(self.columns, axis=1, out=self._roots[slot, :rank], mode="clip")
        self._roots[slot, rank:] = 0
        self._signs[slot, :rank] = day.sign
        self._signs[slot, rank:] = 0
        variances = day.variances()
        moving = variances[day.traded & (variances > 0)]
        level = float(np.exp(np.log(moving).mean())) if len(moving) else np.nan
        kept = self.columns
        self._summaries[self.now] = DaySummary(
            variances[kept], day.traded[kept], day.open_to_close[kept], day.bars, level
        )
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
        """The positive eigenvalues of the whole day, and the number of assets that traded."""
        self._check(index, index + 1)
        if index not in self._spectra:
            day = self._load(index)
            values = day.eigenvalues()
            self._spectra[index] = values[values > 1e-12 * values.max(initial=0)], int(day.traded.sum())
        return self._spectra[index]

    def slabs(self, start: int, stop: int) -> Iterator[Slab]:
        self._check(start, stop)
        capacity = len(self._roots)
        step = max(1, _SLAB_BYTES // max(self._roots[0].nbytes, 1))
        while start < stop:
            if start < self.now - capacity:
                day = self._load(start)
                whole = len(self.columns) == day.root.shape[1]
                slab = Slab(start, (day.root if whole else day.root.take(self.columns, axis=1))[None], day.sign[None])
            else:
                slot = start % capacity
                end = slot + min(step, stop - start, capacity - slot)
                slab = Slab(start, self._roots[slot:end], self._signs[slot:end])
            yield slab
            start = slab.stop

    def _check(self, start: int, stop: int) -> None:
        if start < self._first or stop > self.now:
            raise IndexError(f"Days {start} to {stop - 1} are outside the past, {self._first} to {self.now - 1}.")
