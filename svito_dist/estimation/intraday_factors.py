"""The part of hybrid that comes from intraday matrices: SV-POET's structure, at the scale of daily returns.

    B H B' + D R D

B holds the leading eigenvectors of the mean daily correlation matrix, and R the next ones plus a diagonal. H and D
follow the realized variances of the factors and of what they leave. No (assets, assets) matrix is formed.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.errors import NumericalError
from svito_dist.estimation import har
from svito_dist.estimation.daily_returns import bounded, filled
from svito_dist.estimation.factor_model import (
    FOLDS,
    LEAST_SPECIFIC,
    FactorModel,
    Part,
    decaying,
    folds_of,
    known_mean,
    row_squares,
    steadied,
)
from svito_dist.history.moments import WindowMoments
from svito_dist.history.running_sums import inverse_deviations

#: Older matrices are not read.
INTRADAY_DAYS = 126
#: The eigenvectors that are kept, of which at most `_MOVING_FACTORS` have a variance of their own.
COMPONENTS = 30
_MOVING_FACTORS = 3
_HALF_LIFE = 40
# The night is one noisy return, so it gets less than its share in a day's correlations.
_NIGHT_WEIGHT = 0.5
_RESIDUAL_CORRELATION_KEPT = 0.9
# Block iteration first runs on the recent days alone, which hold most of the weight.
# Fewer days would be quicker, but the later eigenvectors would follow their noise, and the portfolio would trade it.
_ROUGH_DAYS = 42
# With more assets the factors stand out sooner, so one such pass does the work of two.
_LARGE_MARKET = 2500
# The typical loadings count as this share of the days that an asset lacks.
_LOADING_PRIOR = 0.03
# A log variance moves this share of the way from its usual value to its recent one, less on each later day.
_RECENT_HALF_LIFE, _RECENT_SHARE, _PERSISTENCE = 5, 0.7, 0.93
# A run of almost stale prices would otherwise draw the whole portfolio.
_LEAST_RECENT, _LEAST_LEVEL = 0.25, 0.05
_RATIO_PRIOR_DAYS = 80
_RETURNS_IN_LEVEL = 0.2
_JUMP_DEVIATIONS = 3
_LEVEL_SLOPES = np.array([0.35, 0.3, 0.2])
_ROUNDING = 1e-9


def intraday_part(observed: WindowMoments, returns: Floats, start: Floats, horizon: int) -> Part:
    """`returns` are the bounded daily ones, and `start` (assets, few) is a first guess at the eigenvectors."""
    inside = observed.intraday() if observed.nights else observed
    traded, realized = inside.traded[-INTRADAY_DAYS:], inside.variances[-INTRADAY_DAYS:]
    if not realized.any():
        raise NumericalError("no intraday variance in the window differs from 0")
    n_days, n_assets = traded.shape
    nights = np.nan_to_num(observed.overnight[-n_days:]) if observed.nights else np.zeros_like(realized)
    returns, moved, sizes = returns[-n_days:], realized > 0, bounded(np.sqrt(realized))
    moves = moved.sum(axis=0)

    components = _Components.of(inside, realized, nights, start)
    n_factors = min(_MOVING_FACTORS, max(1, n_assets // 8), len(components.values))
    deviations = np.sqrt(steadied(known_mean(sizes, moved, decaying(n_days, _HALF_LIFE)) ** 2, moves))[:, None]
    slopes = components.slopes()
    factors = _Factors(
        components.vectors[:, :n_factors] / deviations,
        slopes[:, :n_factors] * deviations,
        components.noise / components.values[:n_factors],
    )

    series = factors.realized_variances(inside, realized, sizes)
    levels = _levels(realized + nights**2, traded, returns)
    scale = np.nan_to_num(levels, nan=1)[:, None]
    usual, change = _usual_and_change(series / scale, horizon)
    usual[n_factors:] = steadied(usual[n_factors:], moves)
    squares = factors.squared_returns(returns)
    usual *= _daily_ratios(squares, series)
    jumps = np.r_[np.zeros(n_factors), _shared_jumps(squares[:, n_factors:] / scale, usual[n_factors:])]

    def model(slopes: Floats, variances: Floats) -> FactorModel:
        leading, later = np.split(slopes * np.sqrt(components.values - components.noise), [n_factors], axis=1)
        later *= np.sqrt(_RESIDUAL_CORRELATION_KEPT / np.maximum(1 - row_squares(leading), LEAST_SPECIFIC))[:, None]
        residual = FactorModel.from_correlations(later, variances[n_factors:], _RESIDUAL_CORRELATION_KEPT)
        common = slopes[:, :n_factors] * deviations * np.sqrt(variances[:n_factors])
        return FactorModel(np.hstack([common, residual.loadings]), residual.specific)

    # Today's variances say little about a fold's older days, so those are met with the usual ones.
    others = [model(components.slopes(without=fold), usual + jumps) for fold in range(FOLDS)]
    return Part(model(slopes, (usual * change + jumps) * _level_ahead(levels, horizon)), others)


@dataclass(frozen=True)
class _Components:
    """The leading eigenpairs of C, the weighted mean of the daily correlation matrices.

    They are those of Nyström's approximation, after a fixed number of block iterations: C portfolios = vectors.
    """

    values: Floats  # (components,)
    portfolios: Floats  # (assets, components)
    products: Floats  # (folds, assets, components): each fold's part of `vectors`
    coverage: Floats  # (folds, assets): the weight of the fold's days on which an asset moved
    fold_weights: Floats  # (folds,)

    @classmethod
    def of(cls, inside: WindowMoments, realized: Floats, nights: Floats, start: Floats) -> Self:
        n_days, n_assets = realized.shape
        weights, folds = decaying(n_days, _HALF_LIFE), folds_of(n_days)
        scales = inverse_deviations(realized + _NIGHT_WEIGHT * nights**2) * np.sqrt(weights)[:, None]
        night_rows = nights * scales * np.sqrt(_NIGHT_WEIGHT)

        def by_fold(vectors: Floats, days: int) -> Floats:
            rows = [night_rows[-days:][fold] for fold in folds[:, -days:]]
            overnight = np.array([part.T @ (part @ vectors) for part in rows])
            return np.asarray(inside.times(vectors, scales[-days:], FOLDS) + overnight)

        basis = start
        for _ in range(2 if n_assets <= _LARGE_MARKET else 1):
            product = by_fold(basis, _ROUGH_DAYS).sum(axis=0)
            # A little of the start remains, for the assets and directions that the recent days do not show.
            product += 1e-3 * basis
            basis = np.linalg.qr(product)[0]
        products = by_fold(basis, n_days)
        product = products.sum(axis=0)
        whitening = _inverse_root(basis.T @ product)
        values, rotation = np.linalg.eigh(whitening.T @ (product.T @ product) @ whitening)
        leading = np.argsort(-values)[: n_assets - 1]
        mixing = whitening @ rotation[:, leading] / np.sqrt(values[leading])
        return cls(values[leading], basis @ mixing, products @ mixing, folds * weights @ (scales > 0), folds @ weights)

    @property
    def vectors(self) -> Floats:
        return np.asarray(self.products.sum(axis=0))

    @property
    def noise(self) -> float:
        """The mean of the other eigenvalues: what assets' own moves add in any direction."""
        left = max(self.coverage.sum() - self.values.sum(), 0) / (len(self.portfolios) - len(self.values))
        return float(min(left, self.values.min(initial=1)))

    def slopes(self, without: int | None = None) -> Floats:
        """(assets, components): by regression over the days on which each asset moved, leaving out one fold if asked.

        With all days and no gaps, these are the eigenvectors.
        """
        kept = np.arange(FOLDS) != without
        product = self.products[kept].sum(axis=0)
        slopes = product @ (np.linalg.pinv(self.portfolios.T @ product, _ROUNDING, hermitian=True) / self.values)
        seen = (kept @ self.coverage / (kept @ self.fold_weights))[:, None]
        prior, typical = _LOADING_PRIOR * (1 - seen), slopes.sum(axis=0) / max(seen.sum(), _ROUNDING)
        return np.asarray((slopes + prior * typical) / (seen + prior))


