"""What keeps a traded price from the efficient one: slow adjustment, and daily limits."""

import numpy as np

from svito_dist.arrays import Floats


def lagged(log_prices: Floats, last: Floats, half_lives: Floats) -> Floats:
    """Prices (bars + 1, assets) that close half of their gap to `log_prices` in `half_lives` bars, from `last`.

    This is partial adjustment. The night counts as one bar, so its news too arrives during the day.
    """
    kept = 0.5 ** (1 / half_lives)
    result = np.empty_like(log_prices)
    for row, efficient in zip(result, log_prices, strict=True):
        row[:] = last = efficient + kept * (last - efficient)
    return result


def limited(log_prices: Floats, last_close: Floats, limit: float) -> Floats:
    """Prices within the share `limit` of the last close. A larger move is completed on the following days."""
    return np.asarray(np.clip(log_prices, last_close + np.log1p(-limit), last_close + np.log1p(limit)))
