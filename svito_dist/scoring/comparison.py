"""Models ranked on one loss, with what the tests say about each gap to the leader."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.scoring.significance import confidence_set, diebold_mariano, holm

LEVEL = 0.05


class Separation(StrEnum):
    """A gap counts as real only when both tests find it.

    Diebold-Mariano alone is too eager, since the leader that it tests against is picked after the fact.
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
class Rank:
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
    separation: Separation


def compare(models: Sequence[str], losses: Floats, horizon: int = 1) -> list[Rank]:
    """The ranks, best first, from finite `losses` (models, days) of the same days. Empty without models or days."""
    if losses.size == 0:
        return []
    means = losses.mean(axis=1)
    best, *others = np.argsort(means, kind="stable")
    set_p = confidence_set(losses, horizon).tolist()
    pairwise_p = [diebold_mariano(losses[other], losses[best], horizon).p_value for other in others]
    ranks = [Rank(models[best], float(means[best]), 0.0, np.nan, np.nan, set_p[best], Separation.BEST)]
    for other, pairwise, adjusted in zip(others, pairwise_p, holm(np.array(pairwise_p)).tolist(), strict=True):
        mean, gap = float(means[other]), float(means[other] - means[best])
        separation = _separation(adjusted, set_p[other])
        if separation != Separation.WORSE and any(ahead.separation == Separation.WORSE for ahead in ranks):
            separation = Separation.ERRATIC
        ranks.append(Rank(models[other], mean, gap, pairwise, adjusted, set_p[other], separation))
    return ranks


def _separation(adjusted_p: float, set_p: float) -> Separation:
    if np.isnan(adjusted_p):
        return Separation.UNTESTED
    rejections = int(adjusted_p < LEVEL) + int(set_p < LEVEL)
    return (Separation.TIED, Separation.UNCLEAR, Separation.WORSE)[rejections]


def has_winner(ranks: Sequence[Rank]) -> bool:
    """Whether the first model is significantly better than every other."""
    return len(ranks) > 1 and all(rank.separation == Separation.WORSE for rank in ranks[1:])
