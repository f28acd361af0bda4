import numpy as np
import pytest

from svito_dist.errors import DataError, SettingsError
from svito_dist.realized.daily import ESTIMATORS, daily_root, estimator_used, max_rank, weight_matrix
from svito_dist.realized.estimators import kernel_bandwidth
from tests.realized import literal

TWINS = {
    "rc": literal.rc,
    "prvm": lambda returns: literal.rescaled(literal.prvm_sum, returns),
    "msrvm": lambda returns: literal.rescaled(literal.msrvm_sum, returns),
    "krvm": lambda returns: literal.krvm(returns, kernel_bandwidth(returns, 60.0)),
}


def draw(bars, assets, seed=0):
    rng = np.random.default_rng(seed)
    return 1e-3 * (rng.standard_normal((bars, assets)) + rng.standard_normal((bars, 1)))


def assert_close_at_each_scale(found, expected, returns, tolerance=1e-10):
    scale = np.linalg.norm(returns, axis=0)
    assert (np.abs(found - expected) <= tolerance * np.outer(scale, scale)).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("project", [True, False])
@pytest.mark.parametrize("shape", [(9, 1), (9, 30), (40, 40), (70, 5), (70, 50), (50, 120)])
@pytest.mark.parametrize("flaw", ["none", "zero rows", "repeated rows", "zero and repeated columns"])
def test_root_gives_the_formula(estimator, project, shape, flaw):
    returns = draw(*shape)
    if flaw == "zero rows":
        returns[::3] = 0
    elif flaw == "repeated rows":
        returns[1:5] = returns[0]
    elif flaw == "zero and repeated columns":
        returns[:, 1::4] = 0
        returns[:, 2::4] = returns[:, :1]
    expected = TWINS[estimator](returns)
    day = daily_root(returns, estimator, project=project)
    assert_close_at_each_scale(day.dense(), literal.project(expected) if project else expected, returns + 1e-3)
    assert not day.root[:, ~returns.any(axis=0)].any()
    assert len(day.root) <= max_rank(estimator, *shape, project=project)
    assert set(day.sign) <= ({1} if project else {1, -1})


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("shape", [(64, 20), (25, 40)])
def test_unprojected_root_is_accurate_for_the_quietest_asset(estimator, shape):
    returns = draw(*shape) * np.random.default_rng(1).permutation(np.logspace(-6, 3, shape[1]))
    found = daily_root(returns, estimator, project=False).dense()
    assert_close_at_each_scale(found, TWINS[estimator](returns), returns)


@pytest.mark.parametrize("shape", [(36, 14), (16, 20)])
@pytest.mark.parametrize("spread", [1e-7, 1e3, 1e7])
def test_projection_is_accurate_beside_assets_of_another_scale(shape, spread):
    mpmath = pytest.importorskip("mpmath")
    returns = draw(*shape)
    returns[:, [3, 8]] *= spread
    with mpmath.workdps(60):
        exact = mpmath.matrix(returns)
        values, vectors = mpmath.eigsy(exact.T * mpmath.matrix(weight_matrix(returns, "prvm").dense()) * exact)
        expected = vectors * mpmath.diag([max(value, 0) for value in values]) * vectors.T
    found = daily_root(returns, "prvm").dense()
    assert_close_at_each_scale(found, np.array(expected.tolist(), dtype=float), returns, tolerance=1e-8)


def test_paper_scale_divides_by_a_twelfth_of_the_window():
    returns = draw(390, 3)
    found = daily_root(returns, "prvm", project=False, paper_scale=True).dense()
    np.testing.assert_allclose(found, literal.prvm_sum(returns) * 12 / 19)
    np.testing.assert_allclose(found / daily_root(returns, "prvm", project=False).dense(), 0.9362, atol=1e-4)


def test_projected_prvm_of_390_bars_has_97_components():
    assert max_rank("prvm", 390, 2000) == len(daily_root(draw(390, 500), "prvm").root) == 97


def test_prvm_and_msrvm_are_unbiased_under_noise_and_rc_is_not():
    rng = np.random.default_rng(2)
    bars, days = 390, 2000
    noise = rng.standard_normal((bars + 1, days)) / np.sqrt(bars)
    returns = rng.standard_normal((bars, days)) / np.sqrt(bars) + np.diff(noise, axis=0)
    # Each column is one day of one asset with variance 1, so the diagonal holds independent estimates.
    means = {
        name: np.trace(weight_matrix(returns, name).quadratic_form(returns)) / days for name in ("rc", "prvm", "msrvm")
    }
    assert means == pytest.approx({"rc": 3, "prvm": 1, "msrvm": 1}, abs=0.025)


def test_kernel_bandwidth_of_noiseless_returns():
    # Without noise RV and the sparse variance agree, so noise / variance = 1 / (2 bars).
    returns = np.random.default_rng(3).standard_normal((23400, 20))
    assert kernel_bandwidth(returns, 1.0) == pytest.approx(3.51 * 46800**-0.4 * 23400**0.6, rel=0.1)


@pytest.mark.parametrize("estimator", ["prvm", "krvm"])
def test_a_day_of_one_second_bars(estimator):
    returns = draw(23400, 4)
    found = daily_root(returns, estimator, seconds_per_bar=1.0).dense()
    np.testing.assert_allclose(found, literal.rc(returns), rtol=0.4)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("bars", range(10))
def test_very_short_days(estimator, bars):
    returns = draw(bars, 3)
    found = daily_root(returns, estimator).dense()
    assert np.isfinite(found).all()
    if estimator_used(estimator, bars) == "rc":
        np.testing.assert_allclose(found, returns.T @ returns)
    elif bars:
        assert np.trace(weight_matrix(returns, estimator).dense()) == pytest.approx(bars)


def test_bad_input_is_refused():
    with pytest.raises(SettingsError, match="Did you mean 'prvm'"):
        daily_root(draw(20, 2), "prv")
    with pytest.raises(DataError, match="NaN"):
        daily_root(np.full((20, 2), np.nan), "rc")


@pytest.mark.parametrize("estimator", ["prvm", "msrvm"])
@pytest.mark.parametrize("market", [0, 30, None])
def test_the_projection_of_a_long_day_is_that_of_the_dense_matrix(estimator, market):
    """A strong market crowds the other eigenvalues together. Without one, the bars are orthogonal and they repeat."""
    random = np.random.default_rng(0)
    noise = random.standard_normal((120, 160)) * np.geomspace(0.1, 10, 160)
    returns = np.eye(120, 160) if market is None else noise + market * random.standard_normal((120, 1))
    values, vectors = np.linalg.eigh(daily_root(returns, estimator, project=False).dense())
    expected = (vectors * np.maximum(values, 0)) @ vectors.T
    np.testing.assert_allclose(daily_root(returns, estimator).dense(), expected, atol=1e-12 * expected.max())
