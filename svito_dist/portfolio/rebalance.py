"""Trade from what is held: part of the way to the target, or as well as a budget of turnover allows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from svito_dist.arrays import Floats
from svito_dist.covariance.forms import Covariance
from svito_dist.portfolio.budget import BudgetSolver
from svito_dist.portfolio.convex import solve_convex
from svito_dist.portfolio.limits import Limits

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Rebalanced:
    weights: Floats  # (assets,)
    limits_first: bool  # a limit or a leaving asset forced a trade beyond the rate or the budget
    fallbacks: int  # 1 if cvxpy had to solve it


def rebalance(
    covariance: Covariance | None,
    target: Floats,
    held: Floats,
    exposure: float,
    limits: Limits,
    *,
    leaving: ArrayLike = (),
    rate: float | None = None,
    budget: float | None = None,
) -> Rebalanced:
    """The weights after one trade. They add up to 1 and meet `exposure` and `limits`, whatever that takes.

    With both a rate and a budget, the rate's trade is made if the budget allows it, and otherwise the budget's.

    Args:
        covariance: The forecast. Only a budget needs it.
        target: The least risky portfolio at this exposure and these limits.
        held: The drifted weights of the same assets.
        exposure: The limit on gross exposure.
        limits: The limits on weights and sectors.
        leaving: The weights of the other holdings, which are closed. That counts as turnover.
        rate: The share of the way to the target to go.
        budget: The most turnover, purchases plus sales.
    """
    if rate is None or rate == 1:
        weights, forced = target, False
    else:
        step = held + rate * (target - held)
        weights = within_limits(step, target, exposure, limits)
        forced = _turnover(weights, step) > _TOLERANCE
    if budget is None:
        return Rebalanced(weights, forced, 0)
    budget -= float(np.abs(leaving).sum())
    if _turnover(weights, held) <= budget:
        return Rebalanced(weights, False, 0)

    assert covariance is not None
    nearest = within_limits(held, target, exposure, limits)
    least = _turnover(nearest, held)
    forced, budget = least > budget + _TOLERANCE, max(budget, least)
    if budget < 1e-3 * _TOLERANCE:
        return Rebalanced(nearest, forced, 0)
    if _turnover(target, held) <= budget:
        return Rebalanced(target, forced, 0)
    solver = BudgetSolver(covariance, held, exposure, limits, budget)
    if (found := solver.solve_toward(target)) is not None:
        return Rebalanced(found, forced, 0)
    # An interior-point method needs an interior, and the least turnover leaves none.
    variance = float(covariance.variance(nearest))
    rough = solve_convex(covariance, exposure, limits, variance, held, max(budget, least + _TOLERANCE))
    found = solver.solve_near(rough)
    return Rebalanced(rough if found is None else found, forced, 1)


def within_limits(weights: Floats, target: Floats, exposure: float, limits: Limits) -> Floats:
    """A portfolio that adds up to 1 and meets every limit, at the least turnover from `weights`.

    Each step buys or sells only what any such portfolio must. Positions shrink in proportion, and spare cash buys
    toward `target`, which meets the limits and so has room for it.
    """
    weights = np.clip(weights, -limits.cap, limits.cap)
    bounds = np.append(limits.bounds, np.inf)  # Group -1 comes last.
    groups = np.zeros(len(weights), dtype=np.int64) if limits.groups is None else limits.groups % len(bounds)

    def by_group(values: Floats) -> Floats:
        return np.bincount(groups, values, len(bounds)).astype(float)

    def spread(room: Floats, most: Floats | float, total: float = np.inf) -> Floats:
        """Amounts in proportion to `room` and within it, up to `most` in each group and `total` in all."""
        available = by_group(room)
        amounts = np.clip(most, 0, available)
        if amounts.sum() > (total := max(total, 0)):
            amounts *= total / amounts.sum()
        return np.asarray(room * (amounts / np.where(available > 0, available, 1))[groups])

    def shorts() -> Floats:
        return np.maximum(-weights, 0)

    # Weights that add up to 1 keep to the exposure when their short side does.
    most_short = (exposure - 1) / 2
    weights += spread(shorts(), -bounds - by_group(weights))
    weights += spread(shorts(), bounds - by_group(weights), shorts().sum() - most_short)
    weights += spread(shorts(), np.inf, shorts().sum() - most_short)
    weights -= spread(np.maximum(weights, 0), by_group(weights) - bounds)
    weights -= spread(np.maximum(weights, 0), by_group(weights) + bounds, weights.sum() - 1)
    weights += spread(np.maximum(target - weights, 0), bounds - by_group(weights), 1 - weights.sum())
    return np.maximum(weights, 0) if exposure == 1 else weights


def _turnover(weights: Floats, held: Floats) -> float:
    return float(np.abs(weights - held).sum())
