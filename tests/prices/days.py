"""Small days of rows for the tests of cleaning and sampling. Times are minutes after the open."""

import numpy as np

from svito_dist.prices.cleaning import REASONS
from svito_dist.prices.clocks import MINUTE
from svito_dist.prices.intervals import Spacing
from svito_dist.prices.rows import Rows, Style
from svito_dist.prices.sampling import Grid, sample_day


def rows_of(minutes, prices, *, asset=0, style=Style.PRICE, opens=None, sizes=None, flags=0):
    count = len(prices)
    return Rows(
        np.full(count, asset, np.int32),
        np.round(np.asarray(minutes, float) * MINUTE).astype(np.int64),
        np.full(count, style, np.uint8) | np.asarray(flags, np.uint8),
        *(None if column is None else np.array(column, float) for column in (prices, opens, sizes)),
    )


def walk(count, seed=0, volatility=1e-3):
    return 100 * np.exp(np.cumsum(np.random.default_rng(seed).normal(0, volatility, count)))


def sampled(*pieces, hours=((0, 390),), interval=1, step=1, refresh=False):
    rows = Rows.join(pieces)
    spacing = Spacing(step and step * MINUTE, Style(int(rows.flags[0] & 3)))
    session = tuple((start * MINUTE, stop * MINUTE) for start, stop in hours)
    return sample_day(rows, int(rows.asset.max()) + 1, session, Grid(interval * MINUTE, spacing, refresh))


def drops(day):
    return {reason: int(counts.sum()) for reason, counts in zip(REASONS, day.dropped, strict=True) if counts.any()}
