import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import svito_dist as sv
from tests.backtesting.cubes import DATES, churn, run, write_cube
from tests.models.market import assert_close, random_days

DAYS = random_days(40, 10, traded=churn(40, 10))


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return write_cube(tmp_path_factory.mktemp("cube") / "cube.zarr", DAYS[:-1], ["a", "b"] * 5)


def test_a_forecast_is_what_the_backtest_gives_for_that_day(cube, in_process, tmp_path):
    options = {"window": 30, "max_weight": 0.3}
    longer = write_cube(tmp_path / "c", DAYS, ["a", "b"] * 5)
    results = run(longer, tmp_path / "o", models="sv-poet,blend", **options).isel(day=-1).sel(exposure=1.6)
    for model in results["model"].values:
        found = sv.forecast(cube, model=model, exposure=1.6, **options)
        expected = results.sel(model=model)
        np.testing.assert_allclose(found["weights"], expected["weights"].sel(asset=found["asset_i"].values), atol=1e-8)
        assert found.attrs["predicted_risk"] == pytest.approx(float(expected["predicted_risk"]))
        assert (found.attrs["day"], found.attrs["left_out"]) == (str(DATES[39]), {"A00": "not trading"})


def test_the_files_hold_the_forecast_and_other_settings_do_not_replace_them(cube, tmp_path):
    found = sv.forecast(cube, tmp_path, model="mean")
    sv.forecast(cube, tmp_path, model="mean")
    with pytest.raises(sv.StoreError, match="--overwrite"):
        sv.forecast(cube, tmp_path, model="poet")
    assert_close(
        pd.read_csv(tmp_path / "covariance.csv", index_col=0).loc[found["asset_i"].values].values, found.values
    )
    assert_close(pd.read_csv(tmp_path / "weights.csv")["weight"], found["weights"].values)


def test_a_name_that_is_a_formula_stays_text(in_process, tmp_path):
    sv.import_matrices(np.array([np.eye(2) * 1e-4] * 3), tmp_path / "c", assets=["=1+1", "B"])
    sv.forecast(tmp_path / "c", tmp_path / "o", model="mean")
    for name in ("weights.csv", "covariance.csv"):
        cells = (tmp_path / "o" / name).read_text().replace("\n", ",").split(",")
        assert "'=1+1" in cells
        assert "=1+1" not in cells


def test_the_fit_rebuilds_the_forecast(cube):
    fit, forecast = sv.fit(cube, factors=2), sv.forecast(cube, model="sv-poet", factors=2)
    last = fit["factor_covariance"].values[-1]
    a, b, c = fit["beta0"].values + fit["beta"].values[0] @ [last[0, 0], last[1, 0], last[1, 1]]
    loadings = fit["loadings"].values
    assert_close(loadings @ [[a, b], [b, c]] @ loadings.T + fit["residual"].values, forecast.values)
    assert fit.attrs["converged"]
    assert np.isfinite(fit.attrs["log_likelihood"])
    assert fit["day"].values[-1] == DATES[38]
    with pytest.raises(sv.SettingsError, match="no fit"):
        sv.fit(cube, model="mean")


@pytest.mark.parametrize(("model", "ending"), [("hybrid", "csv"), ("sv-poet", "parquet")])
def test_the_factor_form_adds_up_to_the_matrix(cube, tmp_path, model, ending):
    found = sv.forecast(cube, tmp_path, model=model, horizon=5, covariance=False, factor_format=ending)
    assert not (tmp_path / "covariance.csv").exists()

    def read(name):
        file = tmp_path / f"{name}.{ending}"
        return pd.read_csv(file, index_col=0) if ending == "csv" else pd.read_parquet(file)

    loadings = read("loadings")
    matrix = loadings @ read("factor_covariance") @ loadings.T + np.diag(read("specific_variances").squeeze())
    if model == "sv-poet":
        for (first, second), value in read("residual_covariances")["covariance"].items():
            matrix.loc[first, second] += value
            matrix.loc[second, first] += value
    assert matrix.index.tolist() == found["asset_i"].values.tolist()
    assert_close(matrix.values, found.values)


