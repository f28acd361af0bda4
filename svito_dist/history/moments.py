"""A window of days for a set of assets, with zeros where an asset did not trade."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.covariance.linalg import Operator, add_scaled, mirror, submatrix, thin_product, times
from svito_dist.history.day_buffer import DayBuffer, Slab
from svito_dist.history.running_sums import Grams, MatrixSum, Scale, SquareSum

MONTH = 22
_BLAS_ROWS = 4  # are multiplied at once. The rest take a slower loop, so 32 rows are quicker than 30
Span = tuple[int, float]  # the last so many days, and the decay of their weights


class WindowSums:
    """The running sums of one window. They outlive a day's History, and start when a model first asks for them."""

    def __init__(self, buffer: DayBuffer) -> None:
        self.buffer = buffer
        self._matrices: dict[tuple[bool, int | None, float, Scale], MatrixSum] = {}
        self._squares: dict[bool, SquareSum] = {}
        self.grams = Grams()

    def matrices(self, nights: bool, days: int | None, decay: float, scale: Scale) -> MatrixSum:
        if (key := (nights, days, decay, scale)) not in self._matrices:
            self._matrices[key] = MatrixSum(self.buffer, nights, decay, scale)
        return self._matrices[key]

    def squares(self, nights: bool) -> SquareSum:
        if nights not in self._squares:
            self._squares[nights] = SquareSum(self.buffer, nights)
        return self._squares[nights]


