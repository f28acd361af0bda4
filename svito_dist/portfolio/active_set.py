"""Minimum variance by a primal-dual active set: guess which limits bind, solve the equalities, correct the guess."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from svito_dist.arrays import Floats, Ints
from svito_dist.covariance.forms import Covariance
from svito_dist.covariance.linalg import Operator
from svito_dist.portfolio.limits import Limits

_MAX_STEPS = 150
_PATIENCE = 3
_PRIMAL_TOLERANCE = 1e-11
# Relative to the portfolio's variance. The variance is then within 2 c times this of the minimum.
_DUAL_TOLERANCE = 1e-10

# An asset's state is 0 when it is not held, +-1 when long or short, and +-2 at the cap. A group's is 0, or +-1 at its
# bound. A guess is the states of the assets followed by those of the groups.
Guess = Ints


@dataclass(frozen=True)
class Point:
    """The solution of one guess's equalities."""

    weights: Floats
    pull: Floats  # (assets,) the marginal gain from holding more, before the price of gross exposure
    gross_price: float
    group_prices: Floats
    tolerance: float


class ActiveSet:
    """Solves min w'Sw with sum(w) = 1 under `limits`, for one exposure at a time."""

    def __init__(self, covariance: Covariance, limits: Limits) -> None:
        self._covariance = covariance
        self._limits = limits
        self._rows = limits.rows(len(covariance))
        self._largest = covariance.variances.max()
        self._subset_solver = covariance.subset_solver()
        self._factored: tuple[Ints, Operator | None] | None = None

    def guess_from(self, weights: Floats, tolerance: float = 1e-12) -> Guess:
        assets = (
            np.sign(weights) * (np.abs(weights) > tolerance) * (1 + (np.abs(weights) >= self._limits.cap - tolerance))
        )
        net = self._rows @ weights
        return np.concatenate([assets, np.sign(net) * (np.abs(net) >= self._limits.bounds - tolerance)]).astype(
            np.int64
        )

    def solve(self, exposure: float, guess: Guess) -> Floats | None:
        """Weights that meet every optimality condition with a gross exposure of exactly `exposure`, or None.

        An infinite exposure drops that constraint. All wrong states are corrected at once while their number falls.
        That can cycle, so when it stalls only the worst are, and at last only one.
        """
        guess = guess.copy()
        fewest, stalled = np.inf, 0
        for _ in range(_MAX_STEPS):
            if 1 < exposure < np.inf and not self._open_shorts(guess):
                return None
            point = self._solve_equalities(exposure, guess)
            if point is None:
                return None
            wanted, urgency = self._corrections(exposure, guess, point)
            wrong = np.flatnonzero(wanted != guess)
            if not len(wrong):
                return point.weights if self._is_optimal(exposure, guess, point) else None
            fewest, stalled = (len(wrong), 0) if len(wrong) < fewest else (fewest, stalled + 1)
            if stalled > _PATIENCE:
                count = max(1, len(wrong) >> min(stalled - _PATIENCE, 30))
                wrong = wrong[np.argsort(-urgency[wrong], kind="stable")[:count]]
            guess[wrong] = wanted[wrong]
        return None

    def _open_shorts(self, guess: Guess) -> bool:
        """Gross and net exposure can differ only if some position is free to be short. Open the most promising."""
        states = guess[: len(self._covariance)]
        if (states == -1).any():
            return True
        point = self._solve_equalities(1.0, guess)
        if point is None:
            return False
        candidates = np.flatnonzero((states <= 0) & (point.pull < 0))
        states[candidates[np.argsort(point.pull[candidates])[: 1 + np.count_nonzero(states) // 4]]] = -1
        return bool(len(candidates))

    def _solve_equalities(self, exposure: float, guess: Guess) -> Point | None:
        size = len(self._covariance)
        states, bound = guess[:size], np.flatnonzero(guess[size:])
        free, capped = np.flatnonzero(np.abs(states) == 1), np.flatnonzero(np.abs(states) == 2)
        solve = self._solver(free)
        if solve is None:
            return None
        weights = np.zeros(size)
        weights[capped] = np.sign(states[capped]) * self._limits.cap
        rows = np.vstack([np.ones(size), self._rows[bound]])
        targets = np.concatenate([[1.0], guess[size:][bound] * self._limits.bounds[bound]])
        binding = 1 < exposure < np.inf
        if binding:
            rows, targets = np.vstack([rows, np.sign(states)]), np.append(targets, exposure)

        directions = solve(rows[:, free].T)
        inverse = _inverse(rows[:, free] @ directions)
        prices = np.zeros(len(rows))
        error = self._covariance.times(weights)[free] if len(capped) else None
        # Further rounds remove the error that a nearly singular matrix, or Woodbury's identity, leaves.
        for _ in range(3):
            if error is not None:
                weights[free] -= solve(error)
            for _ in range(2):
                change = inverse @ (targets - rows @ weights)
                weights[free] += directions @ change
                prices += change
            slope = self._covariance.times(weights)
            rounding = 8 * np.finfo(float).eps * self._largest * np.abs(weights).sum()
            tolerance = _DUAL_TOLERANCE * abs(weights @ slope) + rounding
            error = (slope - prices @ rows)[free]
            if np.abs(error).max() <= tolerance:
                break

        group_prices = np.zeros(len(self._rows))
        group_prices[bound] = -prices[1 : 1 + len(bound)]
        return Point(
            weights=weights,
            pull=prices[0] - slope - group_prices @ self._rows,
            gross_price=-prices[-1] if binding else 0.0,
            group_prices=group_prices,
            tolerance=tolerance,
        )

    def _solver(self, free: Ints) -> Operator | None:
        if not len(free):
            return None
        if self._factored is None or not np.array_equal(self._factored[0], free):
            self._factored = free, self._subset_solver(free)
        return self._factored[1]

    def _corrections(self, exposure: float, guess: Guess, point: Point) -> tuple[Guess, Floats]:
        """The states that the optimality conditions call for, and how far off each is, as a weight."""
        size = len(self._covariance)
        states, weights, pull = guess[:size], point.weights, point.pull
        signs, price = np.sign(states), max(point.gross_price, 0.0)
        wanted = guess.copy()
        urgency = np.zeros(len(guess))

        def correct(excess: Floats, tolerance: float, where: np.ndarray, new: np.ndarray, offset: int = 0) -> None:
            chosen = np.flatnonzero(where & (excess > tolerance))
            wanted[chosen + offset] = new[chosen]
            urgency[chosen + offset] = excess[chosen] / (1 if tolerance == _PRIMAL_TOLERANCE else self._largest)

        free = np.abs(states) == 1
        if exposure < np.inf:
            correct(-signs * weights, _PRIMAL_TOLERANCE, free, np.zeros(size))
        correct((pull if exposure == 1 else np.abs(pull)) - price, point.tolerance, states == 0, np.sign(pull))
        if self._limits.cap < np.inf:
            allowed = free & ((signs * weights > 0) | (exposure == np.inf))
            correct(np.abs(weights) - self._limits.cap, _PRIMAL_TOLERANCE, allowed, 2 * np.sign(weights))
            correct(price - signs * pull, point.tolerance, np.abs(states) == 2, signs)
        if len(self._rows):
            groups, net = guess[size:], self._rows @ weights
            correct(np.abs(net) - self._limits.bounds, _PRIMAL_TOLERANCE, groups == 0, np.sign(net), size)
            correct(-groups * point.group_prices, point.tolerance, groups != 0, np.zeros(len(groups)), size)
        return wanted, urgency

    def _is_optimal(self, exposure: float, guess: Guess, point: Point) -> bool:
        """The conditions that no state corrects: the equalities hold, and gross exposure has a positive price."""
        states, weights = guess[: len(self._covariance)], point.weights
        free = np.abs(states) == 1
        slack = 10 * _PRIMAL_TOLERANCE
        gross = np.abs(weights).sum()
        distance = np.abs(np.abs(self._rows @ weights) - self._limits.bounds)[guess[len(states) :] != 0]
        return bool(
            abs(weights.sum() - 1) <= slack * max(1.0, gross)
            and (exposure == np.inf or abs(gross - exposure) <= slack * exposure)
            and distance.max(initial=0) <= slack
            and point.gross_price >= -point.tolerance
            and np.abs(point.pull - point.gross_price * states)[free].max() <= 10 * point.tolerance
        )


def _inverse(matrix: Floats) -> Floats:
    """Of a small positive semi-definite matrix. The pseudo-inverse, which is slow, where constraints coincide."""
    factor, inverse, failed = lapack.dposv(matrix, np.eye(len(matrix)))
    if failed or not (factor.diagonal() ** 2 > 1e-8 * matrix.diagonal()).all():
        return np.asarray(np.linalg.pinv(matrix, rcond=1e-15))
    return np.asarray(inverse)
