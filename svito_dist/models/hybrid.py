"""hybrid: an intraday factor model and one of daily returns, mixed by how each has done so far."""

from dataclasses import dataclass

import numpy as np
from pydantic import Field

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.estimation.daily_factors import daily_part
from svito_dist.estimation.daily_returns import bounded, filled, mean_squares
from svito_dist.estimation.factor_model import FactorModel, Part, folds_of
from svito_dist.estimation.intraday_factors import COMPONENTS, INTRADAY_DAYS, intraday_part
from svito_dist.history.history import History
from svito_dist.history.moments import MONTH
from svito_dist.models.model import Model

_DAILY_DAYS, _YEAR = 504, 252
# Neither part ever has all of the weight: their errors differ, so even the worse one helps.
_SHARES = np.linspace(0.1, 0.9, 5)
_PRIOR_SHARE, _PRIOR_SPREAD = 0.5, 0.3
_RECORD_HALF_LIFE = 150


@dataclass(frozen=True)
class HybridFit:
    intraday_share: float
    intraday: FactorModel
    daily: FactorModel


class Hybrid(Model):
    """Factors plus a diagonal. Intraday data gives today's level and the fine structure; daily returns what it misses.

    `intraday_share` fixes the mix, which past returns otherwise choose at each origin.
    """

    summary = "Intraday factors and daily returns, mixed by how each has done so far."
    revision = 3
    needs_returns = True
    dense_matrices = 0
    root_days = INTRADAY_DAYS

    intraday_share: float | None = Field(None, ge=0, le=1)

    @property
    def min_days(self) -> int:
        return 12

    def memory_bytes(self, n_assets: int, n_days: int) -> int:
        return 8 * n_assets * (6 * min(n_days, _DAILY_DAYS) + 16 * min(n_days, INTRADAY_DAYS) + 30 * COMPONENTS)

    def typical_variances(self, history: History) -> Floats:
        return mean_squares(bounded(history.observed.returns[-MONTH:]))

    def forecast(self, history: History) -> Forecast:
        returns, intraday, daily = history.shared("hybrid parts", lambda: _parts(history))
        share = choose_share(intraday, daily, returns) if self.intraday_share is None else self.intraday_share
        mix = intraday.forecast.mixed(daily.forecast, share)
        loadings, variances = _principal_factors(mix.loadings)
        fit = HybridFit(share, intraday.forecast, daily.forecast)
        specific = np.maximum(mix.specific, _unlisted_share(returns) * np.median(mix.specific))
        return Forecast(loadings, np.diag(variances), specific, factors=len(variances), fit=fit)


def _parts(history: History) -> tuple[Floats, Part, Part]:
    returns = bounded(history.observed.returns[-_DAILY_DAYS:])
    daily, directions = daily_part(returns, COMPONENTS)
    return returns, intraday_part(history.observed, returns, directions, history.horizon), daily


def choose_share(intraday: Part, daily: Part, returns: Floats) -> float:
    """The posterior mean of the intraday share, from how each mix's least risky portfolio did on held-out days.

    The likelihood of all assets' returns would hardly notice a wrong market beta, which is what ruins a portfolio.
    """
    complete, outcomes = filled(returns), np.empty((len(returns), len(_SHARES)))
    for fold, first, second in zip(folds_of(len(returns)), intraday.without_fold, daily.without_fold, strict=True):
        portfolios = np.array([first.mixed(second, share).least_risky() for share in _SHARES])
        outcomes[fold] = complete[fold] @ portfolios.T
    weights = 0.5 ** (np.arange(len(returns))[::-1] / _RECORD_HALF_LIFE) * np.isfinite(returns).any(axis=1)
    deviance = weights.sum() * np.log(weights @ outcomes**2) + ((_SHARES - _PRIOR_SHARE) / _PRIOR_SPREAD) ** 2
    posterior = np.exp((deviance.min() - deviance) / 2)
    return float(posterior @ _SHARES / posterior.sum())


def _unlisted_share(returns: Floats) -> Floats:
    """(assets,): the share of the last year before an asset's first return. Those days count as a typical asset's.

    A young asset that has been quiet, such as a pegged coin, has not had the time to show its risk.
    """
    known = np.isfinite(returns)
    listed = np.logical_or.accumulate(known)[np.any(known, axis=1)][-_YEAR:]
    return np.asarray(1 - listed.mean(axis=0)) if len(listed) else np.zeros(returns.shape[1])


def _principal_factors(loadings: Floats) -> tuple[Floats, Floats]:
    """The same common part as uncorrelated factors, largest first, whose loadings have a mean square of 1.

    Both parts hold the market, and a reader of the factor form should meet it once.
    """
    values, rotation = np.linalg.eigh(loadings.T @ loadings / len(loadings))
    kept = np.flatnonzero(values > 1e-13 * values.max(initial=0))[::-1]
    rotated = loadings @ (rotation[:, kept] / np.sqrt(values[kept]))
    return rotated * np.where(rotated.sum(axis=0) < 0, -1, 1), values[kept]
