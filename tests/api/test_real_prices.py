"""Backtests of real prices, against the figures of an independent, literal implementation."""

import numpy as np
import pandas as pd
import pytest

import svito_dist as sv
from tests.backtesting.cubes import run

pytestmark = pytest.mark.usefixtures("client")

# Means of the spectral, Frobenius and max losses, and of the risk at exposures 1 and 2.
REFERENCE = {
    ("rc", "sv-poet-lse"): [0.6465, 0.7167, 0.6767, 0.09297, 0.08954],
    ("rc", "sv-poet"): [0.6418, 0.7134, 0.6709, 0.09297, 0.08951],
    ("prvm", "sv-poet-lse"): [0.7985, 0.8775, 0.7592, 0.08541, 0.08234],
    ("prvm", "sv-poet"): [0.7962, 0.8731, 0.7288, 0.08566, 0.08221],
}
RIVALS = ["sv-poet", "mean", "ewma", "har-drd", "ledoit-wolf"]


@pytest.fixture(scope="module")
def studies(shared_data, client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("us")
    for estimator, models in (("rc", [*RIVALS, "sv-poet-lse", "blend"]), ("prvm", ["sv-poet", "sv-poet-lse"])):
        cube = folder / f"{estimator}.zarr"
        options = {"calendar": "XNYS", "start": "2025-05-12", "end": "2026-03-06", "estimator": estimator}
        sv.build_cube(shared_data / "us-5min/stocks", cube, sectors=shared_data / "us-sectors.csv", **options)
        sv.backtest(cube, folder / estimator, models=models, origins=[125], exposures=[1, 2], factors=3, lags=1)
    return folder


@pytest.mark.parametrize(("estimator", "model"), REFERENCE)
def test_the_reference_backtest(studies, estimator, model):
    results = sv.open_results(studies / estimator).sel(model=model)
    assert (results.sizes["day"], results["day"].values[0]) == (81, np.datetime64("2025-11-07"))
    found = [*results["loss"].sel(metric=["spectral", "frobenius", "max"]).mean("day"), *results["risk"].mean("day")]
    np.testing.assert_allclose(found, REFERENCE[estimator, model], rtol=0.005)

    summary = pd.read_csv(studies / estimator / "summary.csv")
    row = summary.query("model == @model and origin == 125 and metric == 'risk' and exposure == 2")
    assert row["value"].item() == pytest.approx(float(found[-1]))


def test_blend_beats_its_rivals_and_predicts_its_own_risk(studies):
    results = sv.open_results(studies / "rc").sel(exposure=2, metric="qlike")
    for name in ("loss", "risk"):
        means = results[name].mean("day")
        assert means.sel(model="blend") < means.sel(model=RIVALS).min()
    assert 0.85 < (results["risk"] / results["predicted_risk"]).sel(model="blend").mean() < 1.15


@pytest.mark.parametrize(("folder", "origin"), [("us-5min", 212), ("us-1min-thin", 242)])
def test_ragged_and_thin_markets_are_finite_on_their_last_days(shared_data, tmp_path, folder, origin):
    sv.build_cube(shared_data / folder, tmp_path / "cube", calendar="XNYS")
    results = run(tmp_path / "cube", tmp_path / "out", origins=origin)
    assert results.sizes["day"] >= 10
    for name in ("weights", "risk", "predicted_risk", "loss", "portfolio_return"):
        assert np.isfinite(results[name]).all(), name
