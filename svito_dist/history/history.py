"""The past days of the eligible assets: all that a model is given."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.covariance.linalg import leading_eigenpairs
from svito_dist.errors import DataError
from svito_dist.history.day import NO_NIGHTS, Period
from svito_dist.history.gaps import Gaps
from svito_dist.history.moments import MONTH, Span, WindowMoments
from svito_dist.history.running_sums import Scale, inverse_deviations

_Shared = TypeVar("_Shared")


class History:
    """The daily matrices G_k of a window that ends yesterday, for the assets that may be held today.

    Days run from the oldest to the newest. Days on which an asset did not trade are filled in (see `gaps`), so a
    model needs no code for a changing universe. Arrays that several models share are read-only.

    A model returns the mean daily covariance of the next `horizon` days, over the `period`. Close to close, G_k is the
    day's intraday matrix plus the outer product of the overnight returns before it. A return that ends a pause is
    divided by the root of the days that it spans. One that has no known start counts as 0.
    """

    def __init__(self, observed: WindowMoments, assets: Sequence[str], sectors: Ints | None) -> None:
        #: The same window with nothing filled in.
        self.observed = observed
        self.period: Period = "close-to-close" if observed.nights else "open-to-close"
        #: How many days the forecast covers.
        self.horizon = observed.buffer.horizon
        #: The number of the first day that is forecast, counted from the cube's first.
        self.day = observed.stop
        self._shared: dict[Hashable, Any] = {}
        self.n_days, self.n_assets = observed.traded.shape
        self.assets = tuple(assets)
        #: A number for each asset's sector, or None when no sector is known.
        self.sectors = None if sectors is None else _frozen(sectors)
        #: (days, assets): where the data are observed and not filled in.
        self.traded: Bools = _frozen(observed.traded)
        #: (days,): the number of intraday returns.
        self.bars: Ints = _frozen(observed.bars)
        #: (days,): the geometric mean of the variances of all assets that traded.
        self.levels: Floats = _frozen(observed.levels)

    def shared(self, key: Hashable, compute: Callable[[], _Shared]) -> _Shared:
        """Compute a value once for all models that ask for `key` today."""
        if key not in self._shared:
            self._shared[key] = compute()
        return self._shared[key]  # type: ignore[no-any-return]

    @property
    def intraday(self) -> "History":
        """The same window from open to close."""
        if not self.observed.nights:
            return self
        return self.shared("intraday", lambda: History(self.observed.intraday(), self.assets, self.sectors))

    @cached_property
    def variances(self) -> Floats:
        """(days, assets): the diagonals."""
        observed = self.observed.variances
        return _frozen(self._gaps.variances(observed) if self._gaps else observed)

    @cached_property
    def typical_variances(self) -> Floats:
        """(assets,): the median variance of the last month, by which the repair calls a forecast too small."""
        recent = self.observed.variances if self.traded[-MONTH:].all() else self.variances
        return _frozen(np.median(recent[-MONTH:], axis=0))

    @property
    def returns(self) -> Floats:
        """(days, assets): the period's log returns. A filled day has only the part that factors explain."""
        return self.close_to_close if self.observed.nights else self.open_to_close

    @cached_property
    def open_to_close(self) -> Floats:
        """(days, assets): log returns within the day, under either period."""
        if np.isnan(self.observed.open_to_close).all():
            raise DataError("This model needs open-to-close returns and the cube has none. Import it with --returns.")
        return self._filled(self.observed.open_to_close)

    @cached_property
    def overnight(self) -> Floats:
        """(days, assets): log returns from the last close to the day's open, under either period."""
        if not self.observed.has_overnight:
            raise DataError("This model needs overnight returns and the cube has none. Build the cube from prices.")
        return self._filled(self.observed.overnight)

    @cached_property
    def close_to_close(self) -> Floats:
        """(days, assets): log returns from the last close to the day's close, under either period."""
        whole, inside = self.observed.close_to_close, self.observed.open_to_close
        if not self.observed.has_overnight and np.isnan(whole).all():
            raise DataError(NO_NIGHTS)
        return self._filled(np.where(np.isnan(whole), inside, whole))

    @cached_property
    def unexplained_variances(self) -> Floats:
        """(assets,): what the filled days leave out of the mean square of `returns`."""
        return _frozen(self._gaps.unexplained(self.observed.returns) if self._gaps else np.zeros(self.n_assets))

    def mean(self, days: int | None = None, decay: float = 1.0, scale: Scale = "covariance") -> Floats:
        """(assets, assets): the mean of the last `days` matrices (default all), weighted by decay^age.

        `scale` "correlation" averages the daily correlation matrices.
        """
        span = (min(days or self.n_days, self.n_days), decay)
        return self.shared(("mean", span, scale), lambda: _frozen(self.mixture({span: 1.0}, scale)))

    def mixture(self, shares: dict[Span, float], scale: Scale = "covariance") -> Floats:
        """A new matrix: the sum of share x `mean(days, decay)` over `shares = {(days, decay): share}`."""
        total = self.observed.mixture(shares, scale)
        if self._gaps:
            weights = np.sum([share * self.observed.day_weights(span) for span, share in shares.items()], axis=0)
            scales = inverse_deviations(self.variances) if scale == "correlation" else None
            self._gaps.border(weights, scales).add_to(total, np.arange(self.n_assets))
        return total

    def mean_block(self, assets: Ints) -> Floats:
        """A new matrix: the rows and columns of `mean()` at these increasing positions, without forming the rest."""
        block = self.observed.mean_block(assets)
        if self._gaps:
            self._gaps.mean_border.add_to(block, assets)
        return block

    def mean_eigenpairs(self, count: int) -> tuple[Floats, Floats]:
        """The leading eigenvalues and (assets, count) eigenvectors of `mean()`."""

        def compute() -> tuple[Floats, Floats]:
            values, vectors = leading_eigenpairs(self._mean_times, self.n_assets, count)
            return _frozen(values), _frozen(vectors)

        return self.shared(("mean eigenpairs", count), compute)

    def variation_eigenpairs(self, count: int) -> tuple[Floats, Floats]:
        """The leading eigenvalues and eigenvectors of the paper's S_n = sum_k (G_k - mean)^2 / (n p)."""

        def compute() -> tuple[Floats, Floats]:
            squares = self.observed.sum_of_squares()
            extra = self._gaps.extra_squares() if self._gaps else np.zeros_like

            def apply(vectors: Floats) -> Floats:
                return (squares(vectors) + extra(vectors)) / self.n_days - self._mean_times(self._mean_times(vectors))

            values, vectors = leading_eigenpairs(apply, self.n_assets, count, near=self.mean_eigenpairs(count)[1])
            return _frozen(values / self.n_assets), _frozen(vectors)

        return self.shared(("variation eigenpairs", count), compute)

    def project(self, portfolios: Floats) -> Floats:
        """(days, r, r): P' G_k P for (assets, r) portfolios P."""
        projected = self.observed.project(portfolios)
        if self._gaps:
            self._gaps.complete_projection(projected, portfolios)
        return projected

    def products(self, portfolios: Floats) -> Floats:
        """(days, r, assets): P' G_k, the covariance of each portfolio with each asset."""
        products = self.observed.products(portfolios)
        if self._gaps:
            self._gaps.complete_products(products, portfolios)
        return products

    def blocks(self, assets: Ints, days: int) -> Floats:
        """(days, few, few): the last days' matrices of a few assets, as observed: zero where one did not trade."""
        return self.observed.blocks(assets, days)

    def root(self, day: int = -1) -> tuple[Floats, Floats]:
        """(rank, assets) and (rank,): a day as observed is `root.T @ diag(sign) @ root`. -1 is yesterday.

        Yesterday is the last day on which most assets traded, and has those that did not filled in.
        """
        if day != -1:
            return self.observed.root(range(self.n_days)[day])
        counts = self.traded.sum(axis=1)
        day = int(np.flatnonzero(counts > counts.max() // 2)[-1])
        root, sign = self.observed.root(day)
        return self._gaps.complete_root(day, root, sign) if counts[day] < self.n_assets and self._gaps else (root, sign)

    def spectra(self) -> list[tuple[Floats, int]]:
        """For each day, the positive eigenvalues over all assets that traded on it, and their number."""
        observed = self.observed
        return [observed.buffer.spectrum(index) for index in range(observed.start, observed.stop)]

    def _mean_times(self, vectors: Floats) -> Floats:
        product = self.observed.mean_times(vectors)
        return product + self._gaps.mean_border.times(vectors) if self._gaps else product

    def _filled(self, returns: Floats) -> Floats:
        return _frozen(np.nan_to_num(self._gaps.returns(returns) if self._gaps else returns))

    @cached_property
    def _gaps(self) -> Gaps | None:
        return None if self.traded.all() else Gaps(self.observed)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
