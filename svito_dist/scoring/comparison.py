"""Models ranked on one loss, with what the tests say about each gap to the leader."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.scoring.significance import confidence_set, diebold_mariano, holm

LEVEL = 0.05


class Finding(StrEnum):
    """A gap counts as real only when both tests find it.

    The confidence set alone is too eager: its bootstrap understates the noise of short, autocorrelated samples.
    A model that now and then goes badly wrong escapes both tests, since its bad days also swell their errors. It must
    not pass for an equal of the leader, so it is erratic if it trails a model that is significantly worse.
    """

    BEST = "best"
    TIED = "not separable"
    UNCLEAR = "tests disagree"
    WORSE = "worse"
    ERRATIC = "erratic"
    UNTESTED = "too few days"


@dataclass(frozen=True)
class Standing:
    """One model's mean loss and its gap to the lowest.

    `pairwise_p` is the Diebold-Mariano p-value against the leader, `adjusted_p` is that after Holm's correction for
    testing every other model too, and `set_p` is the p-value in the model confidence set.
    """

    model: str
    mean: float
    gap: float
    pairwise_p: float
    adjusted_p: float
    set_p: float
    finding: Finding


def compare(models: Sequence[str], losses: Floats) -> list[Standing]:
    """The standings, best first, from finite `losses` (models, days) of the same days. Empty without models or days."""
    if losses.size == 0:
        return []
    means = losses.mean(axis=1)
    best, *others = np.argsort(means, kind="stable")
    set_p = confidence_set(losses).tolist()
    pairwise_p = [diebold_mariano(losses[other], losses[best]).p_value for other in others]
    standings = [Standing(models[best], float(means[best]), 0.0, np.nan, np.nan, set_p[best], Finding.BEST)]
    for other, pairwise, adjusted in zip(others, pairwise_p, holm(np.array(pairwise_p)).tolist(), strict=True):
        mean, gap = float(means[other]), float(means[other] - means[best])
        finding = _finding(adjusted, set_p[other])
        if finding != Finding.WORSE and any(ahead.finding == Finding.WORSE for ahead in standings):
            finding = Finding.ERRATIC
        standings.append(Standing(models[other], mean, gap, pairwise, adjusted, set_p[other], finding))
    return standings


def _finding(adjusted_p: float, set_p: float) -> Finding:
    if np.isnan(adjusted_p):
        return Finding.UNTESTED
    rejections = int(adjusted_p < LEVEL) + int(set_p < LEVEL)
    return (Finding.TIED, Finding.UNCLEAR, Finding.WORSE)[rejections]
