"""Fill the days on which an asset did not trade, so that every model sees a complete window.

A missing day is unknown, not zero. The asset is given its loadings b on a few statistical factors, by regression over
the days that it has, and on the others it moves as b' factors plus independent noise. With B_k the loadings of the
assets missing on day k (zero rows for the rest), C_k the covariance of the traded assets with the factors, Psi_k the
factor matrix and D_k the noise variances, the completed day is

    G_k + U_k B_k' + B_k U_k' + D_k,      U_k = C_k + B_k Psi_k / 2.

It is positive semi-definite when G_k is, leaves observed entries alone, and is never formed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.covariance.linalg import Operator, by_row, leading_eigenpairs
from svito_dist.history.moments import WindowMoments
from svito_dist.history.running_sums import inverse_deviations

_FACTORS = 4
_NEARLY_ALL_DAYS = 0.95
# A factor seen through less than about this share of its assets is drawn toward its usual variance.
_PRIOR = 0.05
_MIN_NOISE_SHARE = 0.01
_LONG_GAP = 50  # days for each start or end of one
_WORTH_A_LOOP = 1 << 20


@dataclass(frozen=True)
class Border:
    """The symmetric matrix E + E', where E has `rows` at `assets` and zeros elsewhere."""

    assets: Ints
    rows: Floats

    def times(self, vectors: Floats) -> Floats:
        result = self.rows.T @ vectors[self.assets]
        result[self.assets] += self.rows @ vectors
        return result

    def add_to(self, block: Floats, members: Ints) -> None:
        """Add its rows and columns at the sorted `members`, in place."""
        _, own, places = np.intersect1d(self.assets, members, assume_unique=True, return_indices=True)
        rows = self.rows[own].take(members, axis=1)
        block[places] += rows
        block[:, places] += rows.T


