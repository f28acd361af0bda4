"""Sums over a window of days, updated by the day that enters and the day that leaves."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Literal

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.covariance.linalg import add_product, add_squares, thin_product
from svito_dist.history.day import gram_factor
from svito_dist.history.day_buffer import DayBuffer

Scale = Literal["covariance", "correlation"]
Rows = tuple[Floats, Floats]  # rows and their weights, standing for rows' diag(weights) rows

# Subtraction leaves an error of 1e-16 of the largest value that an entry ever had. Past this ratio, sum afresh.
_MAX_SHRINKAGE = 1e3
_ROWS_A_CALL = 512


def inverse_deviations(variances: Floats) -> Floats:
    """1 / sqrt(variance), and 0 where there is none."""
    return np.divide(1, np.sqrt(variances), out=np.zeros_like(variances), where=variances > 0)


class RunningSum(ABC):
    """The lower triangle of sum_k decay^(age of day k) term_k, over all columns of the buffer."""

    def __init__(self, buffer: DayBuffer, nights: bool, decay: float = 1.0) -> None:
        self._buffer, self._nights = buffer, nights
        self._decay = decay
        self._lower = np.zeros((len(buffer.columns),) * 2)
        self._peak = np.zeros(len(buffer.columns))
        self._start = self._stop = 0

    def over(self, start: int, stop: int, assets: Ints) -> Floats:
        """The sum over days start..stop-1, accurate for `assets`. The next call overwrites it."""
        can_roll = self._start <= start < self._stop <= stop and self._buffer.holds(self._start)
        if can_roll and (start - self._start) + (stop - self._stop) < stop - start and (changes := self._adapt(assets)):
            if self._decay != 1 and stop > self._stop:
                self._lower *= self._decay ** (stop - self._stop)
                self._peak *= self._decay ** (stop - self._stop)
            self._add(chain(changes[0], self._terms(self._stop, stop, 1.0, stop)))
            self._add(chain(changes[1], self._terms(self._start, start, -1.0, stop)))
            self._start, self._stop = start, stop
            if (self._peak[assets] <= _MAX_SHRINKAGE * np.abs(self._lower.diagonal()[assets])).all():
                return self._lower
        self._restart(assets)
        self._add(self._terms(start, stop, 1.0, stop))
        self._start, self._stop = start, stop
        return self._lower

    @abstractmethod
    def _term(self, index: int, root: Floats, sign: Floats) -> Rows: ...

    def _adapt(self, assets: Ints) -> tuple[Iterable[Rows], Iterable[Rows]] | None:
        """The terms that the sum gains and loses with a new set of assets, or None if a fresh sum is cheaper."""
        return (), ()

    def _restart(self, assets: Ints) -> None:
        self._lower[...] = 0
        self._peak[...] = 0

    def _terms(self, start: int, stop: int, direction: float, now: int) -> Iterator[Rows]:
        for slab in self._buffer.slabs(start, stop, self._nights):
            for index, (root, sign) in enumerate(zip(slab.roots, slab.signs, strict=True), slab.first):
                rank = np.count_nonzero(sign)
                if rank:
                    rows, weights = self._term(index, root[:rank], sign[:rank])
                    yield rows, weights * (direction * self._decay ** (now - 1 - index))

    def _add(self, terms: Iterable[Rows]) -> None:
        batch: list[Rows] = []
        count = 0
        for term in terms:
            batch.append(term)
            count += len(term[1])
            if count >= _ROWS_A_CALL:
                self._flush(batch)
                batch, count = [], 0
        if batch:
            self._flush(batch)

    def _flush(self, batch: list[Rows]) -> None:
        rows, weights = batch[0] if len(batch) == 1 else (np.concatenate(part) for part in zip(*batch, strict=True))
        add_squares(self._lower, rows, weights)
        np.maximum(self._peak, np.abs(self._lower.diagonal()), out=self._peak)


class MatrixSum(RunningSum):
    """Of the daily matrices: as they are or as correlations."""

    def __init__(self, buffer: DayBuffer, nights: bool, decay: float, scale: Scale) -> None:
        super().__init__(buffer, nights, decay)
        self._scale = scale

    def _term(self, index: int, root: Floats, sign: Floats) -> Rows:
        if self._scale == "correlation":
            return root * inverse_deviations(self._buffer.summary(index).variances[self._nights]), sign
        return root, sign


class Grams:
    """Each day's R[:, A] R[:, A]', for its root R and a set of assets A that changes little from day to day."""

    def __init__(self) -> None:
        self._days: dict[int, tuple[Bools, Floats, float]] = {}  # A, the product, and the largest trace that it had

    @staticmethod
    def worth_keeping(rank: int, n_assets: int) -> bool:
        """Whether the product is small beside the root."""
        return 4 * rank <= n_assets

    def of(self, index: int, root: Floats, inner: Bools) -> Floats:
        if index in self._days:
            before, gram, peak = self._days[index]
            if not len(changed := (before != inner).nonzero()[0]):
                return gram
            columns = root[:, changed]
            add_product(gram, columns * np.where(inner[changed], 1, -1), columns)
            if peak <= _MAX_SHRINKAGE * (trace := gram.trace()):
                self._days[index] = inner, gram, max(peak, trace)
                return gram
        columns = root if inner.all() else root * inner
        gram = columns @ columns.T
        self._days[index] = inner, gram, gram.trace()
        return gram

    def forget_before(self, index: int) -> None:
        self._days = {day: kept for day, kept in self._days.items() if day >= index}


class SquareSum(RunningSum):
    """Of G[:, A] G[A, :] for a set of assets A, whose A block is the sum of the squares of G's A blocks."""

    def __init__(self, buffer: DayBuffer, nights: bool) -> None:
        super().__init__(buffer, nights)
        self._inner = np.zeros(len(buffer.columns), dtype=bool)
        self._max_rank = 0

    def _term(self, index: int, root: Floats, sign: Floats) -> Rows:
        self._max_rank = max(self._max_rank, len(sign))
        inner = root if self._inner.all() else root.compress(self._inner, axis=1)
        rows = (gram_factor(inner) * sign) @ root
        return rows, np.ones(len(rows))

    def _adapt(self, assets: Ints) -> tuple[Iterable[Rows], Iterable[Rows]] | None:
        wanted = np.zeros_like(self._inner)
        wanted[assets] = True
        changed = np.flatnonzero(wanted != self._inner)
        if len(changed) >= self._max_rank:
            return None
        self._inner = wanted
        return self._columns(changed[wanted[changed]], 1.0), self._columns(changed[~wanted[changed]], -1.0)

    def _columns(self, assets: Ints, direction: float) -> Iterator[Rows]:
        """An asset j in the inner set contributes G[:, j] G[j, :] on each day that it traded: few, if it is new."""
        for index in range(self._start, self._stop) if len(assets) else ():
            if len(traded := assets[self._buffer.summary(index).traded[assets]]):
                slab = next(self._buffer.slabs(index, index + 1, self._nights))
                rows = thin_product(slab.roots[0][:, traded].T * slab.signs, slab.roots[0])
                yield rows, np.full(len(traded), direction)

    def _restart(self, assets: Ints) -> None:
        super()._restart(assets)
        self._inner[...] = False
        self._inner[assets] = True
