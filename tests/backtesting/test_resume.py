"""Running a backtest again, into the same output."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import svito_dist as sv
from svito_dist.backtesting.forecaster import Forecaster
from svito_dist.config.backtest import BacktestSettings
from svito_dist.models.registry import MODELS
from svito_dist.results.writer import ResultsWriter
from tests.backtesting.cubes import assert_same, run, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")

OPTIONS = {"models": "sv-poet,blend", "window": 12, "origins": 14, "cost": 0.001}


def written(out):
    """When each day's weights were written."""
    chunks = (path for path in (out / "results.zarr" / "weights" / "c" / "0").rglob("*") if path.is_file())
    stamps = {int(path.relative_to(out).parts[4]): path.stat().st_mtime_ns for path in chunks}
    assert stamps
    return stamps


def rewritten(out, before):
    return sorted(row for row, stamp in written(out).items() if before.get(row) != stamp)


@pytest.mark.parametrize("rebalance", [1, 4])
def test_new_days_and_a_new_listing_only_extend_the_results(tmp_path, rebalance):
    traded = np.ones((36, 7), dtype=bool)
    traded[:21, -1] = False
    days = random_days(36, 7, traded=traded)
    early = [
        replace(day, root=day.root[:, :6], traded=day.traded[:6], open_to_close=day.open_to_close[:6])
        for day in days[:21]
    ]
    cube, out = write_cube(tmp_path / "c", early), tmp_path / "o"
    run(cube, out, rebalance=rebalance, **OPTIONS)
    before = written(out)
    run(cube, out, rebalance=rebalance, **OPTIONS)
    assert rewritten(out, before) == []

    extended = run(write_cube(cube, days), out, rebalance=rebalance, **OPTIONS)
    assert rewritten(out, before) == list(range(7, 22))
    assert_same(extended, run(cube, tmp_path / "fresh", rebalance=rebalance, **OPTIONS))
    assert extended["weights"].sel(asset="A06").any()


def test_a_corrected_day_redoes_only_the_days_whose_window_holds_it(tmp_path, caplog):
    days = random_days(36, 6)
    cube, out = write_cube(tmp_path / "c", days), tmp_path / "o"
    run(cube, out, **OPTIONS)
    before = written(out)
    days[17] = replace(days[17], root=2 * days[17].root)
    corrected = run(write_cube(cube, days), out, **OPTIONS)
    assert rewritten(out, before) == [day - 14 for day in range(17, 30)]
    assert "Recomputing 13 days (from 2024-01-24 to 2024-02-09) whose input has changed" in caplog.text
    assert_same(corrected, run(cube, tmp_path / "fresh", **OPTIONS))


def test_a_damaged_day_is_computed_again(tmp_path):
    cube, out = write_cube(tmp_path / "c", random_days(20, 6)), tmp_path / "o"
    whole, before = run(cube, out, **OPTIONS), written(out)
    next(path for path in (out / "results.zarr/weights/c/0/2").rglob("*") if path.is_file()).write_bytes(b"torn")
    assert_same(run(cube, out, **OPTIONS), whole)
    assert rewritten(out, before) == [2]


def test_other_settings_or_another_cube_are_refused_unless_overwritten(tmp_path):
    cube, out = write_cube(tmp_path / "c", random_days(20, 6)), tmp_path / "o"
    first = run(cube, out, **OPTIONS)
    with pytest.raises(sv.StoreError, match="factors was 3 and is now 2"):
        run(cube, out, factors=2, **OPTIONS)
    with pytest.raises(sv.StoreError, match="cube was"):
        run(write_cube(tmp_path / "other", random_days(20, 6, seed=1)), out, **OPTIONS)
    assert_same(sv.open_results(out), first, 0)
    assert (run(cube, out, factors=2, overwrite=True, **OPTIONS)["factors"] == 2).all()


@pytest.fixture
def forecasts(monkeypatch):
    """The (model, day) of each forecast that is made."""
    calls, predict = [], Forecaster.predict

    def counted(self, spec, day, **options):
        calls.append((spec.label, day))
        return predict(self, spec, day, **options)

    monkeypatch.setattr(Forecaster, "predict", counted)
    return calls


def made(models, days):
    return [(model, day) for day in days for model in models.split()]


SMALL = {"models": "mean", "origins": 14, "min_history": 8}


