"""One repeat of the paper's simulation study: a path of prices in memory, each model's forecasts, and their errors."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from svito_dist.arrays import Floats
from svito_dist.covariance.forecast import Forecast
from svito_dist.engine.progress import advance
from svito_dist.history.day import Day
from svito_dist.history.day_buffer import DayBuffer
from svito_dist.history.history import History
from svito_dist.history.window import RollingWindow
from svito_dist.models.model import Model
from svito_dist.models.sv_poet import SvPoetFit
from svito_dist.realized.daily import daily_root
from svito_dist.simulation.observed import asset_names, with_noise
from svito_dist.simulation.paper_market import PaperMarket
from svito_dist.simulation.sv_ito import vech_maps

FORECAST = "forecast"


class Error(NamedTuple):
    """`quantity` is FORECAST, "beta0" or "beta1". `fell_back` marks a model that could not do all it is set to."""

    days: int
    model: str
    quantity: str
    metric: str
    value: float
    fell_back: bool


def score_path(market: PaperMarket, lengths: Sequence[int], models: Mapping[str, Model]) -> list[Error]:
    """The errors of forecasts made from the first n days of the market, for each n in `lengths`."""
    errors: list[Error] = []
    for history, truth in histories(market, lengths):
        for name, model in models.items():
            result = model.forecast(history)
            forecast = result if isinstance(result, Forecast) else Forecast(residual=result)
            found = {FORECAST: forecast_errors(forecast.matrix(), truth)}
            if isinstance(forecast.fit, SvPoetFit):
                found |= parameter_errors(forecast.fit, market)
            errors.extend(
                Error(history.n_days, name, quantity, metric, value, bool(forecast.fallbacks))
                for quantity, values in found.items()
                for metric, value in values.items()
            )
    return errors


def histories(market: PaperMarket, lengths: Sequence[int]) -> Iterator[tuple[History, Floats]]:
    """After each of `lengths` days: what the models see, and the target E(Gamma_{n+1} | F_n) (assets, assets)."""
    assets = np.arange(len(market.loadings))
    days: list[Day] = []
    timeline = DayBuffer(days.__getitem__, assets, first=0, max_rank=len(assets), cached_days=1)
    window = RollingWindow(timeline, None, asset_names(len(assets)), None)
    for index, true_day in zip(range(max(lengths)), market.days(), strict=False):
        prices = with_noise(true_day.log_prices, market, index)
        root, sign = daily_root(np.diff(prices, axis=0), "prvm", project=False, paper_scale=True)
        days.append(Day(root, sign, np.ones(len(assets), dtype=bool), prices[-1] - prices[0], market.bars))
        timeline.advance()
        advance()
        if len(days) in lengths:
            yield window.history(assets), market.covariance(market.process.expected(true_day.factor_covariance[None]))


def forecast_errors(forecast: Floats, truth: Floats) -> dict[str, float]:
    """The paper's three relative errors, times 100. Relative Frobenius is |T^-1/2 (F - T) T^-1/2|_F / sqrt(p)."""
    error = forecast - truth
    lower = np.linalg.cholesky(truth)
    whitened = scipy.linalg.solve_triangular(
        lower, scipy.linalg.solve_triangular(lower, error, lower=True).T, lower=True
    )
    return {
        "spectral": float(100 * np.abs(np.linalg.eigvalsh(error)).max() / np.linalg.eigvalsh(truth)[-1]),
        "max": float(100 * np.abs(error).max() / np.abs(truth).max()),
        "relative_frobenius": float(100 * np.linalg.norm(whitened) / np.sqrt(len(truth))),
    }


def parameter_errors(fit: SvPoetFit, market: PaperMarket) -> dict[str, dict[str, float]]:
    """The norms of the errors of beta_0 and beta_1, once the fitted factors are turned onto the true ones.

    With O the rotation that takes the fitted loadings closest to the true, Psi becomes O' Psi O. That is a linear
    map T of vech Psi, under which beta_0 becomes T beta_0 and beta_1 becomes T beta_1 T^-1.
    """
    rotation = scipy.linalg.orthogonal_procrustes(fit.loadings, market.loadings)[0]
    select, duplicate = vech_maps(len(rotation))
    turn = select @ np.kron(rotation.T, rotation.T) @ duplicate
    beta0, betas = market.process.beta
    errors = {
        "beta0": (turn @ fit.dynamics.beta0 - beta0)[:, None],
        "beta1": turn @ fit.dynamics.betas[0] @ np.linalg.inv(turn) - betas[0],
    }
    return {
        name: {
            "spectral": float(np.linalg.norm(error, 2)),
            "frobenius": float(np.linalg.norm(error)),
            "max": float(np.abs(error).max()),
        }
        for name, error in errors.items()
    }
