"""What must never move a result: later data, the cut into tasks, and the unit of returns."""

from dataclasses import replace

import numpy as np
import pytest

from svito_dist.engine.executor import InProcessExecutor
from svito_dist.models.registry import MODELS
from svito_dist.pipelines.backtest import sizing
from tests.backtesting.cubes import assert_same, churn, nights, run, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")

DAYS = random_days(42, 14, traded=churn(42, 14))
SECTORS = ["a", "b"] * 7
EVERY_MODEL = [*MODELS, "sv-poet:factors=auto:lags=auto", "blend:window=25"]


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return write_cube(tmp_path_factory.mktemp("cube") / "cube.zarr", DAYS, SECTORS)


@pytest.fixture(scope="module")
def baseline(cube, in_process, tmp_path_factory):
    results = run(cube, tmp_path_factory.mktemp("baseline"), models=EVERY_MODEL)
    assert np.isfinite(results["weights"]).all()
    return results


@pytest.mark.parametrize("changed", [30, 36])
def test_changing_everything_from_a_day_on_changes_no_weight_through_that_day(baseline, tmp_path, changed):
    traded = np.random.default_rng(5).random((42, 14)) > 0.2
    other = [replace(day, root=5 * day.root) for day in random_days(42, 14, seed=9, traded=traded)]
    results = run(
        write_cube(tmp_path / "c", DAYS[:changed] + other[changed:], SECTORS), tmp_path / "o", models=EVERY_MODEL
    )
    through = slice(0, changed - 30 + 1)
    for name in ("weights", "predicted_risk", "factors", "lags", "universe"):
        np.testing.assert_allclose(results[name].isel(day=through), baseline[name].isel(day=through), atol=1e-9)
    moved = np.abs(results["weights"] - baseline["weights"]).isel(day=through.stop).max(["exposure", "asset"])
    assert (moved > 1e-3).all()


HELD = {"period": "close-to-close", "horizon": 2, "trade_rate": "1,0.3", "max_turnover": 0.05, "exposures": 1.6}
PREDICTED = ("weights", "raw_predicted_risk", "predicted_risk", "value_at_risk", "expected_shortfall", "turnover")


@pytest.fixture(scope="module")
def held(in_process, tmp_path_factory):
    """Every model from close to close, over a horizon and along three paths."""
    folder = tmp_path_factory.mktemp("held")
    cube = write_cube(folder / "c", DAYS, SECTORS, nights(42, 14))
    results = run(cube, folder / "o", models=EVERY_MODEL, origins=33, **HELD)
    assert all(np.isfinite(results[name]).all() for name in PREDICTED)
    assert not np.allclose(results["predicted_risk"], results["raw_predicted_risk"])
    return cube, results


def test_later_days_and_nights_change_no_path_and_no_calibrated_risk(held, tmp_path):
    changed, gaps = 39, nights(42, 14)
    gaps[changed:] = 5 * nights(42, 14, seed=2)[changed:]
    other = [replace(day, root=5 * day.root) for day in random_days(42, 14, seed=9, traded=churn(42, 14)[::-1])]
    cube = write_cube(tmp_path / "c", DAYS[:changed] + other[changed:], SECTORS, gaps)
    results, through = run(cube, tmp_path / "o", models=EVERY_MODEL, origins=33, **HELD), changed - 33
    for name in (*PREDICTED, "limits_first"):
        found, expected = (each[name].isel(day=slice(through + 1)).astype(float) for each in (results, held[1]))
        np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=name)
    assert (np.abs(results["predicted_risk"] - held[1]["predicted_risk"]).isel(day=through + 2) > 1e-6).all()


def test_paths_and_calibration_do_not_depend_on_tasks_or_waves(held, tmp_path, monkeypatch):
    monkeypatch.setattr(InProcessExecutor, "slots", 3)
    monkeypatch.setattr(sizing, "_SHORTEST_RUN", 1)
    monkeypatch.setattr(sizing, "wave_days", lambda *_: 4)
    monkeypatch.setattr(sizing, "PATH_DAYS", 2)
    assert_same(run(held[0], tmp_path, models=EVERY_MODEL, origins=33, **HELD), held[1], 1e-6)


@pytest.mark.parametrize(("slots", "cached"), [(1, 1), (12, 3)])
def test_tasks_and_cache_do_not_matter(cube, baseline, tmp_path, monkeypatch, slots, cached):
    monkeypatch.setattr(InProcessExecutor, "slots", slots)
    monkeypatch.setattr(sizing, "_SHORTEST_RUN", 1)
    monkeypatch.setattr(sizing, "cached_days", lambda *_: cached)
    assert_same(run(cube, tmp_path, models=EVERY_MODEL), baseline, 1e-6)


def test_returns_in_percent_give_the_same_weights(baseline, tmp_path):
    days = [replace(day, root=100 * day.root, open_to_close=100 * day.open_to_close) for day in DAYS]
    results = run(write_cube(tmp_path / "c", days, SECTORS), tmp_path / "o", models=EVERY_MODEL)
    np.testing.assert_allclose(results["weights"], baseline["weights"], atol=1e-6)
    np.testing.assert_allclose(results["risk"], 100 * baseline["risk"], rtol=1e-6)
    np.testing.assert_array_equal(results["status"], baseline["status"])


@pytest.mark.parametrize("slots", [1, 2, 7, 100])
@pytest.mark.parametrize("blocks", [range(1), range(2268), [*range(5), 9, *range(40, 300)]])
def test_every_block_goes_to_exactly_one_task(blocks, slots):
    runs = sizing.split(list(blocks), 1, slots)
    assert [block for run in runs for block in run] == list(blocks)
    assert len(runs) >= min(slots, len(blocks) // 4)
    assert max(map(len, runs)) <= 128
