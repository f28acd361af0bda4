import numpy as np
import pytest

from svito_dist.history.day import Day


@pytest.mark.parametrize("assets", [3, 14, 15, 61, 200])
@pytest.mark.parametrize("listed_later", [1, 2, 9])
def test_the_dense_matrix_is_the_same_to_the_bit_in_a_wider_cube(assets, listed_later):
    root = np.random.default_rng(assets).standard_normal((30, assets))
    sign = np.where(np.arange(30) < 25, 1.0, -1.0)
    traded = np.arange(assets + listed_later) < assets
    narrow = Day(root, sign, traded[:assets], np.zeros(assets), 78).covariance()
    wide = Day(np.pad(root, [(0, 0), (0, listed_later)]), sign, traded, np.zeros(len(traded)), 78).covariance()

    np.testing.assert_allclose(narrow, root.T @ np.diag(sign) @ root, atol=1e-12)
    np.testing.assert_array_equal(wide[:assets, :assets], narrow)
    np.testing.assert_array_equal(np.isfinite(wide), np.outer(traded, traded))
