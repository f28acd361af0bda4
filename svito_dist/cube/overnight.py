"""Overnight returns, with the splits and dividends that are known, and the moves that look like unadjusted splits."""

from typing import NamedTuple

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.prices.jumps import SEVERAL_TIMES

# Log price moves, each with how far the night's real move may take it. Small ratios get little room, because real news
# is often that large: 3:2 must not catch a fall of 30%. 4:3, 5:4 and a reverse 2:3 cannot be told from news at all.
# From SEVERAL_TIMES on, any ratio is suspect.
_SPLIT_MOVES = np.log([2 / 3, 2 / 5, 1 / 2, 2, 1 / 3, 3])
_TOLERANCES = np.array([0.025, 0.04, 0.06, 0.06, 0.1, 0.1])
_TIMES_ORDINARY = 8.0
_FIRST_ORDINARY_MOVE = 0.01
_DECAY = 0.95
_ASSETS_FOR_A_MARKET = 10
_SUSPENSION = 2  # days without a price, after which a fall of a third is likelier than a split of 3:2
_PLAIN_TO_SEE = np.log(1.2)


class Night(NamedTuple):
    """(assets,) each."""

    overnight: Floats  # the holder's log return since the last traded close
    suspected_split: Bools
    unexplained: Bools  # looks like a split, but the asset's actions are known and do not have it
    unseen_action: Bools  # the prices contradict a known action, which was therefore not applied


class Overnights:
    """Takes the days in order, so that none can use a later one. Nothing is guessed for the `covered` assets."""

    def __init__(self, n_assets: int, covered: Bools | None = None) -> None:
        self._covered = np.zeros(n_assets, bool) if covered is None else covered
        self._ordinary = np.full(n_assets, _FIRST_ORDINARY_MOVE)
        # The last traded close, and the last price of any kind: a day locked at its limit has one without trading.
        self._close, self._last = np.full((2, n_assets), np.nan)
        self._absent = np.zeros(n_assets, np.int64)
        # Since the last traded close: the steps that looked like splits, and what one share has become.
        self._suspected, self._cash = np.zeros((2, n_assets))
        self._shares = np.ones(n_assets)

    def declare(self, asset: int, split: float, dividend: float) -> None:
        """Take an action that holds from the next day's open."""
        self._shares[asset] *= split
        self._cash[asset] += self._shares[asset] * dividend

    def advance(self, traded: Bools, open_price: Floats, close_price: Floats) -> Night:
        """The next day's night, from the log prices of the leading assets, which are NaN where there are none."""
        state = self._covered, self._ordinary, self._close, self._last, self._absent, self._suspected
        covered, ordinary, close, last, absent, suspected = (values[: len(traded)] for values in state)
        shares, cash = self._shares[: len(traded)], self._cash[: len(traded)]
        overnight = np.where(traded, open_price - close, np.nan)
        known = np.isfinite(overnight)
        market = np.median(overnight[known]) if known.sum() >= _ASSETS_FOR_A_MARKET else 0.0

        # The dividend is held as cash until the close, so that the night and the day add up to the holder's return.
        owed = np.where(known, np.log(shares + cash * np.exp(-close_price)), 0.0)
        large = np.abs(owed) > np.maximum(_PLAIN_TO_SEE, _TIMES_ORDINARY * ordinary)
        unseen = large & (np.abs(overnight + owed) > np.abs(overnight))
        overnight += np.where(unseen, 0.0, owed)

        step = np.where(covered, overnight, open_price - last)
        odd = (np.abs(step) > _TIMES_ORDINARY * ordinary) & (np.abs(step) < SEVERAL_TIMES)
        odd[odd] = _near_a_ratio(step[odd], market, absent[odd] >= _SUSPENSION)
        odd |= np.abs(step) >= SEVERAL_TIMES
        suspected[odd] += step[odd]
        split = known & (np.abs(suspected) > _PLAIN_TO_SEE)

        usual = known & ~split
        ordinary[usual] = _DECAY * ordinary[usual] + (1 - _DECAY) * np.abs(overnight[usual])
        seen = np.isfinite(close_price)
        close[traded], last[seen], absent[:] = close_price[traded], close_price[seen], (absent + 1) * ~seen
        suspected[traded], shares[traded], cash[traded] = 0.0, 1.0, 0.0
        settled = covered & ~unseen
        return Night(overnight, split & ~settled, split & settled, unseen)


def _near_a_ratio(moves: Floats, market: float, suspended: Bools) -> Bools:
    distance = np.abs(moves[:, None] - _SPLIT_MOVES)
    # A split on a morning when everything gaps is still one. The narrow 3:2 is judged on the plain move alone.
    distance[:, 1:] = np.minimum(distance, np.abs((moves - market)[:, None] - _SPLIT_MOVES))[:, 1:]
    distance[suspended, 0] = np.inf
    return np.asarray((distance <= _TOLERANCES).any(axis=1))
