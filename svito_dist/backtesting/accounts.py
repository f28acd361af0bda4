"""Follow the stored weights from close to close."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Floats
from svito_dist.backtesting.market import holding_returns
from svito_dist.cube.reader import CubeReader
from svito_dist.engine.progress import advance
from svito_dist.portfolio.trading import account
from svito_dist.results.writer import ResultsWriter

EQUAL_WEIGHTS = "equal_weights"


def settle(cube: CubeReader, writer: ResultsWriter, days: range, cost: float) -> dict[str, NDArray[np.float64]]:
    """A task: turnover, cost and net return of every portfolio, and of equal weights."""
    shape = (len(writer.models), len(writer.exposures))

    def books() -> Iterator[tuple[Floats, Floats]]:
        for row, day in enumerate(days):
            weights = writer.read_weights(row).reshape(-1, len(cube.assets))
            stored = writer.read_small(row)[EQUAL_WEIGHTS]
            yield np.vstack([weights, np.pad(stored, (0, len(cube.assets) - len(stored)))]), holding_returns(cube, day)
            advance()

    turnover, costs, returns = np.moveaxis(np.array(list(account(books(), cost))), 1, 0)
    if not cube.has_returns:
        returns[...] = np.nan
    result = {}
    for name, equal_name, values in (
        ("turnover", "equal_weight_turnover", turnover),
        ("cost", "equal_weight_cost", costs),
        ("portfolio_return", "equal_weight_return", returns),
    ):
        result[name] = values[:, :-1].reshape(-1, *shape).swapaxes(0, 1)
        result[equal_name] = values[:, -1]
    return result