@dataclass(frozen=True)
class _Factors:
    """Splits a day's variances into (days, factors + assets): those of the factors, then the assets' own."""

    portfolios: Floats  # (assets, factors), P
    loadings: Floats  # (assets, factors), B
    spurious: Floats  # (factors,): the share of a portfolio's variance that is its assets' own, and goes back to them

    def realized_variances(self, inside: WindowMoments, realized: Floats, sizes: Floats) -> Floats:
        """The diagonals of P' G_k P and of (I - B P') G_k (I - P B'), with each asset's day cut down to `sizes`."""
        scales, realized = sizes * inverse_deviations(realized), sizes**2
        products = inside.times(self.portfolios, scales, len(scales))[::-1].transpose(0, 2, 1)
        common = products @ self.portfolios
        loadings = np.ascontiguousarray(self.loadings.T)
        explained = common.reshape(len(common), -1) @ (loadings[:, None] * loadings).reshape(-1, loadings.shape[1])
        own = realized + explained - 2 * np.einsum("kfi,fi->ki", products, loadings)
        own = np.where(realized > 0, np.maximum(own, LEAST_SPECIFIC * realized), 0)
        return self._joined(np.maximum(np.einsum("kff->kf", common), 0), own, realized > 0)

    def squared_returns(self, returns: Floats) -> Floats:
        """NaN where the return is unknown."""
        known = np.isfinite(returns)
        common = np.where(known.any(axis=1, keepdims=True), filled(returns) @ self.portfolios, np.nan)
        return self._joined(common**2, (returns - common @ self.loadings.T) ** 2, known)

    def _joined(self, common: Floats, own: Floats, counted: Bools) -> Floats:
        returned = (common * self.spurious) @ self.loadings.T**2
        return np.hstack([common * (1 - self.spurious), own + counted * returned])


