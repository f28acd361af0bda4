import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from svito_dist.scoring.significance import MIN_DAYS, confidence_set, diebold_mariano, holm


def autocorrelated(generator, shape, persistence):
    """Heavy-tailed AR(1) series along the last axis, past their warm-up."""
    shocks = generator.standard_t(5, (*shape[:-1], shape[-1] + 50))
    return signal.lfilter([1.0], [1.0, -persistence], shocks)[..., 50:]


@pytest.mark.parametrize("n_days", [30, 81, 500])
@pytest.mark.parametrize("persistence", [0.0, 0.5])
def test_diebold_mariano_rejects_at_its_level_under_equal_accuracy(n_days, persistence):
    pairs = autocorrelated(np.random.default_rng(n_days), (2000, 2, n_days), persistence)
    rate = np.mean([diebold_mariano(*pair).p_value < 0.05 for pair in pairs])
    assert 0.035 < rate < 0.07


def test_diebold_mariano_finds_a_real_gap_and_gives_its_sign():
    pairs = autocorrelated(np.random.default_rng(1), (200, 2, 250), 0.3)
    outcomes = np.array([diebold_mariano(first + 0.7, second) for first, second in pairs])
    assert (outcomes[:, 0] > 0).all()
    assert np.mean(outcomes[:, 1] < 0.05) > 0.9


def test_diebold_mariano_equals_its_formula():
    first, second = np.random.default_rng(2).normal(size=(2, 125))
    difference, days = first - second, np.arange(125) + 0.5
    components = [np.sqrt(2 / 125) * difference @ np.cos(np.pi * j * days / 125) for j in range(1, 11)]
    statistic = np.sqrt(125) * difference.mean() / np.sqrt(np.mean(np.square(components)))
    assert_allclose(diebold_mariano(first, second), [statistic, 2 * stats.t.sf(abs(statistic), 10)])
    assert_allclose(diebold_mariano(1e-8 * first, 1e-8 * second), diebold_mariano(first, second))


def test_diebold_mariano_without_noise_or_without_days():
    losses = np.random.default_rng(3).normal(-7, 1, 50)
    assert diebold_mariano(losses, losses * (1 + 1e-14)) == (0.0, 1.0)
    assert diebold_mariano(losses, losses + 0.1) == (-np.inf, 0.0)
    assert np.isnan(diebold_mariano(losses[: MIN_DAYS - 1], losses[1:MIN_DAYS])).all()


def test_holm_on_a_worked_case():
    assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])


def test_the_confidence_set_keeps_equals_and_drops_the_worse():
    losses = np.random.default_rng(4).normal(size=(4, 200))
    losses += np.array([[1.0], [0.02], [0.0], [0.8]]) - losses.mean(axis=1, keepdims=True)
    p_values = confidence_set(losses)
    assert p_values[2] == 1.0
    assert p_values[1] > 0.5
    assert (p_values[[0, 3]] < 0.01).all()
    assert (confidence_set(losses) == p_values).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_series_without_a_spread_between_them_are_merged():
    first, second = np.random.default_rng(5).normal(size=(2, 60))
    apart = confidence_set(np.array([first, second]))
    merged = confidence_set(np.array([first + 0.01, first, second, first * (1 + 1e-13), second]))
    assert merged.tolist() == [0.0, apart[0], apart[1], apart[0], apart[1]]
    assert confidence_set(np.array([first, first])).tolist() == [1.0, 1.0]
    assert confidence_set(np.zeros((2, 60))).tolist() == [1.0, 1.0]


def overlapping_squares(generator, shape, horizon):
    """Squared returns over the `horizon` days from each day."""
    totals = generator.normal(size=(*shape[:-1], shape[-1] + horizon)).cumsum(axis=-1)
    return (totals[..., horizon:] - totals[..., :-horizon]) ** 2


def test_diebold_mariano_keeps_its_level_and_its_power_on_persistent_losses():
    pairs = autocorrelated(np.random.default_rng(6), (3000, 2, 250), 0.8)
    assert 0.035 < np.mean([diebold_mariano(*pair).p_value < 0.05 for pair in pairs]) <= 0.08
    assert np.mean([diebold_mariano(first + 2, second).p_value < 0.05 for first, second in pairs[:300]]) > 0.8


@pytest.mark.parametrize("horizon", [1, 5, 21])
def test_diebold_mariano_keeps_its_level_when_periods_overlap(horizon):
    pairs = overlapping_squares(np.random.default_rng(7), (1500, 2, 250), horizon)
    assert 0.025 < np.mean([diebold_mariano(*pair, horizon).p_value < 0.05 for pair in pairs]) < 0.07


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_confidence_set_keeps_its_level_on_persistent_or_overlapping_losses(horizon):
    generator, shape = np.random.default_rng(8), (250, 4, 250)
    studies = autocorrelated(generator, shape, 0.8) if horizon == 1 else overlapping_squares(generator, shape, horizon)
    assert 0.02 < np.mean([confidence_set(losses, horizon).min() < 0.05 for losses in studies]) <= 0.08


def test_the_confidence_set_of_two_models_is_their_diebold_mariano_test():
    losses = np.random.default_rng(9).normal(size=(2, 120)) + np.array([[0.2], [0.0]])
    assert confidence_set(losses).min() == pytest.approx(diebold_mariano(*losses).p_value, abs=0.03)


def test_three_months_are_too_few_to_test_a_monthly_horizon():
    losses = np.random.default_rng(10).normal(size=(2, 60))
    assert np.isnan([diebold_mariano(*losses, 21).p_value, *confidence_set(losses, 21)]).all()
