"""A sample of asset pairs, for the few numbers that are pooled over all pairs."""

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.history.history import History

# A pooled number is settled long before all pairs and days are used: this is 1,128 pairs for a year.
_SAMPLE_ASSETS = 48
_SAMPLE_DAYS = 252


def sample_blocks(history: History) -> tuple[Ints, Floats]:
    """Evenly spaced assets among the best covered, and their (days, few, few) matrices over the last year."""

    def compute() -> tuple[Ints, Floats]:
        coverage = history.traded[-_SAMPLE_DAYS:].sum(axis=0)
        best = np.flatnonzero(coverage >= np.sort(coverage)[-min(_SAMPLE_ASSETS, len(coverage))])
        assets = best[np.linspace(0, len(best) - 1, min(_SAMPLE_ASSETS, len(best))).astype(int)]
        return assets, history.blocks(assets, _SAMPLE_DAYS)

    return history.shared("sample blocks", compute)


def sample_bytes(n_assets: int, n_days: int) -> int:
    """The sample, and the five or so arrays of its size that a model makes of it."""
    return 6 * 8 * min(n_days, _SAMPLE_DAYS) * min(n_assets, _SAMPLE_ASSETS) ** 2
