"""The least risky portfolio within a budget of turnover, by a primal-dual active set.

Gross exposure and turnover are linear in a weight between its knots: the caps, 0, and what is held. A guess pins each
weight to a knot or frees it between two, and says which limits bind. Its equalities are solved, and it is corrected.
"""

from typing import NamedTuple

import numpy as np

from svito_dist.arrays import Bools, Floats, Ints
from svito_dist.covariance.forms import Covariance
from svito_dist.portfolio.limits import Limits

_MAX_STEPS = 500
_MOST_HALVINGS = 8
_PATIENCE = 3
_PRIMAL_TOLERANCE = 1e-11
_DUAL_TOLERANCE = 1e-9  # relative to the portfolio's variance
# The constraints, in order: the sum of the weights, gross exposure, turnover, each group's upper and lower bound.
_SUM, _GROSS, _TURNOVER = range(3)


class _Point(NamedTuple):
    """The solution of one guess's equalities."""

    weights: Floats
    slope: Floats  # Sw
    prices: Floats  # of the constraints
    ray: Floats | None  # if the free weights cannot meet the equalities, the direction in which the prices must go


class BudgetSolver:
    """Solves min w'Sw with sum(w) = 1, sum |w| <= exposure and sum |w - held| <= budget, under `limits`."""

    def __init__(self, covariance: Covariance, held: Floats, exposure: float, limits: Limits, budget: float) -> None:
        self._covariance, self._held, self._budget = covariance, held, budget
        self._subset_solver = covariance.subset_solver()
        self._floor, self._cap = 0.0 if exposure == 1 else -limits.cap, limits.cap
        self._start = np.clip(held, self._floor, self._cap)
        self._knots = np.stack(np.broadcast_arrays(self._floor, 0.0, self._start, self._cap))
        groups = limits.rows(len(held))
        self._rows = np.vstack([np.ones((3, len(held))), groups, -groups])
        # The floor alone keeps a portfolio long only.
        self._bounds = np.concatenate([[1, np.inf if exposure == 1 else exposure, budget], *[limits.bounds] * 2])

    def solve_toward(self, target: Floats) -> Floats | None:
        """Start by freeing the weights that are furthest from the best portfolio without a budget."""
        gap = target - self._start
        moves = []
        for side in (gap, -gap):
            order = np.argsort(-side)[: np.count_nonzero(side > 0)]
            moves.append(np.zeros(len(gap), dtype=bool))
            moves[-1][order[: 2 + np.searchsorted(side[order].cumsum(), self._budget)]] = True
        binding = self._excess(target) > -_PRIMAL_TOLERANCE
        return self._solve(*self._released(self._start, self._start, *moves), binding)

    def solve_near(self, weights: Floats, tolerance: float = 1e-7) -> Floats | None:
        """Start from an approximate answer."""
        nearest = np.take_along_axis(self._knots, np.abs(self._knots - weights).argmin(axis=0)[None], 0)[0]
        guess = self._released(nearest, nearest, weights > nearest + tolerance, weights < nearest - tolerance)
        return self._solve(*guess, self._excess(weights) > -tolerance)

    def _solve(self, low: Floats, high: Floats, binding: Bools) -> Floats | None:
        """Each weight lies from `low` to `high`. Returns weights that meet every optimality condition, or None."""
        size, prices = len(low), np.zeros(len(binding))
        binding[[_SUM, _TURNOVER]] = True
        fewest, stalled = np.inf, 0
        for _ in range(_MAX_STEPS):
            if (point := self._solve_equalities(low, high, binding, prices)) is None:
                return None
            weights, slope, prices, ray = point
            tolerance = _DUAL_TOLERANCE * float(abs(weights @ slope))
            gains = self._gains(low, high, prices, slope)
            if ray is not None:
                # The free weights cannot meet the equalities. Move the prices until a weight or a limit gives way.
                rates = np.concatenate([self._gains(low, high, ray, 0.0).ravel(), -ray])
                rates[2 * size + _SUM] = 0
                if not len(candidates := np.flatnonzero(rates > 1e-9)):
                    return None
                steps = -np.concatenate([gains.ravel(), -prices])[candidates] / rates[candidates]
                chosen = np.zeros(len(rates), dtype=bool)
                chosen[candidates[steps.argmin()]] = True
                prices = prices + steps.min() * ray
                low, high = self._released(low, high, chosen[:size], chosen[size : 2 * size])
                binding &= ~chosen[2 * size :]
                continue

            # How wrong each state is, as a weight: pinned but better higher or lower, free but beyond an end, a limit.
            scale = self._covariance.variances
            limits = np.where(binding, (-prices - tolerance) / scale.mean(), self._excess(weights) - _PRIMAL_TOLERANCE)
            limits[_SUM] = 0
            beyond = np.stack([weights - high, low - weights]) - _PRIMAL_TOLERANCE
            errors = np.concatenate([((gains - tolerance) / scale).ravel(), beyond.ravel(), limits])
            if not len(wrong := np.flatnonzero(errors > 0)):
                return np.clip(weights, low, high) if self._is_solved(low < high, binding, point, tolerance) else None
            fewest, stalled = (len(wrong), 0) if len(wrong) < fewest else (fewest, stalled + 1)
            chosen = _corrected(errors, wrong, low < high, max(stalled - _PATIENCE, 0) % _MOST_HALVINGS)
            up, down, above, below = chosen[: 4 * size].reshape(4, size)
            low, high = self._released(np.where(above, high, low), np.where(below, low, high), up, down)
            binding ^= chosen[4 * size :]
        return None

    def _solve_equalities(self, low: Floats, high: Floats, binding: Bools, prices: Floats) -> _Point | None:
        """Prices that the free weights leave open keep their values."""
        free = np.flatnonzero(low < high)
        self._rows[_GROSS] = np.where(low >= 0, 1, -1)
        self._rows[_TURNOVER] = np.where(low >= self._held, 1, -1)
        targets = self._bounds.copy()
        targets[_TURNOVER] += self._rows[_TURNOVER] @ self._held
        rows, targets, prices = self._rows[binding], targets[binding], prices * binding
        weights, active = np.clip(self._start, low, high), rows[:, free]
        values, vectors = np.linalg.eigh(active @ active.T)
        basis, null = vectors[:, values > 1e-6], vectors[:, values <= 1e-6]
        slope = self._covariance.times(weights)
        if len(free):
            if (solve := self._subset_solver(free)) is None:
                return None
            independent = basis.T @ active
            directions = solve(independent.T)
            inverse = np.linalg.inv(independent @ directions)
            # Further rounds remove the error that a nearly singular matrix, or Woodbury's identity, leaves.
            for rounds in range(3):
                error = slope[free] + prices[binding] @ active
                if rounds and np.abs(error).max() <= 0.1 * _DUAL_TOLERANCE * abs(weights @ slope):
                    break
                weights[free] -= solve(error)
                for _ in range(2):
                    change = inverse @ (basis.T @ (targets - rows @ weights))
                    weights[free] += directions @ change
                    prices[binding] -= basis @ change
                slope = self._covariance.times(weights)
        ray = np.zeros(len(prices))
        ray[binding] = null @ (null.T @ (rows @ weights - targets))
        missed = np.abs(ray).max()
        return _Point(weights, slope, prices, ray / missed if missed > _PRIMAL_TOLERANCE else None)

    def _gains(self, low: Floats, high: Floats, prices: Floats, slope: Floats | float) -> Floats:
        """(2, assets): what raising and what lowering each pinned weight would gain at these prices."""
        cost = slope + prices @ self._rows
        kink = 2 * (prices[_GROSS] * (low == 0) + prices[_TURNOVER] * (low == self._held))
        movable = (low == high) & np.stack([high < self._cap, low > self._floor])
        return np.where(movable, np.stack([-cost, cost - kink]), -np.inf)

    def _released(self, low: Floats, high: Floats, up: Bools, down: Bools) -> tuple[Floats, Floats]:
        """Free pinned weights as far as their next knot."""
        low, high, down = low.copy(), high.copy(), down & ~up
        above, below = self._knots[:, up], self._knots[:, down]
        high[up] = np.where(above > high[up], above, self._cap).min(axis=0)
        low[down] = np.where(below < low[down], below, self._floor).max(axis=0)
        return low, high

    def _excess(self, weights: Floats) -> Floats:
        values = self._rows @ weights
        values[[_GROSS, _TURNOVER]] = np.abs(weights).sum(), np.abs(weights - self._held).sum()
        return values - self._bounds

    def _is_solved(self, free: Bools, binding: Bools, point: _Point, tolerance: float) -> bool:
        weights, slope, prices, _ = point
        stationary = np.abs(slope + prices @ self._rows)[free].max(initial=0) <= 10 * tolerance
        return bool(stationary and np.abs(self._excess(weights)[binding]).max() <= 100 * _PRIMAL_TOLERANCE)


def _corrected(errors: Floats, wrong: Ints, free: Bools, halvings: int) -> Bools:
    """The worst of the wrong states. Freeing many weights overshoots, so the free ones at most double in number.

    Correcting all at once can also cycle. `halvings` takes fewer while there is no progress.
    """
    wrong = wrong[np.argsort(-errors[wrong], kind="stable")]
    kinds = wrong // (2 * len(free))
    chosen = np.zeros(len(errors), dtype=bool)
    for states in (wrong[kinds == 0][: max(np.count_nonzero(free), 8)], wrong[kinds == 1]):
        chosen[states[: max(len(states) >> halvings, 1)]] = True
    chosen[wrong[kinds > 1]] = True
    return chosen
