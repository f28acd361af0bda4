import numpy as np
import pytest
from scipy.stats import multivariate_normal

from svito_dist.covariance.forms import DenseCovariance
from svito_dist.scoring.losses import Outcome, annualised, log_likelihood, realized_variance
from tests.covariance.forms import FORMS, factor_form, random_forecast
from tests.models.market import dense, random_days


def literal_losses(forecast, realized):
    error = forecast - realized
    return [
        np.linalg.norm(error, 2) / np.linalg.norm(realized, 2),
        np.linalg.norm(error) / np.linalg.norm(realized),
        np.abs(error).max() / np.abs(realized).max(),
        (np.linalg.slogdet(forecast)[1] + np.trace(np.linalg.solve(forecast, realized))) / len(forecast),
    ]


@pytest.mark.parametrize(("n_assets", "signed"), [(1, False), (12, True), (180, False), (180, True)])
def test_losses_and_risk_equal_their_dense_formulas(n_assets, signed):
    before, day = random_days(2, n_assets, signed=signed)
    forecast, realized = before.root.T @ before.root + 1e-5 * np.eye(n_assets), dense(day)
    expected = literal_losses(forecast, realized)
    np.testing.assert_allclose(Outcome(day.root, day.sign).losses(DenseCovariance.of(forecast)), expected, rtol=1e-9)
    weights = np.full(n_assets, 1 / n_assets)
    risk = annualised(realized_variance(weights, day.root, day.sign), 252)
    assert risk == pytest.approx(np.sqrt(252 * weights @ realized @ weights))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("n_assets", "rows", "signed"), [(12, 50, False), (12, 50, True), (300, 20, True)])
@pytest.mark.parametrize("spread", [0, 1])
def test_losses_in_factor_form_equal_their_dense_formulas(form, n_assets, rows, signed, spread):
    forecast, rng = random_forecast(form, n_assets, spread=spread), np.random.default_rng(0)
    matrix = forecast.matrix()
    root = rng.standard_normal((rows, n_assets))
    # With the variances right, the largest error lies off the diagonal, where the pruning works.
    root *= np.sqrt(matrix.diagonal()) / np.linalg.norm(root, axis=0)
    for sign in (np.ones(rows), np.where(signed & (np.arange(rows) % 2 == 0), -1.0, 1.0)):
        expected = literal_losses(matrix, (root.T * sign) @ root)
        np.testing.assert_allclose(Outcome(root, sign).losses(factor_form(forecast)), expected, rtol=1e-9)


def test_the_log_likelihood_is_the_normal_density_of_the_known_returns():
    forecast = random_forecast("blocks", 20)
    returns = np.random.default_rng(0).normal(0, 0.02, 20)
    returns[0] = np.nan
    expected = -2 * multivariate_normal(cov=forecast.matrix()[1:, 1:]).logpdf(returns[1:]) / 19
    assert log_likelihood(factor_form(forecast), returns) == pytest.approx(expected)
    assert np.isnan(log_likelihood(factor_form(forecast), returns * np.nan))


def test_a_negative_variance_has_no_risk_figure():
    np.testing.assert_array_equal(annualised(np.array([-1e-6, 0, 1]), 400), [np.nan, 0, 20])