@pytest.mark.parametrize(
    ("first", "change", "new", "message"),
    [
        ({}, {"models": "ewma,mean"}, made("ewma", range(14, 20)), "Adding ewma to 6 stored days"),
        ({"trade_rate": 0.5}, {"models": "mean,ewma"}, made("ewma", range(14, 20)), "Adding ewma"),
        ({"rebalance": 2}, {"exposures": "1,1.3,1.6"}, made("mean", range(14, 20)), "Adding exposure 1.3"),
        ({}, {"origins": "12,14"}, made("mean", [12, 13]), "Computing 2 of 8 days"),
        ({"rebalance": 2}, {"origins": "12,14"}, made("mean", [12, 13]), "Computing 2 of 8 days"),
        ({}, {"origins": "14,17", "cost": 0.002}, [], "up to date"),
        ({"end": "2024-01-24"}, {"end": None}, made("mean", [18, 19]), "Computing 2 of 6 days"),
        ({"end": "2024-01-25", "horizon": 2, "rebalance": 1}, {"end": None}, made("mean", [18, 19]), "whose horizon"),
        ({"rebalance": 2}, {"origins": "13,14"}, made("mean", range(13, 20)), "days of rebalancing"),
        ({}, {"models": "mean,ewma:window=3"}, None, "whose universe has changed"),
        ({}, {"trade_rate": "1,0.5"}, made("mean", range(14, 20)), "another trade rate"),
    ],
    ids=str,
)
def test_an_addition_computes_only_what_is_new_or_says_why(tmp_path, caplog, forecasts, first, change, new, message):
    caplog.set_level("INFO")
    traded = np.ones((20, 5), dtype=bool)
    traded[:9, -1] = False
    cube = write_cube(tmp_path / "c", random_days(20, 5, traded=traded))
    run(cube, tmp_path / "o", **SMALL | first)
    forecasts.clear()
    extended = run(cube, tmp_path / "o", **SMALL | first | change)
    assert new is None or forecasts == new
    assert message in caplog.text
    fresh = run(cube, tmp_path / "fresh", **SMALL | first | change)
    assert_same(extended, fresh)
    assert extended.attrs["settings"] == fresh.attrs["settings"]


@pytest.mark.parametrize(
    "change", [{"models": "ewma"}, {"exposures": 1}, {"origins": 16}, {"end": "2024-01-24"}], ids=str
)
def test_a_change_that_would_lose_results_is_refused(tmp_path, change):
    cube = write_cube(tmp_path / "c", random_days(20, 5))
    first = run(cube, tmp_path / "o", **SMALL)
    with pytest.raises(sv.StoreError, match="would be lost"):
        run(cube, tmp_path / "o", **SMALL | change)
    assert_same(sv.open_results(tmp_path / "o"), first, 0)
    assert_same(
        run(cube, tmp_path / "o", overwrite=True, **SMALL | change), run(cube, tmp_path / "f", **SMALL | change)
    )


def test_a_default_origin_that_moves_drops_no_day_in_silence(tmp_path, caplog):
    cube, options = write_cube(tmp_path / "c", random_days(12, 3)), SMALL | {"origins": None}
    run(cube, tmp_path / "o", **options, end="2024-01-12")
    assert run(cube, tmp_path / "o", **options).sizes["day"] == 6
    assert "1 stored days from 2024-01-08 are no longer forecast" in caplog.text
    with pytest.raises(sv.StoreError, match=r"--origins 6 starts where.*3 stored days from 2024-01-09 would be lost"):
        run(cube, tmp_path / "o", **options | {"models": "mean,sv-poet"})


@pytest.mark.parametrize("step", ["set_aside", "prepare", "write_day", "finish"])
def test_an_addition_that_is_stopped_loses_nothing(tmp_path, monkeypatch, forecasts, step):
    cube, more = write_cube(tmp_path / "c", random_days(20, 5)), SMALL | {"models": "ewma,mean", "origins": "13,14"}
    run(cube, tmp_path / "o", **SMALL)
    forecasts.clear()
    with monkeypatch.context() as patch:
        patch.setattr(ResultsWriter, step, lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(cube, tmp_path / "o", **more)
    resumed = run(cube, tmp_path / "o", **more)
    assert {day for model, day in forecasts if model == "mean"} == {13}
    assert_same(resumed, run(cube, tmp_path / "fresh", **more))


def test_a_new_setting_a_new_name_and_a_new_version_compute_nothing(tmp_path, monkeypatch, forecasts, caplog):
    class Renamed(MODELS["mean"]):
        novelty: int = 7

    class NextSettings(BacktestSettings):
        novelty: float = 0.5

    cube, options = write_cube(tmp_path / "c", random_days(20, 5)), SMALL | {"models": "mean,ewma"}
    first = run(cube, tmp_path / "o", **options)
    forecasts.clear()
    monkeypatch.setitem(MODELS, "mean", Renamed)
    for name, module in list(sys.modules.items()):
        if name.startswith(("svito_dist", "tests.backtesting.cubes")):
            for key, value in (("__version__", "9.9"), ("BacktestSettings", NextSettings)):
                if key in vars(module):
                    monkeypatch.setattr(module, key, value)
    assert_same(run(cube, tmp_path / "o", **options | {"origins": "14,15"}), first, 0)
    assert sv.open_results(tmp_path / "o").attrs["version"] == "9.9"
    assert forecasts == []

    monkeypatch.setattr(Renamed, "revision", 1)
    assert_same(run(cube, tmp_path / "o", **options), first)
    assert forecasts == made("mean", range(14, 20))
    assert "the results of mean have changed" in caplog.text
