import numpy as np
import pytest

from svito_dist.backtesting.universe import Standing, standings


@pytest.mark.parametrize("window", [None, 3, 12])
def test_running_counts_equal_the_rule_applied_day_by_day(window):
    rng = np.random.default_rng(0)
    traded = rng.random((40, 9)) < np.linspace(0.1, 0.95, 9)
    traded[20] = False
    members = rng.random((35, 9)) > 0.1
    found = standings(traded, range(6, 41), window, 8, members) == Standing.ELIGIBLE
    for row, day in enumerate(range(6, 41)):
        past = (traded[:day] & members[row])[-(window or day) :]
        recent = past[past.any(axis=1)][-5:]
        trading = recent[recent.sum(axis=1) >= np.median(recent.sum(axis=1)) / 2][-1]
        counts = past.sum(axis=0)
        np.testing.assert_array_equal(found[row], trading & (counts >= min(8, counts[trading].max())))


def test_each_reason_for_leaving_out():
    traded = np.array([[1, 0, 1, 1, 0], [1, 0, 1, 1, 0], [1, 1, 0, 1, 0]], dtype=bool)
    members = np.array([[1, 1, 1, 0, 1]], dtype=bool)
    assert standings(traded, range(3, 4), None, 2, members).tolist() == [[0, 1, 2, 3, 1]]


def test_a_partial_day_does_not_shrink_the_universe_but_a_lasting_fall_does():
    traded = np.ones((14, 6), dtype=bool)
    traded[6, 1:] = traded[10:, 2:] = False
    found = standings(traded, range(6, 15), None, 2, np.ones((9, 6), dtype=bool)) == Standing.ELIGIBLE
    assert found.sum(axis=1).tolist() == [6] * 7 + [2] * 2