def _levels(realized: Floats, traded: Bools, returns: Floats) -> Floats:
    """(days,): how volatile each day was for the average asset, near 1 on a usual day and NaN if nothing is known.

    Daily returns have a say, since a market that slides or is locked at its limit shows little within the day.
    """
    means = []
    for sizes, known in ((bounded(np.sqrt(realized)), traded), (np.nan_to_num(np.abs(returns)), np.isfinite(returns))):
        usual = known_mean(sizes, known, np.ones(len(known)))
        relative = np.divide(sizes, usual, out=np.zeros_like(sizes), where=usual > 0)
        means.append((relative.sum(axis=1), known.sum(axis=1)))
    sums, counts = np.tensordot([1 - _RETURNS_IN_LEVEL, _RETURNS_IN_LEVEL], means, axes=1)
    levels = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0) ** 2
    return np.asarray(np.maximum(levels, _LEAST_LEVEL))


def _level_ahead(levels: Floats, horizon: int) -> float:
    """A log-HAR whose slopes are fixed: fitted on one short series that ends in a crash, it would explode."""
    known = levels[np.isfinite(levels)]
    latest = np.array([known[-days:].mean() for days in har.HORIZONS]) / known.mean()
    return float(known.mean() * np.exp(har.slopes_ahead(_LEVEL_SLOPES, horizon)[0] @ np.log(latest)).mean())


def _usual_and_change(series: Floats, horizon: int) -> tuple[Floats, Floats]:
    """Each column's usual value, and the multiple of it that is expected over the horizon. A 0 counts as unknown."""
    seen = series > 0
    usual, recent = (known_mean(series, seen, decaying(len(series), life)) for life in (_HALF_LIFE, _RECENT_HALF_LIFE))
    ratios = np.maximum(np.divide(recent, usual, out=np.ones_like(usual), where=usual > 0), _LEAST_RECENT)
    return usual, ratios ** (_RECENT_SHARE * np.mean(_PERSISTENCE ** np.arange(horizon)))


def _daily_ratios(squares: Floats, series: Floats) -> Floats:
    """Each column's squared daily returns over its realized variance, drawn toward the median of all.

    This is what brings in the night, slow prices and the bounce between bid and ask.
    """
    known, even = np.isfinite(squares), np.ones(len(series))
    daily, realized = known_mean(np.where(known, squares, 0), known, even), known_mean(series, series > 0, even)
    measured = (daily > 0) & (realized > 0)
    ratios = np.divide(daily, realized, out=np.zeros_like(daily), where=measured)
    days, typical = measured * known.sum(axis=0), np.median(ratios[measured]) if measured.any() else 1.0
    return np.asarray((days * ratios + _RATIO_PRIOR_DAYS * typical) / (days + _RATIO_PRIOR_DAYS))


def _shared_jumps(squares: Floats, usual: Floats) -> Floats:
    """(assets,): variance for the jump that a quiet asset has not had yet, from those that the others have had.

    The optimiser seeks out whichever asset has been quiet by luck. This at most doubles an asset's own variance.
    """
    excess = np.maximum(np.nan_to_num(squares) - _JUMP_DEVIATIONS**2 * usual, 0) / usual
    share = excess.sum() / max(np.isfinite(squares).sum(), 1)
    return np.asarray(np.minimum(share * np.median(usual), usual))


def _inverse_root(matrix: Floats) -> Floats:
    """W with W' matrix W = I, over the directions in which the matrix is clearly positive."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _ROUNDING * values.max(initial=0)
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]))
