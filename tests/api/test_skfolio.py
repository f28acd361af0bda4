"""The estimator, inside real skfolio."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import svito_dist as sv
from tests.backtesting.cubes import DATES, churn, nights, write_cube
from tests.models.market import random_days

pytest.importorskip("skfolio")

DAYS, GAPS = random_days(50, 6), nights(50, 6)
X = pd.DataFrame(
    np.expm1(GAPS + [day.open_to_close for day in DAYS]), pd.DatetimeIndex(DATES[:50]), [f"A{n:02d}" for n in range(6)]
)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return write_cube(tmp_path_factory.mktemp("cube") / "cube.zarr", DAYS, gaps=GAPS)


def optimiser(cube, **options):
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    return MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=sv.SkfolioCovariance(cube, **options)))


def test_a_walk_forward_holds_the_backtests_weights_and_sees_no_later_day(cube, in_process, tmp_path):
    from skfolio.model_selection import WalkForward, cross_val_predict

    def walk(cube):
        portfolios = cross_val_predict(optimiser(cube), X, cv=WalkForward(train_size=41, test_size=3))
        return np.array([portfolio.weights for portfolio in portfolios])

    weights = walk(sv.open_cube(cube))
    results = sv.backtest(cube, tmp_path / "o", period="close-to-close", models="hybrid", origins=41, exposures=1)
    np.testing.assert_allclose(weights, results["weights"].values[0, ::3, 0], atol=2e-3)

    later = [replace(day, root=day.root * np.arange(1, 7)) for day in random_days(50, 6, seed=1)]
    other = walk(write_cube(tmp_path / "c", DAYS[:44] + later[44:], gaps=GAPS))
    np.testing.assert_allclose(other[:2], weights[:2], atol=1e-9)
    assert np.abs(other[2] - weights[2]).max() > 0.01


def test_the_matrix_follows_the_columns_and_the_rows_of_the_returns(cube):
    names = ["A04", "A00", "A02"]
    expected = sv.forecast(cube, period="close-to-close", model="mean", assets=names, end=DATES[44], calibration_days=0)
    expected = expected.sel(asset_i=names, asset_j=names).values
    estimator = sv.SkfolioCovariance(cube, "mean")
    np.testing.assert_allclose(estimator.fit(X[names][:45].tz_localize("Asia/Tokyo")).covariance_, expected)
    np.testing.assert_allclose(estimator.fit(X[names][4:45:5]).covariance_, 5 * expected)


@pytest.mark.parametrize(
    ("returns", "message"),
    [
        (X.to_numpy(), "dates as its index"),
        (X.reset_index(drop=True), "dates as its index"),
        (X[::-1], "increasing order"),
        (X.rename(columns={"A01": "a01"}), "did you mean 'A01'"),
        (X.shift(7, freq="D"), "Bring the cube up to date"),
    ],
)
def test_returns_that_do_not_match_the_cube_are_refused(cube, returns, message):
    with pytest.raises(sv.DataError, match=message):
        sv.SkfolioCovariance(cube).fit(returns)


def test_an_asset_that_cannot_be_forecast_is_named_or_left_out(tmp_path):
    cube = write_cube(tmp_path / "c", random_days(50, 6, traded=churn(50, 6)), gaps=GAPS)
    with pytest.raises(sv.DataError, match=r"A00 \(not trading\)"):
        optimiser(cube, model="mean").fit(X)
    weights = optimiser(cube, model="mean", unavailable="nan").fit(X).weights_
    assert (weights[0], weights.sum()) == (0, pytest.approx(1))
