"""The shares traded in each row, from whatever a vendor gives: shares, lots, money, or the day's running total."""

from dataclasses import replace

import numpy as np
import pandas as pd

from svito_dist.arrays import Floats
from svito_dist.prices.clocks import DAY
from svito_dist.prices.rows import PriceRows

_LOT = 100
_JUDGED_ROWS = 5000
_FEWEST_RISES = 20


def shares_traded(shares: Floats | None, money: Floats | None, price: Floats) -> Floats | None:
    """NaN where neither is known. Chinese vendors count in lots of 100, which shows in the money beside them."""
    if money is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            implied = np.where(price > 0, money / price, np.nan)
            if shares is None:
                shares = implied
            else:
                in_lots = np.abs(implied / shares / _LOT - 1) < 0.5
                shares = np.where(in_lots | np.isnan(shares), implied, shares)
    if shares is None or not (shares < 0).any():
        return shares
    return np.where(shares < 0, np.nan, shares)


class RunningTotals:
    """Snapshot feeds give the volume of the day so far. The first batch of a file shows whether this one does."""

    def __init__(self) -> None:
        self._found: bool | None = None
        self._reached: pd.Series | None = None  # by asset and day, in earlier batches

    def undone(self, rows: PriceRows) -> PriceRows:
        if rows.volume is None:
            return rows
        if self._found is None:
            order = np.argsort(rows.asset[:_JUDGED_ROWS], kind="stable")
            same = (np.diff(rows.asset[order]) == 0) & (np.diff(rows.clock[order] // DAY) == 0)
            steps = np.diff(rows.volume[order])[same]
            self._found = bool((steps > 0).sum() >= max(_FEWEST_RISES, 5 * (steps < 0).sum()))
        if not self._found:
            return rows
        keys = pd.MultiIndex.from_arrays([np.array(rows.assets, object)[rows.asset], rows.clock // DAY])
        before = 0.0 if self._reached is None else self._reached.reindex(keys, fill_value=0.0).to_numpy()
        totals = pd.Series(np.fmax(rows.volume, before), keys).groupby(level=[0, 1]).cummax()
        by_day = totals.groupby(level=[0, 1])
        self._reached = by_day.max() if self._reached is None else by_day.max().combine_first(self._reached)
        return replace(rows, volume=totals.to_numpy() - np.fmax(by_day.shift().to_numpy(), before))
