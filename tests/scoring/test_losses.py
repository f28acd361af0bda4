import numpy as np
import pytest

from svito_dist.covariance.repair import cholesky
from svito_dist.scoring.losses import Outcome, annualised, realized_variance
from tests.models.market import dense, random_days


@pytest.mark.parametrize(("n_assets", "signed"), [(1, False), (12, True), (180, False), (180, True)])
def test_losses_and_risk_equal_their_dense_formulas(n_assets, signed):
    before, day = random_days(2, n_assets, signed=signed)
    forecast, realized = before.root.T @ before.root + 1e-5 * np.eye(n_assets), dense(day)
    error = forecast - realized
    expected = [
        np.linalg.norm(error, 2) / np.linalg.norm(realized, 2),
        np.linalg.norm(error) / np.linalg.norm(realized),
        np.abs(error).max() / np.abs(realized).max(),
        (np.linalg.slogdet(forecast)[1] + np.trace(np.linalg.solve(forecast, realized))) / n_assets,
    ]
    np.testing.assert_allclose(Outcome(day.root, day.sign).losses(forecast, cholesky(forecast)), expected, rtol=1e-9)
    weights = np.full(n_assets, 1 / n_assets)
    risk = annualised(realized_variance(weights, day.root, day.sign))
    assert risk == pytest.approx(np.sqrt(252 * weights @ realized @ weights))
