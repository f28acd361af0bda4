"""The mean of sv-poet-dynamic and har-drd."""

from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.linalg import add_scaled
from svito_dist.history.history import History
from svito_dist.models.har_drd import HarDrd
from svito_dist.models.sv_poet_dynamic import SvPoetDynamic


class Blend(SvPoetDynamic):
    """Half sv-poet-dynamic, whose settings it takes, and half har-drd."""

    summary = "The mean of sv-poet-dynamic and har-drd."
    dense_matrices = SvPoetDynamic.dense_matrices + HarDrd.dense_matrices + 1

    def forecast(self, history: History) -> Forecast:
        dynamic = super().forecast(history)
        other = HarDrd().forecast(history).residual
        assert other is not None
        matrix = dynamic.matrix()
        add_scaled(matrix, 1.0, other)
        matrix /= 2
        return Forecast(residual=matrix, factors=dynamic.factors, fallbacks=dynamic.fallbacks)
