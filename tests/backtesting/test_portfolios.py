"""Portfolios as they are run."""

import numpy as np
import pytest

import svito_dist as sv
from tests.backtesting.cubes import DATES, run, write_cube
from tests.models.market import dense, random_days

pytestmark = pytest.mark.usefixtures("in_process")


def test_rebalancing_drift_turnover_and_costs_match_a_ledger_in_money(tmp_path):
    days = random_days(40, 6)
    gaps = np.random.default_rng(1).normal(0, 0.004, (40, 6))
    gaps[33, 2] = np.log(0.5)  # A split, which must count as no return.
    cube = write_cube(tmp_path / "c", days, gaps=gaps)
    results = run(cube, tmp_path / "o", models="mean", exposures=1.6, rebalance=4, cost=0.002).squeeze()
    assert [(split["day"], split["asset"]) for split in results.attrs["suspected_splits"]] == [(str(DATES[33]), "A02")]

    gaps[33, 2] = 0
    money = None
    for row, day in enumerate(range(30, 40)):
        forecast = np.mean([dense(past) for past in days[:day]], axis=0)
        before = None if money is None else money / money.sum()
        weights = sv.min_variance(forecast, [1.6])[0] if row % 4 == 0 else before
        turnover = 0 if before is None else np.abs(weights - before).sum()
        money = weights * np.exp(gaps[day] + days[day].open_to_close)
        found = results.isel(day=row)
        np.testing.assert_allclose(found["weights"], weights, atol=1e-9)
        assert found["turnover"] == pytest.approx(turnover, abs=1e-9)
        assert found["portfolio_return"] == pytest.approx(money.sum() - 1 - 0.002 * turnover, abs=1e-10)
        assert found["risk"] == pytest.approx(np.sqrt(252 * weights @ dense(days[day]) @ weights))
        assert found["predicted_risk"] == pytest.approx(np.sqrt(252 * weights @ forecast @ weights))
    assert results["equal_weight_risk"][0] == pytest.approx(np.sqrt(252 * dense(days[30]).mean()))


def test_caps_and_sector_limits_bind_and_hold(tmp_path):
    cube = write_cube(tmp_path / "c", random_days(34, 12), ["a", "b", "c"] * 4)
    weights = run(cube, tmp_path / "o", models="sv-poet", max_weight=0.15, sector_limit="a=0.1,b=0.45")[
        "weights"
    ].values
    assert np.abs(weights).max() == pytest.approx(0.15)
    assert np.abs(weights[..., 0::3].sum(axis=-1)).max() == pytest.approx(0.1)
    assert np.abs(weights[..., 1::3].sum(axis=-1)).max() <= 0.45 + 1e-9
    np.testing.assert_allclose(weights.sum(axis=-1), 1)


def test_infeasible_limits_name_the_day_and_the_reason(tmp_path):
    traded = np.ones((36, 5), dtype=bool)
    traded[32:, 0] = False
    cube = write_cube(tmp_path / "c", random_days(36, 5, traded=traded), list("aabbb"))
    with pytest.raises(sv.InfeasibleError, match=f"{DATES[33]}: 4 assets of at most 0.2"):
        run(cube, tmp_path / "o", max_weight=0.2)
    with pytest.raises(sv.InfeasibleError, match=f"{DATES[30]}: The sector limits leave room for 0.8"):
        run(cube, tmp_path / "o", sector_limit=0.4)
    assert not (tmp_path / "o").exists()


def test_a_target_scores_the_same_weights_on_another_cube(tmp_path):
    days, others = random_days(33, 6), random_days(35, 7, seed=4)
    cube, target = write_cube(tmp_path / "c", days), write_cube(tmp_path / "t", others)
    plain = run(cube, tmp_path / "plain", models="sv-poet")
    scored = run(cube, tmp_path / "scored", models="sv-poet", target=target)
    np.testing.assert_array_equal(plain["weights"], scored["weights"])
    weights = scored["weights"].values[0, -1, 0]
    assert scored["risk"][0, -1, 0] == pytest.approx(np.sqrt(252 * weights @ dense(others[32])[:6, :6] @ weights))
    with pytest.raises(sv.DataError, match=f"lacks the day {DATES[33]}"):
        run(target, tmp_path / "o", target=cube)
