"""When and how portfolios trade, and what one model holds from day to day."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from svito_dist.arrays import Bools, Dates, Floats, Ints
from svito_dist.config.backtest import CommonSettings
from svito_dist.config.base import unknown_name
from svito_dist.covariance.forms import Covariance
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import InfeasibleError, SettingsError
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.portfolio.limits import Limits
from svito_dist.portfolio.rebalance import rebalance
from svito_dist.portfolio.trading import drift

log = logging.getLogger(__name__)


class Rule(NamedTuple):
    """How far to trade. The default goes all the way to the target."""

    rate: float = 1.0
    budget: float | None = None

    @staticmethod
    def listed(rates: Sequence[float], budgets: Sequence[float]) -> tuple["Rule", ...]:
        return tuple(dict.fromkeys([*map(Rule, rates), *(Rule(budget=budget) for budget in budgets)] or [Rule()]))

    @property
    def label(self) -> str:
        return f"rate {self.rate:.10g}" if self.budget is None else f"budget {self.budget:.10g}"


@dataclass(frozen=True)
class Trading:
    """A model has a portfolio for each exposure and rule. They trade every `every` days, counted from the origin."""

    exposures: tuple[float, ...]
    rules: tuple[Rule, ...]
    every: int
    limits: Limits  # over all assets of the cube

    @classmethod
    def of(cls, cube: CubeReader, settings: CommonSettings, exposures: tuple[float, ...]) -> Self:
        rules = Rule.listed(settings.trade_rate, settings.max_turnover)
        return cls(exposures, rules, settings.rebalance or settings.horizon, _limits(cube, settings))

    @property
    def depends_on_path(self) -> bool:
        """Whether a trade depends on what is held, and so on every day since the origin."""
        return self.rules != (Rule(),)

    def limits_for(self, assets: Ints) -> Limits:
        groups = self.limits.groups
        return Limits(self.limits.cap, None if groups is None else groups[assets], self.limits.bounds)

    def check_feasible(self, dates: Dates, eligible: Bools) -> None:
        for date, row in zip(dates, eligible, strict=True):
            try:
                if row.any():
                    self.limits_for(np.flatnonzero(row)).check_feasible(int(row.sum()))
            except InfeasibleError as error:
                raise InfeasibleError(f"No portfolio meets the limits on {date}: {error}") from None


class Position(NamedTuple):
    """What is held during a day, at some exposures."""

    weights: Floats  # (exposure, rule, asset)
    limits_first: Bools  # (exposure, rule)
    solver_fallbacks: int


class Book:
    """One model's portfolios. Rows count days from the origin, and `which` are positions among the exposures."""

    def __init__(self, trading: Trading, n_assets: int) -> None:
        self._trading = trading
        self._weights = np.full((len(trading.exposures), len(trading.rules), n_assets), np.nan)
        self._rebalanced = np.full(len(trading.exposures), -1)

    def trade(
        self, row: int, which: Ints, covariance: Covariance, assets: Ints, targets: Floats | None = None
    ) -> Position:
        """Trade on a day of rebalancing, or on the first day after it that has a forecast. Otherwise keep the weights.

        `targets` (which, eligible assets) are the minimum-variance portfolios, if they are known already.
        """
        trading, weights = self._trading, self._weights[which]
        limits_first, fallbacks = np.zeros(weights.shape[:2], dtype=bool), 0
        due = (self._rebalanced[which] != row // trading.every) | np.isnan(weights).any(axis=(1, 2))
        exposures, limits = np.take(trading.exposures, which[due]).tolist(), trading.limits_for(assets)
        if targets is not None:
            targets = targets[due]
        elif exposures:
            frontier = solve_frontier(covariance, exposures, limits)
            targets, fallbacks = frontier.weights, frontier.fallbacks
        for place, exposure, target in zip(
            np.flatnonzero(due), exposures, () if targets is None else targets, strict=True
        ):
            for number, (rule, held) in enumerate(zip(trading.rules, weights[place], strict=True)):
                new = target
                if rule != Rule() and not np.isnan(held).any():
                    leaving = np.delete(held, assets)
                    found = rebalance(
                        covariance, target, held[assets], exposure, limits, leaving=leaving, **rule._asdict()
                    )
                    new, limits_first[place, number] = found.weights, found.limits_first
                    fallbacks += found.fallbacks
                held[:] = 0
                held[assets] = new
        self.hold(row, which, weights)
        return Position(weights, limits_first, fallbacks)

    def hold(self, row: int, which: Ints, weights: Floats) -> None:
        """Take the weights of a day as given. NaN is a day without a forecast, on which nothing changes."""
        known = ~np.isnan(weights).any(axis=(1, 2))
        self._weights[which[known]], self._rebalanced[which[known]] = weights[known], row // self._trading.every

    def drift(self, returns: Floats) -> None:
        self._weights = drift(self._weights, returns)


def _limits(cube: CubeReader, settings: CommonSettings) -> Limits:
    cap = settings.max_weight or np.inf
    if 2 <= cap < np.inf:
        log.warning(
            "max_weight = %g allows %s of the portfolio in one asset. For %g%%, give %g.",
            cap,
            f"{cap:.0%}",
            cap,
            cap / 100,
        )
    if settings.sector_limit is None:
        return Limits(cap)
    sectors = cube.sectors or ()
    if not (names := sorted(set(sectors) - {""})):
        raise SettingsError(f"sector_limit needs sectors, and {cube.location} has none. Build it with --sectors.")
    limit = settings.sector_limit
    bounds = limit if isinstance(limit, dict) else dict.fromkeys(names, limit)
    for name in bounds:
        if name not in names:
            raise SettingsError(unknown_name("sector", name, names))
    if without := sectors.count(""):
        log.warning("%d assets have no sector, so no sector limit applies to them.", without)
    numbers = {name: number for number, name in enumerate(bounds)}
    return Limits(cap, np.array([numbers.get(sector, -1) for sector in sectors]), np.array(list(bounds.values())))
