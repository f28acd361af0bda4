"""The risk that a holder bears, against literal sums."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import svito_dist as sv
from svito_dist.engine.executor import InProcessExecutor
from svito_dist.pipelines.backtest import sizing
from svito_dist.scoring.calibration import calibrate
from tests.backtesting import cubes
from tests.backtesting.cubes import nights, run, write_cube
from tests.models.market import dense, random_days

pytestmark = pytest.mark.usefixtures("in_process")

DAYS, GAPS = random_days(44, 6), nights(44, 6)
GAPS[0] = 0
WHOLE = np.array([dense(day) + np.outer(gap, gap) for day, gap in zip(DAYS, GAPS, strict=True)])
RETURNS = GAPS + [day.open_to_close for day in DAYS]
OPTIONS = {"period": "close-to-close", "models": "mean", "exposures": 1.6}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return write_cube(tmp_path_factory.mktemp("cube") / "cube.zarr", DAYS, gaps=GAPS)


@pytest.mark.parametrize("horizon", [1, 3])
def test_forecasts_are_scored_on_the_whole_horizon_with_its_nights(cube, tmp_path, horizon):
    results = run(cube, tmp_path, horizon=horizon, cost=0.001, **OPTIONS).squeeze()
    for row, day in enumerate(range(30, 45 - horizon)):
        found, forecast, outcome = results.isel(day=row), WHOLE[:day].mean(0), WHOLE[day : day + horizon].mean(0)
        weights = found["weights"].values
        assert (found["turnover"] > 1e-9) == (row > 0 and row % horizon == 0)
        assert found["risk"] == pytest.approx(np.sqrt(252 * weights @ outcome @ weights))
        assert found["raw_predicted_risk"] == pytest.approx(np.sqrt(252 * weights @ forecast @ weights))
        density = multivariate_normal(cov=horizon * forecast).logpdf(RETURNS[day : day + horizon].sum(0))
        qlike = np.linalg.slogdet(forecast)[1] + np.trace(np.linalg.solve(forecast, outcome))
        np.testing.assert_allclose(found["loss"].sel(metric=["log_likelihood", "qlike"]), [-density / 3, qlike / 6])
    assert results["risk"].isnull().values.tolist() == [False] * (15 - horizon) + [True] * (horizon - 1)

    gross = (results["weights"].values * np.expm1(RETURNS[30:])).sum(axis=1)
    expected = calibrate(results["raw_predicted_risk"].values * np.sqrt(horizon / 252), gross, horizon)
    np.testing.assert_allclose(results["predicted_risk"], expected.volatility * np.sqrt(252 / horizon))
    np.testing.assert_allclose(results["value_at_risk"], expected.value_at_risk)


@pytest.mark.parametrize("trading", [{}, {"horizon": 3}, {"trade_rate": 0.3}, {"max_turnover": 0.01}], ids=str)
def test_a_forecast_equals_a_backtest_that_began_with_its_calibration(cube, tmp_path, trading):
    results = run(cube, tmp_path, origins=31, **OPTIONS | trading).squeeze()
    last, options = results.isel(day=-1), {"period": "close-to-close", "model": "mean", "exposure": 1.6, **trading}
    if trading.keys() - {"horizon"}:
        money = results["weights"].isel(day=-2).to_series() * np.exp(RETURNS[42])
        options["holdings"] = money / money.sum()
    found = sv.forecast(cube, end=cubes.DATES[42], calibration_days=12, **options)
    np.testing.assert_allclose(found["weights"], last["weights"], atol=1e-9)
    np.testing.assert_allclose(found, trading.get("horizon", 1) * WHOLE[:43].mean(0))
    for name in ("raw_predicted_risk", "predicted_risk", "value_at_risk", "expected_shortfall"):
        assert found.attrs[name] == pytest.approx(float(last[name])), name
    assert found.attrs.get("turnover", last["turnover"]) == pytest.approx(float(last["turnover"]))
    assert found.attrs["predicted_risk"] != pytest.approx(found.attrs["raw_predicted_risk"])
    plain = sv.forecast(cube, end=cubes.DATES[42], calibration_days=0, **options).attrs
    assert plain["predicted_risk"] == pytest.approx(found.attrs["raw_predicted_risk"])


@pytest.mark.parametrize(("week", "days_a_year"), [("1111111", 365), ("1111001", 252), ("1111110", 252)])
def test_only_a_market_that_never_closes_has_365_days(cube, tmp_path, monkeypatch, week, days_a_year):
    monkeypatch.setattr(cubes, "DATES", np.busday_offset("2024-01-01", np.arange(44), weekmask=week))
    other = write_cube(tmp_path / "c", DAYS, gaps=GAPS)
    usual, found = (sv.forecast(each, period="close-to-close", model="mean").attrs for each in (cube, other))
    assert found["predicted_risk"] == pytest.approx(usual["predicted_risk"] * np.sqrt(days_a_year / 252))
    assert sv.forecast(other, model="mean").attrs["days_a_year"] == 252


def test_a_default_model_that_does_not_fit_is_left_out_and_a_chosen_one_is_refused(cube, tmp_path, monkeypatch, caplog):
    def needed(study, *_):
        return sum(10**9 if spec.label == "dcc-nl" else 1 for spec in study.models)

    monkeypatch.setattr(sizing, "working_bytes", needed)
    monkeypatch.setattr(InProcessExecutor, "memory", 10**8)
    options = {"period": "close-to-close", "origins": 42}
    results = run(cube, tmp_path / "o", **options)
    assert results["model"].values.tolist() == ["hybrid", "sv-poet", "sv-poet-dynamic", "nonlinear-shrinkage"]
    assert list(results.attrs["left_out_models"]) == ["dcc-nl"]
    assert "dcc-nl is left out" in caplog.text
    cubes.assert_same(run(cube, tmp_path / "o", **options), results, 0)
    with pytest.raises(sv.ClusterError, match=r"would fit alone: .*hybrid"):
        run(cube, tmp_path / "chosen", models="dcc-nl", **options)


def test_matrices_without_nights_are_refused(tmp_path):
    sv.import_matrices(WHOLE, tmp_path / "c")
    with pytest.raises(sv.DataError, match="no returns from close to close"):
        run(tmp_path / "c", tmp_path / "o", **OPTIONS)


def test_a_study_whose_first_horizon_has_not_ended_has_forecasts_and_no_scores(cube, tmp_path, caplog):
    results = sv.backtest(cube, tmp_path, period="close-to-close", models="mean,ewma", origins=42, horizon=5)
    assert "No horizon of 5 days" in caplog.text
    assert results["risk"].isnull().all()
    assert results["value_at_risk"].notnull().all()
