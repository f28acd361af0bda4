import numpy as np
import pytest

from svito_dist.cube.importing.roots import is_indefinite, signed_root
from svito_dist.errors import DataError
from tests.cube.importing.market import market, understood

MATRICES, _ = market()


def changed(*entries):
    matrices = MATRICES.copy()
    for place, value in entries:
        matrices[2][place] = value
    return matrices


@pytest.mark.parametrize("bars", [5, 60])
def test_the_root_is_accurate_for_assets_of_very_unequal_variance(bars):
    scale = np.logspace(-5, 3, 20)
    matrix = market(1, 20, bars)[0][0] * np.outer(scale, scale)
    root, sign = signed_root(matrix, project=False)
    assert sign.tolist() == [1] * min(bars, 20)
    np.testing.assert_allclose(root.T @ root, matrix, rtol=1e-9)
    assert not is_indefinite(matrix.astype(np.float32).astype(float))


def test_an_indefinite_matrix_is_kept_or_projected():
    matrix = np.array([[1.0, 3, 0], [3, 4, 1], [0, 1, 9]])
    root, sign = signed_root(matrix, project=False)
    np.testing.assert_allclose(root.T @ np.diag(sign) @ root, matrix, atol=1e-14)

    values, vectors = np.linalg.eigh(matrix)
    root, sign = signed_root(matrix, project=True)
    np.testing.assert_allclose(root.T @ np.diag(sign) @ root, vectors @ np.diag(values.clip(0)) @ vectors.T, atol=1e-14)


def test_indefinite_days_are_counted():
    assert (
        "not positive semi-definite: 1, from 2000-01-05" in understood(changed(((0, 1), 1), ((1, 0), 1)))[2].notes[-1]
    )
    assert understood(changed(((1, 1), -1e-6)), projection=False)[0][2, 1, 1] == -1e-6


@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_a_blank_row_means_not_traded(blank):
    found, _, _ = understood(changed((1, blank), ((slice(None), 1), blank)))
    np.testing.assert_array_equal(found, changed((1, np.nan), ((slice(None), 1), np.nan)))


def test_a_blank_triangle_is_mirrored_and_rounding_is_averaged():
    np.testing.assert_array_equal(understood(changed((np.triu_indices(4, 1), np.nan)))[0], MATRICES)
    found, _, _ = understood(changed(((0, 1), MATRICES[2, 0, 1] * (1 + 2e-7))))
    assert found[2, 0, 1] == found[2, 1, 0] == pytest.approx(MATRICES[2, 0, 1] * (1 + 1e-7), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (changed(((0, 1), 1e-3)), "day 3: the matrix is not symmetric at A0001 with A0002"),
        (changed((np.triu_indices(4, 1), 0)), "not symmetric"),
        (changed(((1, 1), -999)), "variance of A0002 is negative"),
        (changed(((1, 1), np.nan)), "A0002 has covariances but no variance"),
        (changed(((1, 3), np.inf)), "A0002 with A0004 is infinite"),
        (np.tile(np.eye(4), (6, 1, 1)), "correlations"),
        (np.full((6, 4, 4), np.nan), "no day on which"),
    ],
)
def test_what_is_not_a_covariance_is_refused(matrices, message):
    with pytest.raises(DataError, match=message):
        understood(matrices)


def test_doubtful_units_are_pointed_out():
    assert "--units percent" in understood(1e4 * MATRICES)[2].notes[-1]
    assert "--units decimal" in understood(MATRICES, units="percent")[2].notes[-1]
    assert not any("units" in note for note in understood(1e4 * MATRICES, units="percent")[2].notes)
