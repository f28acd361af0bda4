"""Overnight returns, and which of them look like unadjusted splits. Each day uses only what is known at its open."""

import numpy as np

from svito_dist.arrays import Bools, Floats

_WHOLE_RATIOS = np.array([2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 18, 20, 25, 30, 35, 40, 50, 60, 75, 100, 150, 200, 250])
# Log price moves, each with how far the night's real move may take it. Small ratios get little room, because real news
# is often that large: 3:2 must not catch a fall of 30%. 4:3, 5:4 and a reverse 2:3 cannot be told from news at all.
_SPLIT_MOVES = np.concatenate([-np.log([1.5, 2.5]), -np.log(_WHOLE_RATIOS), np.log(_WHOLE_RATIOS)])
_TOLERANCES = np.concatenate([[0.025, 0.04], *[np.where(_WHOLE_RATIOS == 2, 0.06, 0.1)] * 2])
_TIMES_ORDINARY = 8.0
_FIRST_ORDINARY_MOVE = 0.01
_DECAY = 0.95
_ASSETS_FOR_A_MARKET = 10


class Overnights:
    """Takes the days in order, and remembers each asset's last traded close and its ordinary overnight move."""

    def __init__(self, n_assets: int) -> None:
        self._close = np.full(n_assets, np.nan)
        self._ordinary = np.full(n_assets, _FIRST_ORDINARY_MOVE)

    def advance(self, traded: Bools, open_price: Floats, close_price: Floats) -> tuple[Floats, Bools]:
        """The next day's overnight log returns and suspected splits, from the log prices of the leading assets."""
        close, ordinary = self._close[: len(traded)], self._ordinary[: len(traded)]
        overnight = open_price - close
        known = traded & np.isfinite(overnight)
        overnight[~known] = np.nan
        market = np.median(overnight[known]) if known.sum() >= _ASSETS_FOR_A_MARKET else 0.0

        split = known & (np.abs(overnight) > _TIMES_ORDINARY * ordinary)
        split[split] = _near_a_ratio(overnight[split], market)

        usual = known & ~split
        ordinary[usual] = _DECAY * ordinary[usual] + (1 - _DECAY) * np.abs(overnight[usual])
        close[traded] = close_price[traded]
        return overnight, split


def _near_a_ratio(moves: Floats, market: float) -> Bools:
    distance = np.abs(moves[:, None] - _SPLIT_MOVES)
    # A split on a morning when everything gaps is still one. The narrow 3:2 is judged on the plain move alone.
    distance[:, 1:] = np.minimum(distance, np.abs((moves - market)[:, None] - _SPLIT_MOVES))[:, 1:]
    return (distance <= _TOLERANCES).any(axis=1)
