"""What it takes to run a portfolio: drift between rebalances, turnover, proportional costs and net returns."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from svito_dist.arrays import Bools, Floats


class TradingDay(NamedTuple):
    """One day's accounts, as shares of the portfolio's value at the close before. Each is shaped (...)."""

    turnover: Floats
    cost: Floats
    net_return: Floats


def drift(weights: Floats, returns: Floats) -> Floats:
    """The weights (..., assets) after a day without trading: w (1 + r) / (1 + w'r).

    `returns` (assets,) are simple returns; an unknown (NaN) one counts as 0. A portfolio that lost its whole value
    has no weights, and gives NaN.
    """
    return weights * (1.0 + _known(returns)) / _growth(weights, returns)


def account(days: Iterable[tuple[Floats, Floats] | tuple[Floats, Floats, Bools]], cost: float) -> Iterator[TradingDay]:
    """The accounts of consecutive days of (weights (..., assets), simple close-to-close returns (assets,)).

        turnover_t = sum |w_t - drift(w_t-1, r_t-1)|,    cost_t = cost x turnover_t,    net return_t = w_t'r_t - cost_t

    Purchases and sales both count, and `cost` is paid on each (0.001 is 10 basis points). The opening portfolio is
    free. On a day of NaN weights nothing is traded and the book drifts; before the first purchase the accounts are NaN.

    A NaN return means that the asset has no price that day. A trade in it then waits for its next close, so a halted
    holding bears the move with which it reopens. So does a trade in an asset that a day's third entry marks as stuck.
    Only one day is held in memory.
    """
    book: Floats | None = None
    for weights, returns, *stuck in days:
        if book is None:
            book, waiting, unpriced = weights, np.zeros(weights.shape), np.zeros(len(returns), dtype=bool)
        # Where nothing has been bought yet, the day's own weights stand in for the book, which makes the opening free.
        book = _first_known(book, weights)
        weights = _first_known(weights, book)
        turnover = np.abs(weights - book).sum(axis=-1)
        waiting = np.where(unpriced, waiting + _known(book - weights), 0.0)
        yield TradingDay(turnover, cost * turnover, (weights + waiting) @ _known(returns) - cost * turnover)
        waiting = _known(waiting * (1.0 + _known(returns)) / _growth(weights, returns))
        book, unpriced = drift(weights, returns), np.logical_or.reduce([np.isnan(returns), *stuck])


def _growth(weights: Floats, returns: Floats) -> Floats:
    growth = (1.0 + weights @ _known(returns))[..., None]
    return np.where(growth > 0.0, growth, np.nan)


def _known(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)


def _first_known(portfolios: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(portfolios).any(axis=-1, keepdims=True), otherwise, portfolios)