class Gaps:
    """The terms that complete `observed`."""

    def __init__(self, observed: WindowMoments) -> None:
        traded = observed.traded
        self.assets = np.flatnonzero(~traded.all(axis=0))
        self._missing = (~traded[:, self.assets]).astype(float)  # (days, gap assets)

        usual, directions, portfolios = _factors(observed)
        count = len(usual)
        seen = (traded @ _outer_rows(directions, directions)).reshape(-1, count, count)
        mixing = np.linalg.inv((1 - _PRIOR) * seen + _PRIOR * np.eye(count)).astype(float)
        self._cross, self._second = observed.powers(portfolios, mixing)  # C_k' and (G_k C_k)'
        measured = self._cross @ portfolios @ mixing
        unseen = np.eye(count) - mixing @ seen
        self._factor = measured + (unseen * usual) @ unseen.transpose(0, 2, 1)  # Psi_k
        self._traded, self._mixing, self._portfolios = traded, mixing, portfolios

        self._loadings, self._noise = self._regress(observed, measured)

    def variances(self, observed: Floats) -> Floats:
        explained = self._factor.reshape(len(observed), -1) @ _outer_rows(self._loadings, self._loadings).T
        result = observed.copy()
        result[:, self.assets] += self._missing * (np.maximum(explained, 0) + self._noise)
        return result

    def returns(self, observed: Floats) -> Floats:
        """Returns with the factors' part on missing days. `unexplained` is the variance that this leaves out."""
        seen = np.where(self._traded, np.nan_to_num(observed), 0.0)
        factors = (self._mixing @ (seen @ self._portfolios)[:, :, None])[:, :, 0]
        result = observed.copy()
        result[:, self.assets] = np.where(self._filled(observed), factors @ self._loadings.T, observed[:, self.assets])
        return result

    def unexplained(self, observed: Floats) -> Floats:
        result = np.zeros(self._cross.shape[2])
        result[self.assets] = self._filled(observed).mean(axis=0) * self._noise
        return result

    def complete_root(self, day: int, root: Floats, sign: Floats) -> tuple[Floats, Floats]:
        """A root of a completed day: the factors' rows carry the missing assets, and each gets a row for its noise."""
        missing = np.flatnonzero(self._missing[day])
        assets, loadings = self.assets[missing], self._loadings[missing]
        explained = root @ self._portfolios @ self._mixing[day] @ loadings.T
        variances = np.einsum("if,fg,ig->i", loadings, self._factor[day], loadings) + self._noise[missing]
        result = np.vstack([root, np.zeros((len(assets), root.shape[1]))])
        rest = np.maximum(variances - sign @ explained**2, self._noise[missing])
        result[:, assets] = np.vstack([explained, np.diag(np.sqrt(rest))])
        return result, np.append(sign, np.ones(len(assets)))

    def border(self, weights: Floats, scales: Floats | None = None) -> Border:
        """What completes sum_k weights_k S_k G_k S_k, where S_k = diag(scales[k])."""
        days = np.flatnonzero(self._missing.any(axis=1) & (weights != 0))
        left, weighted = self._half[days], self._missing[days] * weights[days, None]
        noise = weighted
        if scales is not None:
            left *= scales[days, None, :]
            own = scales[days][:, self.assets]
            weighted, noise = weighted * own, weighted * own**2
        rows = _over_days(weighted[:, None, :] * self._loadings.T, left)
        rows[np.arange(len(self.assets)), self.assets] += noise.sum(axis=0) * self._noise / 2
        return Border(self.assets, rows)

    @cached_property
    def mean_border(self) -> Border:
        """`border` of equal weights. The sum of squares needs the same products."""
        rows = self._sums[0].copy()
        rows[:, self.assets] += self._sums[1] / 2 + np.diag(self._missing.sum(axis=0) * self._noise / 2)
        return Border(self.assets, rows / len(self._missing))

    def complete_projection(self, projected: Floats, portfolios: Floats) -> None:
        """Complete P' G_k P in place."""
        held = portfolios[self.assets]
        exposures = self._exposures(held)
        mixed = (self._cross @ portfolios + self._factor @ exposures / 2).transpose(0, 2, 1) @ exposures
        noise = self._missing @ _outer_rows(held * self._noise[:, None], held)
        projected += mixed + mixed.transpose(0, 2, 1) + noise.reshape(projected.shape)

    def complete_products(self, products: Floats, portfolios: Floats) -> None:
        """Complete P' G_k in place."""
        held = portfolios[self.assets]
        products += self._exposures(held).transpose(0, 2, 1) @ self._half
        own = (self._half @ portfolios).transpose(0, 2, 1) @ self._loadings.T + held.T * self._noise
        products[:, :, self.assets] += own * self._missing[:, None, :]

    def extra_squares(self) -> Operator:
        """Multiplication by the sum over days of (completed G_k)^2 - G_k^2.

        With N_k = B_k'B_k, that is C_k N_k C_k', plus B_k Psi_k N_k C_k' and its transpose, plus a `Border`.
        """
        cross, factor, loadings = self._cross, self._factor, self._missing_loadings()
        overlap = loadings @ loadings.transpose(0, 2, 1)
        gap, stacked = self.assets, loadings.reshape(-1, len(self.assets))
        rows = self._loaded_sum(self._second) + self._noise[:, None] * self._sums[0]
        corner = (cross @ cross.transpose(0, 2, 1) + factor @ overlap @ factor) @ loadings / 2
        own_noise = np.diag(self._missing.sum(axis=0) * self._noise / 2)
        rows[:, gap] += _over_days(loadings, corner) + self._noise[:, None] * (self._sums[1] + own_noise)
        border, flat_cross = Border(gap, rows), cross.reshape(-1, cross.shape[2])

        def apply(vectors: Floats) -> Floats:
            shape, flat = (*overlap.shape[:2], -1), (-1, *vectors.shape[1:])
            exposures = (flat_cross @ vectors).reshape(shape)
            inner = overlap @ (exposures + factor @ (stacked @ vectors[gap]).reshape(shape))
            result = flat_cross.T @ inner.reshape(flat) + border.times(vectors)
            result[gap] += stacked.T @ (factor @ (overlap @ exposures)).reshape(flat)
            return np.asarray(result)

        return apply

    @cached_property
    def _half(self) -> Floats:
        """U_k', as (days, factors, assets)."""
        half = self._cross.copy()
        half[:, :, self.assets] += self._factor @ self._missing_loadings() / 2
        return half

    @cached_property
    def _sums(self) -> tuple[Floats, Floats]:
        """The sums over days of B_k C_k' and of B_k Psi_k B_k', in the rows of the gap assets."""
        return self._loaded_sum(self._cross), self._loaded_sum(self._factor @ self._missing_loadings())

    def _loaded_sum(self, daily: Floats) -> Floats:
        """The sum over days of B_k daily_k, in the rows of the gap assets.

        A late listing has one long gap, whose sum is the running total at its end. Many short gaps take one product.
        """
        edges = -np.diff(self._missing, axis=0, append=0)  # 1 on the last day of a gap, and -1 on the day before it
        if _LONG_GAP * np.count_nonzero(edges) > edges.size or daily.size < _WORTH_A_LOOP:
            return _over_days(self._missing_loadings(), daily)
        total, rows = np.zeros(daily.shape[1:]), np.zeros((len(self.assets), daily.shape[2]))
        for term, signs in zip(daily, edges, strict=True):
            total += term
            for asset in signs.nonzero()[0]:
                rows[asset] += signs[asset] * self._loadings[asset] @ total
        return rows

    def _filled(self, returns: Floats) -> Bools:
        return np.asarray((self._missing > 0) & np.isnan(returns[:, self.assets]))

    def _missing_loadings(self) -> Floats:
        """B_k', as (days, factors, gap assets)."""
        return self._missing[:, None, :] * self._loadings.T

    def _exposures(self, held: Floats) -> Floats:
        """B_k' P, as (days, factors, portfolios)."""
        return (self._missing @ _outer_rows(self._loadings, held)).reshape(len(self._missing), -1, held.shape[1])

    def _regress(self, observed: WindowMoments, measured: Floats) -> tuple[Floats, Floats]:
        """Loadings and noise variances. Days count by 1 / level, so that one crash does not set a loading."""
        present = 1 - self._missing
        weights = present / observed.levels[:, None]
        count = measured.shape[1]
        flat = measured.reshape(len(measured), -1)
        cross = self._cross[:, :, self.assets]
        gram = (weights.T @ flat).reshape(-1, count, count)
        moment = np.einsum("kj,kfj->jf", weights, cross)
        loadings = (np.linalg.pinv(gram, rcond=1e-10, hermitian=True) @ moment[:, :, None])[:, :, 0]
        variances = observed.variances[:, self.assets]
        left = variances - 2 * np.einsum("kfj,jf->kj", cross, loadings) + flat @ _outer_rows(loadings, loadings).T
        noise = np.maximum((left * present).sum(axis=0), _MIN_NOISE_SHARE * variances.sum(axis=0))
        return loadings, noise / np.maximum(present.sum(axis=0), 1)


def _factors(observed: WindowMoments) -> tuple[Floats, Floats, Floats]:
    """Variances, unit directions and portfolios of the leading correlation factors of the best-covered assets."""
    coverage = observed.traded.mean(axis=0)
    reference = coverage >= _NEARLY_ALL_DAYS * np.quantile(coverage, 0.75)
    scale = reference * inverse_deviations(observed.variances.mean(axis=0))

    def correlation(vectors: Floats) -> Floats:
        return by_row(scale, vectors) * observed.mean_times(by_row(scale, vectors) * vectors)

    count = int(np.clip(reference.sum() // 5, 1, _FACTORS))
    values, directions = leading_eigenpairs(correlation, len(scale), count)
    return np.maximum(values, 0), directions, directions * (scale * np.sqrt(coverage))[:, None]


def _over_days(left: Floats, right: Floats) -> Floats:
    """The sum over days of left_k' right_k."""
    return left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])


def _outer_rows(left: Floats, right: Floats) -> Floats:
    """The outer product of each pair of rows, flattened."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
