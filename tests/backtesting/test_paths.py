"""Trading that knows what is held."""

import numpy as np
import pytest

import svito_dist as sv
from svito_dist.backtesting import paths
from svito_dist.backtesting.forecaster import Forecaster
from tests.backtesting.cubes import assert_same, churn, nights, run, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")

DAYS, GAPS = random_days(42, 8), nights(42, 8)
OPTIONS = {"models": "ewma:decay=0.7", "exposures": 1.6}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return write_cube(tmp_path_factory.mktemp("cube") / "cube.zarr", DAYS, gaps=GAPS)


def test_a_trade_rate_goes_its_share_of_the_way_from_the_drifted_weights(cube, tmp_path):
    targets = run(cube, tmp_path / "t", **OPTIONS | {"exposures": np.inf})["weights"].values[0, :, 0]
    results = run(cube, tmp_path / "o", trade_rate=0.2, **OPTIONS | {"exposures": np.inf})
    assert results["weights"].dims == ("model", "day", "exposure", "asset")
    held = targets[0]
    for row, (target, found) in enumerate(zip(targets, results["weights"].values[0, :, 0], strict=True)):
        weights = held + 0.2 * (target - held)
        np.testing.assert_allclose(found, weights, atol=1e-10)
        money = weights * np.exp(GAPS[30 + row] + DAYS[30 + row].open_to_close)
        held = money / money.sum()


def test_several_rules_share_their_forecasts_and_give_what_each_gives_alone(cube, tmp_path, monkeypatch):
    calls, predict = [], Forecaster.predict
    monkeypatch.setattr(Forecaster, "predict", lambda *given, **more: calls.append(given[2]) or predict(*given, **more))
    results = run(cube, tmp_path / "all", trade_rate="1,0.2", max_turnover=0.02, **OPTIONS)
    assert calls == list(range(30, 42))
    assert results["trading"].values.tolist() == ["rate 1", "rate 0.2", "budget 0.02"]
    for number, rule in enumerate([{}, {"trade_rate": 0.2}, {"max_turnover": 0.02}]):
        alone = run(cube, tmp_path / str(number), **OPTIONS, **rule)
        assert_same(alone, results.isel(trading=number)[list(alone.data_vars)])


def test_a_budget_holds_unless_an_asset_must_be_sold_and_the_limits_always_hold(tmp_path):
    cube = write_cube(tmp_path / "c", random_days(42, 8, traded=churn(42, 8)), list("ab") * 4)
    results = run(cube, tmp_path / "o", max_turnover=0.04, max_weight=0.3, sector_limit=0.6, **OPTIONS).squeeze()
    weights, forced, turnover = (results[name].values for name in ("weights", "limits_first", "turnover"))
    assert forced.any()
    np.testing.assert_array_equal(forced, turnover > 0.04 + 1e-8)
    assert turnover[~forced].max() == pytest.approx(0.04)
    assert not weights[results["universe"].values != 0].any()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    assert np.abs(weights).sum(axis=1).max() <= 1.6 + 1e-9
    assert np.abs(weights).max() <= 0.3 + 1e-9
    assert np.abs(weights[:, ::2].sum(axis=1)).max() <= 0.6 + 1e-9


@pytest.mark.parametrize("rebalance", [1, 3])
def test_a_path_goes_on_from_the_stored_days_and_past_a_failed_one(cube, tmp_path, rebalance):
    def fragile(history):
        return history.mean(decay=0.7) * (np.nan if history.n_days in (35, 36) else 1)

    options = {"models": [fragile], "trade_rate": 0.3, "rebalance": rebalance}
    run(cube, tmp_path / "o", end="2024-02-20", **options)
    extended = run(cube, tmp_path / "o", **options)
    assert (extended["status"] == "failed").sum() == 2
    assert_same(extended, run(cube, tmp_path / "fresh", **options))


def test_a_run_that_is_stopped_keeps_its_forecasts(cube, tmp_path, monkeypatch):
    options = OPTIONS | {"max_turnover": 0.02}
    expected = run(cube, tmp_path / "fresh", **options)
    with monkeypatch.context() as patch:
        patch.setattr(paths, "walk_forward", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(cube, tmp_path / "o", **options)
    with pytest.raises(sv.StoreError, match="unfinished"):
        sv.open_results(tmp_path / "o")
    monkeypatch.setattr(Forecaster, "predict", None)
    assert_same(run(cube, tmp_path / "o", **options), expected, 0)
    assert not list((tmp_path / "o").rglob("scratch"))


def test_what_a_stopped_run_saved_is_not_used_under_other_limits(cube, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(paths, "walk_forward", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(cube, tmp_path, trade_rate=0.5, **OPTIONS)
    weights = run(cube, tmp_path, overwrite=True, trade_rate=0.5, max_weight=0.2, **OPTIONS)["weights"]
    assert np.abs(weights).max() == pytest.approx(0.2)
