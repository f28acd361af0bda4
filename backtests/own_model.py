"""A model of your own, as grid.toml uses it."""

import numpy as np

import svito_dist as sv


class Shrunk(sv.Model):
    """The recent mean, drawn toward its diagonal. Fields are settings, and can make a grid."""

    days: int = 60
    shrinkage: float = 0.1

    def forecast(self, history: sv.History) -> np.ndarray:
        mean = history.mean(self.days)
        return (1 - self.shrinkage) * mean + self.shrinkage * np.diag(mean.diagonal())
