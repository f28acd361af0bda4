import numpy as np
import pytest

from svito_dist.scoring.comparison import Separation, compare
from tests.scoring.test_significance import autocorrelated


def with_means(means, n_days):
    losses = np.random.default_rng(0).normal(size=(len(means), n_days))
    return losses - losses.mean(axis=1, keepdims=True) + np.array(means)[:, None]


def test_standings_are_ranked_and_judged():
    ranks = compare(["poor", "good", "close"], with_means([3.0, 1.0, 1.01], 100))
    assert [(s.model, s.separation) for s in ranks] == [
        ("good", Separation.BEST),
        ("close", Separation.TIED),
        ("poor", Separation.WORSE),
    ]
    assert [s.gap for s in ranks] == pytest.approx([0.0, 0.01, 2.0])


def test_a_model_with_one_disastrous_day_does_not_pass_for_an_equal():
    losses = with_means([1.0, 2.0, 1.0], 100)
    losses[2, 40] += 500.0
    *_, last = compare(["good", "poor", "wild"], losses)
    assert last.adjusted_p > 0.05
    assert (last.model, last.separation) == ("wild", Separation.ERRATIC)


@pytest.mark.parametrize("n_days", [1, 5])
def test_a_handful_of_days_is_ranked_but_not_tested(n_days):
    ranks = compare(["poor", "good"], with_means([30.0, 1.0], n_days))
    assert [(s.model, s.separation) for s in ranks] == [("good", Separation.BEST), ("poor", Separation.UNTESTED)]


def test_one_model_or_none():
    assert [s.separation for s in compare(["only"], with_means([1.0], 50))] == [Separation.BEST]
    assert compare([], np.empty((0, 0))) == []


def test_among_equal_models_one_is_seldom_called_worse():
    # Picking the leader after the fact makes uncorrected tests cry wolf in three studies of ten.
    studies = autocorrelated(np.random.default_rng(1), (150, 5, 81), 0.3)
    alarms = [any(s.separation == Separation.WORSE for s in compare("abcde", losses)) for losses in studies]
    assert np.mean(alarms) < 0.08
