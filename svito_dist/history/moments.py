"""A window of days for a set of assets, with zeros where an asset did not trade."""

from collections.abc import Iterator

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.linalg import Operator, add_scaled, mirror, submatrix, times
from svito_dist.history.day_buffer import DayBuffer, Slab
from svito_dist.history.running_sums import MatrixSum, Scale, SquareSum

Span = tuple[int, float]  # the last so many days, and the decay of their weights


class Sums:
    """The running sums of one window. They outlive a day's History, and start when a model first asks for them."""

    def __init__(self, timeline: DayBuffer) -> None:
        self.timeline = timeline
        self._matrices: dict[tuple[int | None, float, Scale], MatrixSum] = {}
        self._squares: SquareSum | None = None

    def matrices(self, days: int | None, decay: float, scale: Scale) -> MatrixSum:
        if (days, decay, scale) not in self._matrices:
            self._matrices[days, decay, scale] = MatrixSum(self.timeline, decay, scale)
        return self._matrices[days, decay, scale]

    def squares(self) -> SquareSum:
        self._squares = self._squares or SquareSum(self.timeline)
        return self._squares


class WindowMoments:
    """Products and sums of the matrices G_k of days start..stop-1. `assets` index the timeline's columns."""

    def __init__(self, sums: Sums, start: int, stop: int, assets: Ints) -> None:
        self._sums = sums
        self.timeline = sums.timeline
        self.start, self.stop, self.assets = start, stop, assets
        self._width = len(self.timeline.columns)
        summaries = [self.timeline.summary(index) for index in range(start, stop)]
        self.traded = self._narrow(np.array([day.traded for day in summaries]))
        self.variances = self._narrow(np.array([day.variances for day in summaries]))
        self.returns = self._narrow(np.array([day.returns for day in summaries]))
        self.bars = np.array([day.bars for day in summaries])
        levels = np.array([day.level for day in summaries])
        self.levels = np.where(np.isnan(levels), np.nanmedian(levels), levels)

    def day_weights(self, span: Span) -> Floats:
        """Weights of the days that sum to 1 over the span."""
        days, decay = span
        age = np.arange(self.stop - self.start)[::-1]
        weights = np.where(age < days, decay**age, 0.0)
        return np.asarray(weights / weights.sum())

    def mixture(self, shares: dict[Span, float], scale: Scale) -> Floats:
        """A new full matrix: the sum over spans of share x weighted mean."""
        total: Floats | None = None
        for (days, decay), share in shares.items():
            start = max(self.start, self.stop - days)
            running = self._sums.matrices(None if start == self.start else days, decay, scale)
            lower = running.over(start, self.stop, self.assets)
            weight = share * self.day_weights((days, decay))[-1]
            if total is None:
                total = lower * weight
            else:
                add_scaled(total, weight, lower)
        assert total is not None
        return mirror(total if len(self.assets) == self._width else submatrix(total, self.assets))

    def sum_of_squares(self) -> Operator:
        """Multiplication by sum_k G_k^2."""
        lower = self._sums.squares().over(self.start, self.stop, self.assets)
        return lambda vectors: times(lower, self._widen(vectors))[self.assets]

    def project(self, portfolios: Floats) -> Floats:
        """P' G_k P, as (days, portfolios, portfolios)."""
        wide = self._widen(portfolios)
        parts = []
        for slab in self.slabs():
            scores = _scores(slab, wide)
            parts.append((scores * slab.signs[:, :, None]).transpose(0, 2, 1) @ scores)
        return np.concatenate(parts)

    def powers(self, portfolios: Floats, highest: int) -> Floats:
        """P' G_k, P' G_k^2 and so on, as (highest, days, portfolios, assets), from one pass over the roots."""
        wide = self._widen(portfolios)
        result = np.empty((highest, self.stop - self.start, portfolios.shape[1], len(self.assets)))
        member = self._widen(np.ones(len(self.assets)))
        for slab in self.slabs():
            scores = _scores(slab, wide).transpose(0, 2, 1)
            for power in range(highest):
                product = (scores * slab.signs[:, None, :]) @ slab.roots
                result[power, slab.first - self.start : slab.stop - self.start] = self._narrow(product)
                if power + 1 < highest:
                    scores = (product * member) @ slab.roots.transpose(0, 2, 1)
        return result

    def blocks(self, assets: Ints, days: int) -> Floats:
        """The last days' matrices for a few assets, as (days, assets, assets)."""
        parts = []
        for slab in self.slabs(days):
            roots = slab.roots.take(self.assets[assets], axis=2)
            parts.append((roots * slab.signs[:, :, None]).transpose(0, 2, 1) @ roots)
        return np.concatenate(parts)

    def root(self, day: int) -> tuple[Floats, Floats]:
        slab = next(self.timeline.slabs(self.start + day, self.start + day + 1))
        used = slab.signs[0] != 0
        return self._narrow(slab.roots[0][used]), slab.signs[0][used]

    def slabs(self, days: int | None = None) -> Iterator[Slab]:
        return self.timeline.slabs(self.start if days is None else max(self.start, self.stop - days), self.stop)

    def _narrow(self, array: np.ndarray) -> np.ndarray:
        return array if len(self.assets) == self._width else array.take(self.assets, axis=-1)

    def _widen(self, vectors: Floats) -> Floats:
        wide = np.zeros((self._width, *vectors.shape[1:]))
        wide[self.assets] = vectors
        return wide


def _scores(slab: Slab, portfolios: Floats) -> Floats:
    days, rank, width = slab.roots.shape
    return (slab.roots.reshape(-1, width) @ portfolios).reshape(days, rank, portfolios.shape[1])
