from itertools import islice

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from scipy.stats import ortho_group

from svito_dist.config.replication import ReplicateSettings
from svito_dist.errors import SettingsError, StoreError
from svito_dist.estimation.dynamics import fit_lse
from svito_dist.estimation.qmle import fit_qmle
from svito_dist.estimation.selection import rank_rule
from svito_dist.models.sv_poet import SvPoetFit
from svito_dist.pipelines.replicate import replicate
from svito_dist.simulation.paper_market import PAPER_PROCESS, PaperMarket
from svito_dist.simulation.published import published_error
from svito_dist.simulation.repeat import forecast_errors, histories, parameter_errors, score_path

SMALL = {"assets": 12, "days": "20,30", "bars": "16,25"}


@pytest.fixture(scope="module")
def true_factor_matrices():
    return np.array([sigma.mean(axis=0) for sigma in islice(PAPER_PROCESS.days(np.random.default_rng(0), 100), 20000)])


@pytest.mark.parametrize("fit", [fit_qmle, fit_lse])
def test_beta_is_recovered_from_true_factor_matrices(true_factor_matrices, fit):
    dynamics, (beta0, betas) = fit(true_factor_matrices, 1), PAPER_PROCESS.beta
    assert dynamics.converged and dynamics.stationary
    np.testing.assert_allclose(dynamics.beta0, beta0, atol=0.015)
    np.testing.assert_allclose(dynamics.betas, betas, atol=0.06)


def test_the_rank_rule_finds_three_factors_on_the_papers_market():
    ((history, _),) = histories(PaperMarket(200, 390, (0,)), [20])
    assert rank_rule(history) == 3


def test_parameter_errors_do_not_depend_on_the_rotation_of_the_factors(true_factor_matrices):
    market, matrices = PaperMarket(10, 100, (0,)), true_factor_matrices[:300]
    errors = []
    for rotation in (np.eye(3), ortho_group.rvs(3, random_state=0)):
        turned = rotation.T @ matrices @ rotation
        errors.append(parameter_errors(SvPoetFit(market.loadings @ rotation, turned, fit_lse(turned, 1), None), market))
    assert errors[0]["beta1"]["max"] == pytest.approx(np.abs(fit_lse(matrices, 1).betas - PAPER_PROCESS.beta[1]).max())
    for name in ("beta0", "beta1"):
        assert errors[1][name] == pytest.approx(errors[0][name])


def test_forecast_errors_are_the_papers_norms():
    market = PaperMarket(8, 10, (0,))
    truth, forecast = market.covariance(np.eye(3)), market.covariance(np.diag([1.2, 0.5, 1])) + 0.02 * np.eye(8)
    whiten = np.linalg.inv(scipy.linalg.sqrtm(truth))
    assert forecast_errors(forecast, truth) == pytest.approx(
        {
            "spectral": 100 * np.linalg.norm(forecast - truth, 2) / np.linalg.norm(truth, 2),
            "max": 100 * np.abs(forecast - truth).max() / truth.max(),
            "relative_frobenius": 100 * np.linalg.norm(whiten @ (forecast - truth) @ whiten) / 8**0.5,
        }
    )


def test_a_short_sample_is_scored_as_if_the_path_ended_there():
    market, models = PaperMarket(12, 25, (0,)), ReplicateSettings().forecasters()
    alone, within = score_path(market, [20], models), score_path(market, [20, 30], models)
    assert alone == [error for error in within if error.days == 20]


def test_one_repeat_at_the_papers_size_is_near_its_table():
    """Relative Frobenius errors vary by a few percent between repeats, so one repeat tells."""
    errors = score_path(PaperMarket(200, 390, (0,)), [125], ReplicateSettings().forecasters())
    found = {error.model: error.value for error in errors if error.metric == "relative_frobenius"}
    assert found["previous"] == pytest.approx(
        published_error(125, 390, "previous", "forecast", "relative_frobenius"), 0.1
    )
    assert found["sv-poet"] < found["aggregated-garch-ito"] < found["poet"] < found["previous"]


@pytest.mark.parametrize(
    ("key", "figure"),
    [
        ((250, 780, "aggregated-garch-ito", "forecast", "max"), 10.575),
        ((500, 390, "sv-poet-lse", "beta1", "frobenius"), 0.884),
        ((125, 2340, "sv-poet", "beta0", "max"), 0.115),
        ((125, 390, "mean", "forecast", "max"), np.nan),
        ((100, 390, "poet", "forecast", "max"), np.nan),
    ],
)
def test_published_figures_are_looked_up_by_cell(key, figure):
    np.testing.assert_equal(published_error(*key), figure)


def test_tables_are_the_means_of_the_repeats_and_resume_to_the_same(in_process, tmp_path):
    replicate(tmp_path, repeats=2, **SMALL)
    kept, damaged = tmp_path / "repeats" / "16-0.json", tmp_path / "repeats" / "25-1.json"
    written = kept.stat().st_mtime_ns
    damaged.write_text(damaged.read_text().replace('"spectral", ', '"spectral", 1'))
    result = replicate(tmp_path, repeats=3, **SMALL)
    assert kept.stat().st_mtime_ns == written

    table = pd.read_csv(tmp_path / "forecast_errors.csv")
    pd.testing.assert_frame_equal(table, result.forecast_errors)
    assert list(table) == ["days", "bars", "model", "metric", "mean", "se", "paper"]
    assert len(table) == 2 * 2 * 6 * 3
    assert table["paper"].isna().all()
    poet = ReplicateSettings(models="poet").forecasters()
    values = [score_path(PaperMarket(12, 25, (0, 25, repeat)), [30], poet)[0].value for repeat in range(3)]
    row = table.set_index(["days", "bars", "model", "metric"]).loc[30, 25, "poet", "spectral"]
    assert [row["mean"], row["se"]] == pytest.approx([np.mean(values), np.std(values, ddof=1) / 3**0.5])
    assert len(pd.read_csv(tmp_path / "parameter_errors.csv")) == 2 * 2 * 2 * 2 * 3

    with pytest.raises(StoreError, match="seed was 0 and is now 1"):
        replicate(tmp_path, repeats=3, seed=1, **SMALL)


def test_one_repeat_of_a_model_without_parameters(tmp_path):
    result = replicate(tmp_path, repeats=1, days=3, bars=9, assets=5, models="mean")
    assert result.forecast_errors["se"].isna().all()
    assert result.parameter_errors.empty
    assert "The paper has no figures" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"models": "sv-pot"}, "Did you mean 'sv-poet'"),
        ({"days": "5,125"}, "sv-poet needs at least 9 days"),
        ({"bars": "390,many"}, "bars = 'many'"),
        ({"days": ""}, "days"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, values, message):
    with pytest.raises(SettingsError, match=message):
        replicate(tmp_path / "study", **values)
    assert not list(tmp_path.iterdir())