class WindowMoments:
    """Days start..stop-1 as observed: where an asset did not trade, its returns are NaN and its covariances 0.

    `assets` index the buffer's columns. With `nights`, the matrices G_k and `returns` are from close to close.
    """

    def __init__(self, sums: WindowSums, start: int, stop: int, assets: Ints, nights: bool) -> None:
        self._sums = sums
        self.buffer = sums.buffer
        self.start, self.stop, self.assets, self.nights = start, stop, assets, nights
        self._width = len(self.buffer.columns)
        self._days = [self.buffer.summary(index) for index in range(start, stop)]
        self.traded: Bools = self._table([day.traded for day in self._days])
        self.bars: Ints = np.array([day.bars for day in self._days])

    def intraday(self) -> "WindowMoments":
        return WindowMoments(self._sums, self.start, self.stop, self.assets, nights=False)

    @property
    def has_overnight(self) -> bool:
        return self._days[-1].overnight is not None

    @cached_property
    def variances(self) -> Floats:
        return self._table([day.variances[self.nights] * self._night_scale for day in self._days])

    @cached_property
    def typical_variances(self) -> Floats:
        """(assets,): the median variance over the days of the last month on which each traded, or 0."""
        recent = np.ma.masked_array(self.variances[-MONTH:], ~self.traded[-MONTH:])
        return np.asarray(np.ma.median(recent, axis=0).filled(0.0))

    @cached_property
    def levels(self) -> Floats:
        levels = np.array([day.levels[self.nights] for day in self._days]) * self._night_scale
        return levels if np.isnan(levels).all() else np.where(np.isnan(levels), np.nanmedian(levels), levels)

    @property
    def returns(self) -> Floats:
        return self.close_to_close if self.nights else self.open_to_close

    @cached_property
    def open_to_close(self) -> Floats:
        return self._table([day.open_to_close for day in self._days])

    @cached_property
    def overnight(self) -> Floats:
        return self._table([day.overnight for day in self._days])

    @cached_property
    def close_to_close(self) -> Floats:
        return self._table([day.close_to_close for day in self._days])

    @cached_property
    def _night_scale(self) -> float:
        """The factor on matrices that should hold the night and cannot, because its return is not known apart.

        It is the median asset's ratio of squared close-to-close returns to realized variance, and at least 1.
        """
        if not self.nights or self.has_overnight:
            return 1.0
        known = self.traded & np.isfinite(self.close_to_close)
        realized = np.sum(self._table([day.variances[0] for day in self._days]), axis=0, where=known)
        squares = np.sum(self.close_to_close**2, axis=0, where=known)
        return max(1.0, float(np.median(squares[realized > 0] / realized[realized > 0]))) if realized.any() else 1.0

    def day_weights(self, span: Span) -> Floats:
        """Weights of the days that sum to 1 over the span."""
        days, decay = span
        age = np.arange(self.stop - self.start)[::-1]
        weights = np.where(age < days, decay**age, 0.0)
        return np.asarray(weights / weights.sum())

    def mixture(self, shares: dict[Span, float], scale: Scale) -> Floats:
        """A new full matrix: the sum over spans of share x weighted mean."""
        total: Floats | None = None
        for span, share in shares.items():
            lower, weight = self._running_mean(span, scale)
            if total is None:
                total = lower * (share * weight)
            else:
                add_scaled(total, share * weight, lower)
        assert total is not None
        return mirror(total if len(self.assets) == self._width else submatrix(total, self.assets))

    def mean_times(self, vectors: Floats) -> Floats:
        """The window's mean times a vector or columns."""
        lower, weight = self._mean
        return times(lower, self._widen(vectors))[self.assets] * weight

    def mean_block(self, assets: Ints) -> Floats:
        """The window's mean for some assets, in increasing order."""
        lower, weight = self._mean
        block = submatrix(lower, self.assets[assets])
        block *= weight
        return mirror(block)

    def sum_of_squares(self) -> Operator:
        """Multiplication by sum_k G_k^2."""
        lower = self._sums.squares(self.nights).over(self.start, self.stop, self.assets)
        return lambda vectors: times(lower, self._widen(vectors))[self.assets] * self._night_scale**2

    def project(self, portfolios: Floats) -> Floats:
        """P' G_k P, as (days, portfolios, portfolios)."""
        wide = self._widen(portfolios).T.copy()
        parts = []
        for slab in self.slabs():
            scores = _scores(slab, wide)
            parts.append((scores * slab.signs[:, None, :]) @ scores.transpose(0, 2, 1))
        return np.concatenate(parts)

    def times(self, vectors: Floats, scales: Floats, folds: int) -> Floats:
        """Sums of S_k G_k S_k V over the last len(scales) days, for (assets, r) V and S_k = diag(scales[k]).

        The result is (folds, assets, r). Yesterday is in fold 0, the day before in fold 1, and so on in turn.
        """
        wide, scales = self._widen(vectors).T.copy(), self._widen(scales.T).T.copy()
        totals, count = np.zeros((folds, *wide.shape)), len(wide)
        if count > _BLAS_ROWS:
            wide = np.pad(wide, [(0, -count % _BLAS_ROWS), (0, 0)])
        for slab in self.slabs(len(scales)):
            ages = self.stop - 1 - np.arange(slab.first, slab.stop)
            own = scales[-1 - ages, None, :]
            scores = thin_product(wide * own, slab.roots.transpose(0, 2, 1)) * slab.signs[:, None, :]
            products = thin_product(scores, slab.roots)[:, :count]
            products *= own
            for age, product in zip(ages, products, strict=True):
                totals[age % folds] += product
        return self._narrow(totals).transpose(0, 2, 1)

    def products(self, portfolios: Floats, days: int | None = None) -> Floats:
        """P' G_k of the last `days` days, as (days, portfolios, assets)."""
        wide, start = self._widen(portfolios).T.copy(), self._start_of_last(days)
        result = np.empty((self.stop - start, len(wide), len(self.assets)))
        for slab in self.slabs(days):
            product = (_scores(slab, wide) * slab.signs[:, None, :]) @ slab.roots
            result[slab.first - start : slab.stop - start] = self._narrow(product)
        return result

    def powers(self, portfolios: Floats, mixing: Floats) -> tuple[Floats, Floats]:
        """M_k P' G_k and M_k P' G_k^2, each (days, portfolios, assets), for M_k = mixing[k], in one pass."""
        wide, inner = self._widen(portfolios).T.copy(), self._widen(np.ones(len(self.assets))) > 0
        once, twice = (np.empty((self.stop - self.start, len(wide), len(self.assets))) for _ in range(2))
        grams = self._sums.grams
        grams.forget_before(self.start)
        for slab in self.slabs():
            days, signs = slice(slab.first - self.start, slab.stop - self.start), slab.signs[:, None, :]
            first = mixing[days] @ _scores(slab, wide) * signs
            if grams.worth_keeping(*slab.roots.shape[1:]):
                second = first @ np.array([grams.of(*day, inner) for day in enumerate(slab.roots, slab.first)])
            else:
                second = (first @ slab.roots * inner) @ slab.roots.transpose(0, 2, 1)
            both = np.concatenate([first, second * signs], axis=1) @ slab.roots
            for result, rows in ((once, both[:, : len(wide)]), (twice, both[:, len(wide) :])):
                rows.take(self.assets, axis=2, out=result[days], mode="clip")
        return once, twice

    def blocks(self, assets: Ints, days: int) -> Floats:
        """The last days' matrices for a few assets, as (days, assets, assets)."""
        parts = []
        for slab in self.slabs(days):
            roots = slab.roots.take(self.assets[assets], axis=2)
            parts.append((roots * slab.signs[:, :, None]).transpose(0, 2, 1) @ roots)
        return np.concatenate(parts)

    def root(self, day: int) -> tuple[Floats, Floats]:
        slab = next(self.buffer.slabs(self.start + day, self.start + day + 1, self.nights))
        used = slab.signs[0] != 0
        return self._narrow(slab.roots[0][used]) * np.sqrt(self._night_scale), slab.signs[0][used]

    def slabs(self, days: int | None = None) -> Iterator[Slab]:
        """The last `days` days at the buffer's width. A day's matrix is `root.T @ diag(signs) @ root`."""
        for slab in self.buffer.slabs(self._start_of_last(days), self.stop, self.nights):
            yield slab if self._night_scale == 1 else Slab(slab.first, slab.roots, slab.signs * self._night_scale)

    @cached_property
    def _mean(self) -> tuple[Floats, float]:
        return self._running_mean((self.stop - self.start, 1.0), "covariance")

    def _running_mean(self, span: Span, scale: Scale) -> tuple[Floats, float]:
        """The lower triangle of a running sum at the buffer's width, and the factor that makes it the span's mean."""
        days, decay = span
        start = self._start_of_last(days)
        running = self._sums.matrices(self.nights, None if start == self.start else days, decay, scale)
        weight = self.day_weights(span)[-1] * (self._night_scale if scale == "covariance" else 1)
        return running.over(start, self.stop, self.assets), weight

    def _start_of_last(self, days: int | None) -> int:
        return self.start if days is None else max(self.start, self.stop - days)

    def _table(self, rows: Sequence[np.ndarray | None]) -> np.ndarray:
        """A read-only (days, assets) array, with NaN for the days that have no such row."""
        unknown = np.full(self._width, np.nan)
        table = self._narrow(np.array([unknown if row is None else row for row in rows]))
        table.flags.writeable = False
        return table

    def _narrow(self, array: np.ndarray) -> np.ndarray:
        return array if len(self.assets) == self._width else array.take(self.assets, axis=-1)

    def _widen(self, vectors: Floats) -> Floats:
        wide = np.zeros((self._width, *vectors.shape[1:]))
        wide[self.assets] = vectors
        return wide


def _scores(slab: Slab, portfolios: Floats) -> Floats:
    """(days, portfolios, rank), from (portfolios, columns)."""
    days, rank, width = slab.roots.shape
    return thin_product(portfolios, slab.roots.reshape(-1, width).T).reshape(-1, days, rank).transpose(1, 0, 2)