def test_the_manuals_cvxpy_example_finds_the_same_portfolio(cube, tmp_path, monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "backtest.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    found, names = sv.forecast(cube, "tomorrow", model="hybrid"), {}
    exec(re.search(r"import cvxpy.*?(?=```)", manual, re.DOTALL)[0], names)
    np.testing.assert_allclose(names["portfolio"], found["weights"], atol=1e-4)


def test_the_trades_lead_from_the_holdings_to_the_weights(cube, tmp_path):
    (tmp_path / "held.csv").write_text("ticker,value\nA03,60000\nA00,10000\nA04,30000\n")
    options = {"model": "mean", "holdings": tmp_path / "held.csv", "book_value": 1e5}
    found = sv.forecast(cube, tmp_path / "o", max_turnover=0.3, **options)
    trades = pd.read_csv(tmp_path / "o" / "trades.csv", index_col="asset")
    assert trades.loc["A00", ["held", "weight", "amount"]].tolist() == pytest.approx([0.1, 0, -1e4])
    assert_close(trades["held"] + trades["trade"], found["weights"].to_series().reindex(trades.index, fill_value=0))
    assert (trades["trade"].abs().sum(), trades["weight"].sum()) == pytest.approx((0.3, 1))
    assert not found.attrs["limits_first"]
    assert sv.forecast(cube, tmp_path / "o", max_turnover=0.1, **options).attrs["limits_first"]
    sv.forecast(cube, tmp_path / "o", model="mean")
    assert not (tmp_path / "o" / "trades.csv").exists()


def test_unknown_holdings_and_a_budget_without_holdings_are_refused(cube):
    with pytest.raises(sv.DataError, match=r"'XYZ'.* 40.0% of the book"):
        sv.forecast(cube, holdings={"A03": 0.6, "XYZ": 0.4})
    with pytest.raises(sv.SettingsError, match="need `holdings`"):
        sv.forecast(cube, max_turnover=0.1)


def test_dated_holdings_are_those_of_the_day_that_is_forecast(cube):
    held = pd.DataFrame({"A03": [1.0, 0.0], "A04": [0.0, 1.0]}, pd.DatetimeIndex(DATES[[28, 38]]))
    found = sv.forecast(cube, model="mean", holdings=held, max_turnover=0, end=DATES[30])
    assert found["weights"].to_series()["A03"] == pytest.approx(1)


def test_dated_holdings_drift_as_in_risk_even_if_they_must_be_sold(in_process, tmp_path, caplog):
    cube = write_cube(tmp_path / "c", random_days(30, 4), gaps=np.full((30, 4), 0.002))
    held = {DATES[20]: {"A00": 1.0}, DATES[24]: {"A01": 0.7, "A02": 0.2}, DATES[29]: {"A03": 1.0}}
    options = {"model": "ewma", "end": DATES[27], "calibration_days": 0}
    with caplog.at_level("INFO", "svito_dist"):
        drifted = sv.risk(cube, held, **options)["weight"].to_series()
        found = sv.forecast(cube, holdings=held, exclude="A02", **options)
    before = found["weights"].to_series().sub(pd.Series(found.attrs["trades"]), fill_value=0)
    assert_close(before[["A01", "A02"]].values, drifted[["A01", "A02"]].values)
    assert drifted["A01"] != pytest.approx(0.7)
    assert caplog.text.count(f"the book of {DATES[24]} (2 held, net 90.0%, gross 90.0%) drifts to {DATES[28]}") == 2


def test_doubts_about_the_holdings_are_among_the_warnings(cube):
    found = sv.forecast(cube, model="mean", holdings={"A03": 500}, book_value=1e6)
    assert any("0.05% of the book" in warning for warning in found.attrs["warnings"])


def test_a_horizon_too_long_to_calibrate_is_said(cube):
    found = sv.forecast(cube, model="mean", period="close-to-close", horizon=5, calibration_days=4)
    assert any("not calibrated" in warning for warning in found.attrs["warnings"])
