import numpy as np
import pytest

from svito_dist.covariance.linalg import leading_eigenpairs, spectral_norm

SIZE = 200
SPECTRA = {
    "factors": np.r_[900, 40, 30, np.linspace(2, 1, SIZE - 3)],
    "clustered": np.linspace(1, 2, SIZE),
    "repeated": np.r_[5, 5, 3, np.ones(SIZE - 3)],
    "low rank": np.r_[2, 1, np.zeros(SIZE - 2)],
    "indefinite": np.r_[-9, 3, 2, 1, np.linspace(-0.5, 0.5, SIZE - 4)],
    "zero": np.zeros(SIZE),
}


@pytest.mark.parametrize("scale", [1, 1e-20])
@pytest.mark.parametrize("name", SPECTRA)
def test_lanczos_finds_the_largest_eigenvalues(name, scale):
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((SIZE, SIZE)))[0]
    matrix = (rotation * SPECTRA[name]) @ rotation.T
    values, vectors = leading_eigenpairs(lambda columns: scale * matrix @ columns, SIZE, 3)
    np.testing.assert_allclose(values / scale, np.sort(SPECTRA[name])[::-1][:3], atol=1e-10)
    np.testing.assert_allclose(matrix @ vectors, vectors * values / scale, atol=1e-8)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(3), atol=1e-12)
    norm = spectral_norm(lambda columns: scale * matrix @ columns, SIZE)
    assert norm / scale == pytest.approx(np.abs(SPECTRA[name]).max(), rel=1e-8)


@pytest.mark.parametrize("guessed", [slice(0, 3), slice(1, 4), slice(50, 53)])
def test_a_wrong_guess_of_the_eigenvectors_does_not_hide_the_right_ones(guessed):
    basis = np.linalg.qr(np.random.default_rng(3).standard_normal((SIZE, SIZE)))[0]
    spectrum = np.r_[10.1, 10, 5, 4.9, np.linspace(1, 0, SIZE - 4)]
    matrix = basis * spectrum @ basis.T
    values, vectors = leading_eigenpairs(lambda columns: matrix @ columns, SIZE, 3, near=basis[:, guessed])
    np.testing.assert_allclose(values, spectrum[:3], rtol=1e-10)
    np.testing.assert_allclose(np.abs(vectors), np.abs(basis[:, :3]), atol=1e-7)
