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


def test_a_forecast_is_what_the_backtest_gives_for_that_day(cube, client, tmp_path):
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


def test_a_name_that_is_a_formula_stays_text(client, tmp_path):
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
