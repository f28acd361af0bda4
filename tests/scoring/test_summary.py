import csv
import io

import numpy as np
import pandas as pd
import pytest

from svito_dist.scoring.risk_tests import bias_band, kupiec
from svito_dist.scoring.significance import diebold_mariano
from svito_dist.scoring.summary import COLUMNS, summarize, summary_csv
from tests.scoring.synthetic import close_to_close, fail, make_results, with_trading

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def value(summary, model, metric, exposure=None, origin=100):
    rows = summary[(summary.model == model) & (summary.metric == metric) & (summary.origin == origin)]
    return rows[rows.exposure.isna() if exposure is None else rows.exposure == exposure].value.item()


def test_each_origin_averages_the_days_after_it():
    results = make_results(later_origins=[130])
    summary = summarize(results)
    assert list(summary.columns) == COLUMNS
    assert not summary.duplicated(COLUMNS[:-1]).any()
    for origin, first in [(100, 0), (130, 30)]:
        risk, predicted = results.risk.values[2, first:, 1], results.predicted_risk.values[2, first:, 1]
        assert value(summary, "poor", "max", None, origin) == pytest.approx(results.loss.values[2, first:, 2].mean())
        assert value(summary, "poor", "risk", 1.5, origin) == pytest.approx(risk.mean())
        assert value(summary, "poor", "realized_to_predicted", 1.5, origin) == pytest.approx((risk / predicted).mean())
        assert value(summary, "poor", "days", None, origin) == 60 - first
    assert value(summary, "poor", "qlike_dm_pvalue") < 0.001 < 0.5 < value(summary, "close", "qlike_mcs_pvalue")
    assert value(summary, "poor", "variance_mcs_pvalue", 1.0) < 0.01


def test_return_figures_worked_out():
    # 100 falls to 90, rises to 108 and falls to 102.6: the deepest fall is the first, from the opening value.
    results = make_results(n_days=3)
    results["portfolio_return"][:] = np.array([-0.1, 0.2, -0.05])[:, None]
    results["equal_weight_return"][:] = [0.1, -0.2, -0.1]
    summary = summarize(results)
    assert value(summary, "good", "max_drawdown", 2.0) == pytest.approx(0.1)
    assert value(summary, "good", "annual_return", 2.0) == pytest.approx(252 * 0.05 / 3)
    assert value(summary, "good", "close_to_close_volatility", 2.0) == pytest.approx(np.sqrt(252 * 31 / 1200))
    assert value(summary, "equal-weight", "max_drawdown", 1.0) == pytest.approx(1 - 0.8 * 0.9)


@pytest.mark.parametrize("horizon", [1, 5])
def test_predicted_risk_is_tested_on_whole_periods_before_costs(horizon):
    results = close_to_close(make_results(n_days=120, exposures=[2]), horizon, days_a_year=365)
    results["portfolio_return"] *= 1.6
    summary, poor = summarize(results), results.sel(model="poor", exposure=2)
    daily = (poor["portfolio_return"] + poor["cost"]).values
    periods = np.array([np.prod(1 + daily[day : day + horizon]) - 1 for day in range(121 - horizon)])
    breached = periods < -poor["value_at_risk"].values[0]
    bias = np.sqrt(np.mean(periods**2) / horizon) / 0.007
    expected = {
        "periods": len(periods),
        "bias": bias,
        "raw_bias": 2 * bias,
        "bias_high": bias_band(len(periods), horizon)[1],
        "breaches": breached.sum(),
        "kupiec_pvalue": kupiec(breached, horizon),
        "shortfall_ratio": -periods[breached].mean() / poor["expected_shortfall"].values[0],
        "close_to_close_volatility": np.sqrt(365) * poor["portfolio_return"].values.std(ddof=1),
        "annual_cost_at_20bp": 365 * 0.002 * poor["turnover"].values.mean(),
        "annual_return_at_20bp": 365 * (daily - 0.002 * poor["turnover"].values).mean(),
    }
    assert {name: value(summary, "poor", name, 2.0) for name in expected} == pytest.approx(expected)
    likelihood = results["loss"].sel(metric="log_likelihood").dropna("day")
    worse, best = likelihood.sortby(-likelihood.mean("day")).values[1:]
    found = summary[summary.metric == "log_likelihood_dm_pvalue"].value.max()
    assert found == pytest.approx(diebold_mariano(worse, best, horizon).p_value)


