import numpy as np
import pytest

from svito_dist.backtesting import universe
from svito_dist.backtesting.universe import Standing, standings, steady_runs, widest_run
from tests.backtesting.cubes import assert_same, run, write_cube
from tests.models.market import random_days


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


def test_a_drifting_universe_is_cut_into_runs_of_its_own_size():
    eligible = (np.arange(6000) - 10 * np.arange(500)[:, None]) // 1000 == 0
    assert [day for days in steady_runs(eligible) for day in days] == list(range(500))
    assert widest_run(eligible) <= 1400
    assert steady_runs(eligible[:30]) == [range(30)]


def test_cutting_the_days_into_runs_changes_no_result(tmp_path, monkeypatch, in_process):
    traded = (np.arange(30) - np.arange(40)[:, None] // 2 + 5) // 15 == 0
    cube = write_cube(tmp_path / "cube", random_days(40, 30, traded=traded))
    settings = {"models": "sv-poet-lse,har-drd", "window": 12, "min_history": 3, "origins": 14, "factors": 1}
    whole = run(cube, tmp_path / "whole", **settings)
    monkeypatch.setattr(universe, "_FEW_ASSETS", 0)
    monkeypatch.setattr(universe, "_MOST_EARLY_DRIFT", 1.2)
    assert len(steady_runs(whole["universe"].values == 0)) > 3
    assert_same(run(cube, tmp_path / "cut", **settings), whole)


def test_a_stuck_asset_stays_for_five_days():
    stuck = np.zeros((20, 3), dtype=bool)
    stuck[8:16, 0] = stuck[10, 1] = True
    result = standings(~stuck, range(8, 19), None, 1, np.ones((11, 3), dtype=bool), stuck)
    assert np.argwhere(result).tolist() == [[day - 8, 0] for day in (14, 15, 16)]
