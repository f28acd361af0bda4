import numpy as np
import pytest

from svito_dist.covariance import repair
from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.forms import FactorCovariance
from svito_dist.covariance.repair import FLOOR, ensure_positive_definite
from svito_dist.covariance.residuals import Blocks
from svito_dist.errors import NumericalError
from tests.covariance.forms import FORMS, random_forecast
from tests.models.market import assert_close

SIZE = 20
RNG = np.random.default_rng(0)
SCALE = RNG.lognormal(-4, 1, SIZE)
LOADINGS = RNG.standard_normal((SIZE, 3)) * SCALE[:, None]


def repaired(forecast):
    safe = ensure_positive_definite(forecast, SCALE**2)
    assert_close(safe.cholesky.T @ safe.cholesky, safe.matrix())
    return safe


def test_a_safe_forecast_passes_unchanged():
    forecast = Forecast(LOADINGS, np.eye(3), np.diag(0.1 * SCALE**2))
    safe = repaired(forecast)
    assert safe.repairs == ()
    np.testing.assert_array_equal(safe.matrix(), forecast.matrix())


@pytest.mark.parametrize("dense", [False, True])
def test_a_singular_forecast_has_its_correlation_eigenvalues_floored(dense):
    matrix = LOADINGS @ LOADINGS.T
    safe = repaired(Forecast(residual=matrix) if dense else Forecast(LOADINGS, np.eye(3)))
    units = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix / units)
    assert_close(safe.matrix() / units, (vectors * np.maximum(values, FLOOR)) @ vectors.T)
    assert "singular" in safe.repairs[0]


def test_only_the_indefinite_block_of_a_residual_changes():
    correlation = np.eye(SIZE)
    correlation[2, 7] = correlation[7, 2] = 3
    forecast = Forecast(0.1 * LOADINGS, np.eye(3), correlation * np.outer(SCALE, SCALE))
    changed = ~np.isclose(repaired(forecast).matrix(), forecast.matrix(), rtol=1e-12, atol=0)
    assert set(np.argwhere(changed).ravel()) == {2, 7}


def test_an_indefinite_factor_matrix_and_a_vanishing_variance_are_recorded():
    residual = np.diag(SCALE**2)
    safe = repaired(Forecast(LOADINGS, np.diag([1, 1, -1e-3]), residual))
    assert_close(safe.matrix(), LOADINGS[:, :2] @ LOADINGS[:, :2].T + residual)
    assert "factor matrix" in safe.repairs[0]

    residual[4, 4] = -1e-9
    safe = repaired(Forecast(residual=residual))
    assert safe.matrix()[4, 4] == pytest.approx(FLOOR * SCALE[4] ** 2)
    assert "variance" in safe.repairs[0]


def test_what_is_not_finite_is_refused():
    with pytest.raises(NumericalError, match="NaN"):
        repaired(Forecast(residual=np.full((SIZE, SIZE), np.nan)))


def damaged(form, damage):
    forecast = random_forecast(form, 40)
    loadings, factor_covariance, residual = *forecast.factor_parts, forecast.structured_residual
    extra = np.zeros(40)
    if damage == "indefinite factors":
        factor_covariance = factor_covariance - np.eye(4)
    elif damage == "no variance":
        loadings[3], extra[3] = 0, -residual.variances[3]
    elif damage == "indefinite residual":
        extra[:9] = -1.5 * residual.variances[:9]
    elif damage == "nearly singular":
        residual = residual.scaled(1e-4)
    elif damage == "no residual":
        return Forecast(loadings, factor_covariance)
    return Forecast(loadings, factor_covariance, residual.plus_diagonal(extra))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "damage", [None, "indefinite factors", "no variance", "indefinite residual", "nearly singular", "no residual"]
)
def test_factor_form_is_repaired_as_its_dense_twin_and_stays_in_factor_form(form, damage, monkeypatch):
    forecast, typical = damaged(form, damage), np.full(40, 1e-4)
    residual = None if forecast.residual is None else forecast.structured_residual.matrix()
    twin = ensure_positive_definite(Forecast(*forecast.factor_parts, residual), typical)
    monkeypatch.setattr(repair, "_DENSE_UP_TO", 0)
    found = ensure_positive_definite(forecast, typical)
    assert isinstance(found, FactorCovariance)
    assert found.repairs == twin.repairs
    assert bool(found.repairs) == bool(damage)
    assert_close(found.matrix(), twin.matrix())


def test_a_singular_residual_that_the_factors_cover_is_not_repaired():
    forecast = random_forecast("diagonal", 250)
    forecast.residual[0], forecast.loadings[0] = 0, [0, 0, 0, 0.01]
    forecast.loadings[1:, 3] = 0
    safe = ensure_positive_definite(forecast, np.full(250, 1e-4))
    assert safe.repairs == ()
    assert_close(safe.solve(np.ones(250)), np.linalg.solve(forecast.matrix(), np.ones(250)))


def test_a_block_that_is_not_finite_is_refused():
    residual = Blocks(np.ones(250), [[0, 1]], [[[1, np.nan], [np.nan, 1]]])
    with pytest.raises(NumericalError, match="NaN"):
        ensure_positive_definite(Forecast(residual=residual), np.ones(250))