def test_days_before_the_first_purchase_do_not_make_a_model_look_calm():
    results = make_results().isel(model=[0, 0]).assign_coords(model=["early", "late"])
    summary = summarize(fail(results, "late", slice(20)))
    expected = results["portfolio_return"].values[0, 20:, 2].std(ddof=1) * 252**0.5
    for model in ("early", "late"):
        assert value(summary, model, "close_to_close_volatility", 2.0) == pytest.approx(expected)


def test_a_crash_on_a_day_without_a_realized_matrix_is_still_a_breach():
    results = close_to_close(make_results(exposures=[2]))
    results["portfolio_return"][:] = np.where(np.arange(60) == 7, -0.1, 0.001)[:, None]
    results["risk"][:, 7] = results["loss"][:, 7] = np.nan
    summary = summarize(fail(results, "poor", [20]))
    assert [value(summary, "good", name, 2.0) for name in ("breaches", "periods")] == [1, 59]
    assert value(summary, "good", "days_compared") == 58


def test_each_trading_rule_has_the_rows_of_a_study_of_its_own():
    results = with_trading(close_to_close(make_results(exposures=[2])))
    summary = summarize(results)
    assert not summary.duplicated(["model", "origin", "exposure", "trading", "metric"]).any()
    rows = summary[summary.trading.isna() | (summary.trading == "rate 0.2")].drop(columns="trading")
    pd.testing.assert_frame_equal(rows.reset_index(drop=True), summarize(results.sel(trading="rate 0.2", drop=True)))


def test_a_loss_on_a_day_that_another_model_failed_is_still_a_drawdown():
    results = make_results(n_days=5)
    results["portfolio_return"][:] = np.array([0, 0, -0.2, 0, 0])[:, None]
    assert value(summarize(fail(results, "poor", [2])), "good", "max_drawdown", 2.0) == pytest.approx(0.2)


def test_a_day_that_one_model_failed_is_left_out_for_all():
    results = fail(make_results(), "poor", [3, 7])
    summary = summarize(results)
    kept = np.delete(np.arange(60), [3, 7])
    assert value(summary, "good", "qlike") == pytest.approx(results.loss.values[0, kept, 3].mean())
    assert value(summary, "equal-weight", "risk", 1.0) == pytest.approx(results.equal_weight_risk.values[kept].mean())
    assert [value(summary, "poor", name) for name in ("days", "days_compared", "days_failed")] == [60, 58, 2]


def test_a_model_that_always_fails_has_counts_alone_and_costs_the_others_nothing():
    whole = summarize(make_results().sel(model=["good", "close"]))
    summary = summarize(fail(make_results(), "poor", slice(None)))
    pd.testing.assert_frame_equal(summary[summary.model != "poor"].reset_index(drop=True), whole)
    assert summary[summary.model == "poor"].metric.str.match("days|solver").all()
    assert value(summary, "poor", "days_compared") == 0


def test_nothing_scored_leaves_the_counts():
    summary = summarize(fail(make_results(models=["only"]), "only", slice(None)))
    assert set(summary.model) == {"only"}
    assert value(summary, "only", "days_failed") == 60


@pytest.mark.parametrize(
    ("has_returns", "has_overnight", "volatilities"),
    [(True, True, {"close_to_close_volatility"}), (True, False, {"open_to_close_volatility"}), (False, False, set())],
)
def test_volatility_is_named_for_the_returns_behind_it(has_returns, has_overnight, volatilities):
    results = make_results(n_days=5).assign_attrs(has_returns=has_returns, has_overnight=has_overnight)
    metrics = set(summarize(results).metric)
    assert {metric for metric in metrics if metric.endswith("volatility")} == volatilities
    assert ("max_drawdown" in metrics) == has_returns


def test_the_csv_keeps_names_as_text_and_numbers_as_numbers():
    names = ["=1+1", "@x", "-y", 'a,"b"', " +z", "sv-poet"]
    summary = summarize(make_results(models=names, n_days=5, exposures=[1, np.inf]))
    text = summary_csv(summary)
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    assert {row["model"] for row in rows} == {"'=1+1", "'@x", "'-y", 'a,"b"', "' +z", "sv-poet", "equal-weight"}
    assert {row["exposure"] for row in rows} == {"", "1", "inf"}
    assert all(row["value"].startswith("-") for row in rows if row["metric"] == "qlike")
    assert pd.read_csv(io.StringIO(text)).value.to_numpy() == pytest.approx(summary.value.to_numpy(), rel=1e-9)
