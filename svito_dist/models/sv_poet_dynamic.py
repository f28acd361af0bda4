"""sv-poet-dynamic: SV-POET on daily correlations, so that one extreme day cannot dominate the loadings."""

import numpy as np
from pydantic import Field

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import ROWS_A_STEP, add_squares, leading_eigenpairs, mirror, rescale, times
from svito_dist.estimation import har
from svito_dist.estimation.selection import Count, choose_factors
from svito_dist.history.history import History
from svito_dist.history.running_sums import inverse_deviations
from svito_dist.history.sample import sample_blocks, sample_bytes
from svito_dist.models.model import Model

_FACTOR_CORRELATION_DECAY = 0.9
# The optimiser favours the assets whose variance is forecast too low, so each is drawn toward its usual share.
_USUAL_SHARE = 0.3
# The regression's residual is singular, and some shrinkage must remain to make it positive definite.
_MOST_KEPT = 0.99


class SvPoetDynamic(Model):
    """B H B' + D R D. B and R come from the mean daily correlation; H and D from the log-HAR of daily variances.

    A day's correlations are bounded, so neither a crash nor one stock's jump can set the loadings.
    """

    summary = "Factors from daily correlations, with factor and stock variances that both move."
    dense_matrices = 2

    factors: Count = 3
    half_life: float = Field(30.0, gt=0)

    @property
    def min_days(self) -> int:
        return har.MIN_DAYS

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        return super().memory_bytes(n_assets, n_days) + sample_bytes(n_assets, n_days)

    def forecast(self, history: History) -> Forecast:
        return history.shared(("dynamic", self.factors, self.half_life), lambda: self._forecast(history))

    def _forecast(self, history: History) -> Forecast:
        n_factors, notes = choose_factors(history, self.factors)
        decay = 0.5 ** (1 / self.half_life)
        weights = _exponential_weights(history.n_days, decay)
        usual = np.exp(weights @ np.log(har.floored(history.variances)) / 2)

        residual = history.mixture({(history.n_days, decay): 1.0}, "correlation")
        values, vectors = leading_eigenpairs(lambda columns: times(residual, columns), history.n_assets, n_factors)
        add_squares(residual, vectors.T, -values)
        mirror(residual)
        portfolios, loadings = vectors / usual[:, None], vectors * usual[:, None]

        products = history.products(portfolios)
        factor_covariances = products @ portfolios
        left = _residual_variances(history.variances, products, factor_covariances, loadings)
        deviations = np.sqrt(_idiosyncratic_forecast(left, weights, history))
        rescale(residual, inverse_deviations(np.maximum(residual.diagonal(), 1e-12)))
        noise = _correlation_noise(history, products, factor_covariances, loadings, weights)
        _shrink(residual, noise, history.sectors, deviations)
        factor_covariance = _factor_forecast(factor_covariances, history.horizon)
        return Forecast(loadings, factor_covariance, residual, factors=n_factors, fallbacks=notes)


def _exponential_weights(n_days: int, decay: float) -> Floats:
    weights = decay ** np.arange(n_days)[::-1]
    return np.asarray(weights / weights.sum())


def _residual_variances(variances: Floats, products: Floats, factor_covariances: Floats, loadings: Floats) -> Floats:
    """(days, assets): the diagonal of (I - B P') G_k (I - P B'), floored where the factors leave only rounding."""
    left = variances + np.einsum("kfi,if->ki", factor_covariances @ loadings.T - 2 * products, loadings)
    return np.asarray(np.maximum(left, 1e-4 * variances))


def _idiosyncratic_forecast(variances: Floats, weights: Floats, history: History) -> Floats:
    forecast = np.log(har.forecast_variances(variances, history.traded, history.horizon))
    usual = np.log((weights / history.levels) @ har.floored(variances))
    return np.asarray(np.exp(forecast + _USUAL_SHARE * (usual - forecast - np.mean(usual - forecast))))


def _factor_forecast(factor_covariances: Floats, horizon: int) -> Floats:
    """HAR variances. The factors are uncorrelated on average, and half of their recent correlation is kept."""
    variances = har.floored(np.einsum("kii->ki", factor_covariances))
    daily = factor_covariances / np.sqrt(variances[:, :, None] * variances[:, None, :])
    correlation = np.tensordot(_exponential_weights(len(daily), _FACTOR_CORRELATION_DECAY), daily, axes=1) / 2
    np.fill_diagonal(correlation, 1)
    return rescale(correlation, np.sqrt(har.forecast_variances(variances, horizon=horizon)))


def _correlation_noise(
    history: History, products: Floats, factor_covariances: Floats, loadings: Floats, weights: Floats
) -> float:
    """The sampling variance of an entry of the mean residual correlation, from its spread over days in a sample."""
    assets, blocks = sample_blocks(history)
    if len(assets) < 2:
        return 0.0
    days, held = len(blocks), loadings[assets]
    cross = held @ (products[-days:, :, assets] - factor_covariances[-days:] @ held.T / 2)
    residuals = blocks - cross - cross.transpose(0, 2, 1)
    scale = inverse_deviations(np.maximum(np.einsum("kii->ki", residuals), 0))
    scale *= np.einsum("kii->ki", blocks) != 0  # The residual of a price that never moved is rounding alone.
    first, second = np.triu_indices(len(assets), 1)
    traded = history.traded[-days:, assets]
    series = np.clip(residuals[:, first, second] * scale[:, first] * scale[:, second], -1, 1)
    counted = weights[-days:, None] * (traded[:, first] & traded[:, second])
    centre = (counted * series).sum(axis=0) / np.maximum(counted.sum(axis=0), 1e-300)
    spread = (counted * (series - centre) ** 2).sum() / counted.sum()
    concentration = weights @ weights
    return float(spread * concentration / max(1 - concentration, 1e-12))


def _shrink(correlation: Floats, noise: float, sectors: Ints | None, deviations: Floats) -> None:
    """Keep the share of the correlations that is not noise, within and across sectors apart, and scale to covariances.

    The matrix stays positive semi-definite because no less is kept within sectors than across them.
    """
    size = len(correlation)
    groups = np.arange(size) if sectors is None else sectors
    np.fill_diagonal(correlation, 0)
    steps = [slice(start, start + ROWS_A_STEP) for start in range(0, size, ROWS_A_STEP)]
    inside = sum(np.vdot(correlation[rows] * (groups[rows, None] == groups), correlation[rows]) for rows in steps)
    pairs = int(np.sum(np.unique(groups, return_counts=True)[1] ** 2)) - size

    def kept(squares: float, count: int) -> float:
        return float(np.clip(1 - noise * count / squares, 0, _MOST_KEPT)) if squares > 0 and count else 0.0

    across = kept(np.vdot(correlation, correlation) - inside, size * (size - 1) - pairs)
    within = max(across, kept(inside, pairs))
    for rows in steps:
        correlation[rows] *= (
            np.where(groups[rows, None] == groups, within, across) * deviations[rows, None] * deviations
        )
    np.fill_diagonal(correlation, deviations**2)
