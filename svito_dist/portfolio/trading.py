"""What it takes to run a portfolio: drift between rebalances, turnover, proportional costs and net returns."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from svito_dist.arrays import Floats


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
    returns = _known(returns)
    growth = (1.0 + weights @ returns)[..., None]
    return weights * (1.0 + returns) / np.where(growth > 0.0, growth, np.nan)


def account(days: Iterable[tuple[Floats, Floats]], cost: float) -> Iterator[TradingDay]:
    """The accounts of consecutive days of (weights (..., assets), simple close-to-close returns (assets,)).

        turnover_t = sum |w_t - drift(w_t-1, r_t-1)|,    cost_t = cost x turnover_t,    net return_t = w_t'r_t - cost_t

    Purchases and sales both count, and `cost` is paid on each (0.001 is 10 basis points). The opening portfolio is
    free. A day of NaN weights has NaN accounts; the book drifts through it, so the next trade starts from what was
    last bought. Only one day is held in memory.
    """
    book: Floats | None = None
    for weights, returns in days:
        # Where nothing has been bought yet, the day's own weights stand in for the book, which makes the opening free.
        book = weights if book is None else _first_known(book, weights)
        turnover = np.abs(weights - book).sum(axis=-1)
        yield TradingDay(turnover, cost * turnover, weights @ _known(returns) - cost * turnover)
        book = drift(_first_known(weights, book), returns)


def _known(returns: Floats) -> Floats:
    return np.where(np.isnan(returns), 0.0, returns)


def _first_known(portfolios: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(portfolios).any(axis=-1, keepdims=True), otherwise, portfolios)
