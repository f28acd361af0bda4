"""Limits on a portfolio besides its gross exposure."""

from dataclasses import dataclass, field

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.errors import InfeasibleError


@dataclass(frozen=True)
class Limits:
    """|w_i| <= cap for each asset, and |sum of w_i over group g| <= bounds[g]. Group -1 has no bound."""

    cap: float = np.inf
    groups: Ints | None = None  # (assets,)
    bounds: Floats = field(default_factory=lambda: np.zeros(0))  # (groups,)

    def rows(self, n_assets: int) -> Floats:
        """(groups, assets): 1 where the asset is in the group."""
        if self.groups is None:
            return np.zeros((0, n_assets))
        return (np.arange(len(self.bounds))[:, None] == self.groups).astype(float)

    def violation(self, weights: Floats) -> float:
        net = np.abs(self.rows(len(weights)) @ weights) - self.bounds
        return float(max(np.abs(weights).max() - self.cap, net.max(initial=0), 0))

    def check_feasible(self, n_assets: int) -> None:
        """The limits are symmetric and the groups disjoint, so they can be met exactly when long positions can."""
        if n_assets * self.cap < 1 - 1e-12:
            raise InfeasibleError(
                f"{n_assets} assets of at most {self.cap:g} each cannot add up to 1. "
                f"Raise max_weight to {1 / n_assets:.4g} or more."
            )
        sizes = self.rows(n_assets).sum(axis=1)
        cap = min(self.cap, 1.0)
        room = np.minimum(self.bounds, sizes * cap).sum() + (n_assets - sizes.sum()) * cap
        if room < 1 - 1e-12:
            raise InfeasibleError(
                f"The sector limits leave room for {room:.4g} of the portfolio, and it must add up to 1. "
                "Raise sector_limit."
            )
