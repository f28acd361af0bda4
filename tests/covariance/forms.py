"""Random forecasts in each form that is not dense."""

import numpy as np
from scipy import sparse

from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import FactorCovariance
from svito_dist.covariance.residuals import Blocks

FORMS = ["diagonal", "blocks", "sparse"]


def random_forecast(form, size, factors=4, seed=0, spread=0.5):
    rng = np.random.default_rng(seed)
    scale = 0.01 * rng.lognormal(0, spread, size)
    loadings = rng.normal(np.arange(factors) == 0, 0.5 / np.sqrt(1 + np.arange(factors)), (size, factors))
    mixing = np.eye(factors) + rng.normal(0, 0.2 / np.sqrt(factors + 1), (factors, factors))
    residual = scale**2 * rng.uniform(0.5, 2, size)
    if form == "blocks":
        members = np.array_split(rng.permutation(size)[size // 5 :], 3)
        roots = [scale[index, None] * rng.normal(0.2, 0.4, (len(index), 3)) for index in members]
        residual = Blocks(residual, members, [root @ root.T for root in roots])
    elif form == "sparse":
        neighbours = 0.2 * scale[1:] * scale[:-1]
        residual = sparse.diags_array([neighbours, residual, neighbours], offsets=[-1, 0, 1])
    return Forecast(scale[:, None] * loadings, mixing @ mixing.T, residual)


def factor_form(forecast):
    """In factor form however small it is."""
    return FactorCovariance(*forecast.factor_parts, (), forecast.structured_residual)


def dense_twin(forecast):
    residual = None if forecast.residual is None else forecast.structured_residual.matrix()
    return Forecast(forecast.loadings, forecast.factor_covariance, residual)
