import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import svito_dist as sv
from svito_dist.covariance.forms import Covariance
from svito_dist.covariance.repair import as_covariance, ensure_positive_definite
from svito_dist.portfolio.frontier import solve_frontier
from svito_dist.portfolio.limits import Limits
from svito_dist.scoring.losses import Outcome
from tests.covariance.forms import FORMS, dense_twin, factor_form, random_forecast
from tests.models.market import assert_close

SIZE = 30


def written_out(forecast):
    residual = forecast.residual
    if isinstance(residual, sv.Blocks):
        matrix = np.diag(residual.diagonal)
        for index, block in zip(residual.members, residual.matrices, strict=True):
            matrix[np.ix_(index, index)] += block
    else:
        matrix = residual.toarray() if sparse.issparse(residual) else np.diag(residual)
    return forecast.loadings @ forecast.factor_covariance @ forecast.loadings.T + matrix


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("factors", [0, 4, 50])
@pytest.mark.parametrize("make", [factor_form, as_covariance, lambda forecast: as_covariance(dense_twin(forecast))])
def test_the_algebra_equals_that_of_the_matrix(form, factors, make):
    forecast, rng = random_forecast(form, SIZE, factors), np.random.default_rng(1)
    covariance, matrix = make(forecast), written_out(forecast)
    vectors, some = rng.standard_normal((SIZE, 3)), rng.permutation(SIZE)[:11]
    assert_close(forecast.matrix(), matrix)
    assert_close(covariance.matrix(), matrix)
    assert_close(covariance.variances, matrix.diagonal())
    assert_close(covariance.specific_variances, forecast.structured_residual.variances)
    assert covariance.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1], rel=1e-12)
    for given in (vectors, vectors[:, 0]):
        assert_close(covariance.times(given), matrix @ given)
        assert_close(covariance.solve(given), np.linalg.solve(matrix, given))
        assert_close(covariance.variance(given.T), (given * (matrix @ given)).sum(axis=0))
        assert_close(covariance.mahalanobis(given.T), (given * np.linalg.solve(matrix, given)).sum(axis=0))
    assert_close(covariance.rows(some), matrix[some])
    assert_close(covariance.rows(some, some[::-2]), matrix[np.ix_(some, some[::-2])])
    assert_close(covariance.subset(some).matrix(), matrix[np.ix_(some, some)])
    assert_close((5 * covariance).solve(vectors), np.linalg.solve(5 * matrix, vectors))
    solver = covariance.subset_solver()
    for index in (np.arange(20), np.arange(2, 21), some):
        assert_close(solver(index)(vectors[index]), np.linalg.solve(matrix[np.ix_(index, index)], vectors[index]))

    part = covariance.subset(some).scaled(2)
    exported = sv.Forecast(part.loadings, part.factor_covariance, part.residual)
    assert_close(exported.matrix(), 2 * matrix[np.ix_(some, some)])
    for copy in (Covariance.from_arrays(covariance.to_arrays()), pickle.loads(pickle.dumps(covariance))):
        assert type(copy) is type(covariance)
        assert type(copy.residual) is type(covariance.residual)
        np.testing.assert_array_equal(copy.solve(vectors), covariance.solve(vectors))


@pytest.mark.parametrize("form", ["diagonal", "sparse"])
def test_no_step_of_an_origin_forms_the_matrix(form):
    size = 3000
    forecast = random_forecast(form, size)
    root = 0.002 * np.random.default_rng(0).standard_normal((20, size))
    tracemalloc.start()
    covariance = ensure_positive_definite(forecast, np.full(size, 1e-4))
    Outcome(root, np.ones(20)).losses(covariance)
    solve_frontier(covariance, [1, 1.5], Limits(0.02))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 4


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ((), "needs loadings"),
        ((np.ones((5, 2)),), "together"),
        ((np.ones(5), np.eye(1)), r"must be \(assets, factors\)"),
        ((np.ones((2, 5)), np.eye(2)), r"must have shape \(5, 5\), and not \(2, 2\)"),
        ((np.ones((5, 2)), np.eye(2), np.ones(4)), "5 assets, and the residual has 4"),
        ((None, None, np.ones((5, 4))), r"shape \(5, 4\)"),
        ((None, None, 1.0), r"shape \(\)"),
        ((None, None, ["a"]), "array of numbers"),
        ((None, None, sv.Blocks(np.ones(3), [[0, 3]], [np.eye(2)])), "from 0 to 2"),
        ((None, None, sv.Blocks(np.ones(3), [[0, 1]], [np.eye(3)])), "2 members"),
        ((None, None, sv.Blocks(np.ones(3), [[0, 1], [1, 2]], [np.eye(2)] * 2)), "position 1 is in more than one"),
    ],
)
def test_shapes_that_do_not_fit_are_refused(parts, words):
    with pytest.raises(sv.DataError, match=words):
        sv.Forecast(*parts)
