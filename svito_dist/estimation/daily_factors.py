"""The part of hybrid that comes from daily returns: their shrunk correlations, as a few factors."""

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.estimation.daily_returns import filled
from svito_dist.estimation.factor_model import (
    LEAST_SPECIFIC,
    FactorModel,
    Part,
    decaying,
    folds_of,
    known_mean,
    row_squares,
    steadied,
)
from svito_dist.estimation.shrinkage import nonlinear_shrinkage
from svito_dist.history.running_sums import inverse_deviations

_FACTORS = 20
# Half-lives and their shares of the weight. The long one remembers the last crash, and the short one sees change.
_MEMORIES = ((250, 0.7), (30, 0.3))


def daily_part(returns: Floats, n_directions: int) -> tuple[Part, Floats]:
    """From (days, assets) bounded returns. Also gives the leading eigenvectors of their correlations."""
    n_days, n_assets = returns.shape
    known = np.isfinite(returns)
    weights = np.sum([share * decaying(n_days, half_life) for half_life, share in _MEMORIES], axis=0)
    rows, squares = filled(returns) * np.sqrt(weights)[:, None], np.where(known, returns, 0) ** 2
    open_days, moved = known.sum(axis=1) > 0, squares > 0
    n_factors = min(_FACTORS, n_assets - 1, n_days // 4)

    def fit(days: Bools, n_vectors: int) -> tuple[FactorModel, Floats]:
        standard = rows[days]
        standard *= inverse_deviations(row_squares(standard.T) / len(standard))
        spectrum = nonlinear_shrinkage(standard, len(standard), n_vectors)
        # Less the next eigenvalue, a factor fades as it leaves the leading ones, and causes no trade.
        leading, later = np.split(spectrum.values, [n_factors])
        excess = np.maximum(leading - (later[0] if len(later) else spectrum.rest), 0)
        variances = steadied(known_mean(squares, known, weights * days), moved[days].sum(axis=0))
        loadings = spectrum.vectors[:, :n_factors] * np.sqrt(excess)
        return FactorModel.from_correlations(loadings, variances, 1 - LEAST_SPECIFIC), spectrum.vectors

    forecast, directions = fit(open_days, max(n_directions, n_factors + 1))
    return Part(forecast, [fit(open_days & ~fold, n_factors + 1)[0] for fold in folds_of(n_days)]), directions
