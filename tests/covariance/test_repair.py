import numpy as np
import pytest

from svito_dist.covariance.forecast import Forecast
from svito_dist.covariance.repair import FLOOR, ensure_positive_definite
from svito_dist.errors import NumericalError
from tests.models.market import assert_close

SIZE = 20
RNG = np.random.default_rng(0)
SCALE = RNG.lognormal(-4, 1, SIZE)
LOADINGS = RNG.standard_normal((SIZE, 3)) * SCALE[:, None]


def gate(forecast):
    safe = ensure_positive_definite(forecast, SCALE**2)
    assert_close(safe.cholesky.T @ safe.cholesky, safe.matrix)
    return safe


def test_a_safe_forecast_passes_unchanged():
    forecast = Forecast(LOADINGS, np.eye(3), np.diag(0.1 * SCALE**2))
    safe = gate(forecast)
    assert safe.repairs == ()
    np.testing.assert_array_equal(safe.matrix, forecast.matrix())


@pytest.mark.parametrize("dense", [False, True])
def test_a_singular_forecast_has_its_correlation_eigenvalues_floored(dense):
    matrix = LOADINGS @ LOADINGS.T
    safe = gate(Forecast(residual=matrix) if dense else Forecast(LOADINGS, np.eye(3)))
    units = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    values, vectors = np.linalg.eigh(matrix / units)
    assert_close(safe.matrix / units, (vectors * np.maximum(values, FLOOR)) @ vectors.T)
    assert "singular" in safe.repairs[0]


def test_only_the_indefinite_block_of_a_residual_changes():
    correlation = np.eye(SIZE)
    correlation[2, 7] = correlation[7, 2] = 3
    forecast = Forecast(0.1 * LOADINGS, np.eye(3), correlation * np.outer(SCALE, SCALE))
    changed = ~np.isclose(gate(forecast).matrix, forecast.matrix(), rtol=1e-12, atol=0)
    assert set(np.argwhere(changed).ravel()) == {2, 7}


def test_an_indefinite_factor_matrix_and_a_vanishing_variance_are_recorded():
    residual = np.diag(SCALE**2)
    safe = gate(Forecast(LOADINGS, np.diag([1, 1, -1e-3]), residual))
    assert_close(safe.matrix, LOADINGS[:, :2] @ LOADINGS[:, :2].T + residual)
    assert "factor matrix" in safe.repairs[0]

    residual[4, 4] = -1e-9
    safe = gate(Forecast(residual=residual))
    assert safe.matrix[4, 4] == pytest.approx(FLOOR * SCALE[4] ** 2)
    assert "variance" in safe.repairs[0]


def test_what_is_not_finite_is_refused():
    with pytest.raises(NumericalError, match="NaN"):
        gate(Forecast(residual=np.full((SIZE, SIZE), np.nan)))
