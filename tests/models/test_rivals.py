from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from svito_dist.covariance.repair import ensure_positive_definite
from svito_dist.estimation import har
from svito_dist.history.window import history_of
from svito_dist.models.blend import Blend
from svito_dist.models.har_drd import HarDrd
from svito_dist.models.ledoit_wolf import LedoitWolf
from svito_dist.models.registry import MODELS
from svito_dist.models.sv_poet_dynamic import SvPoetDynamic
from tests.models.market import assert_close, dense, random_days


def recent_means(series, day):
    return [series[day - horizon : day].mean(axis=0) for horizon in (1, 5, 22)]


def literal_har(variances, observed):
    """One regression with a dummy for each asset."""
    n_days, n_assets = variances.shape
    design = np.array(
        [np.column_stack([*np.log(recent_means(variances, day)), np.eye(n_assets)]) for day in range(23, n_days + 1)]
    )
    rows, targets = design[:-1][observed[23:]], np.log(variances[23:])[observed[23:]]
    beta = np.linalg.lstsq(rows, targets)[0]
    return np.exp(design[-1] @ beta) * np.exp(targets - rows @ beta).mean()


def test_the_pooled_har_equals_its_regression():
    variances = history_of(random_days(100, 6)).variances
    observed = np.random.default_rng(0).random(variances.shape) > 0.1
    np.testing.assert_allclose(har.forecast_variances(variances, observed), literal_har(variances, observed), rtol=1e-9)


def test_one_assets_jump_hardly_moves_the_others_forecasts():
    variances = history_of(random_days(120, 20)).variances.copy()
    before = har.forecast_variances(variances)
    variances[60, 0] *= 5000
    assert np.median(har.forecast_variances(variances)[1:] / before[1:]) == pytest.approx(1, abs=0.2)


def test_har_drd_equals_its_literal_form():
    days = random_days(100, 6, bars=60)
    matrices = np.array([dense(day) for day in days])
    variances = np.einsum("kii->ki", matrices)
    correlations = matrices / np.sqrt(variances[:, :, None] * variances[:, None, :])
    candidates = np.array([[correlations.mean(axis=0), *recent_means(correlations, day)] for day in range(23, 101)])
    weights = minimize(
        lambda mix: np.sum((np.einsum("c,kcij->kij", mix, candidates[:-1]) - correlations[23:]) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda mix: mix.sum() - 1},
        tol=1e-14,
    ).x
    deviations = np.sqrt(literal_har(variances, np.ones(variances.shape, bool)))
    expected = np.tensordot(weights, candidates[-1], axes=1) * np.outer(deviations, deviations)
    assert_close(HarDrd().forecast(history_of(days)).matrix(), expected, 1e-5)


def test_ledoit_wolf_equals_its_literal_form():
    days = random_days(25, 40)
    centred = np.array([day.open_to_close for day in days])
    centred -= centred.mean(axis=0)
    sample = centred.T @ centred / 25
    target = np.trace(sample) / 40 * np.eye(40)
    shrinkage = sum(np.sum((np.outer(x, x) - sample) ** 2) for x in centred) / 25**2 / np.sum((sample - target) ** 2)
    assert 0 < shrinkage < 1
    assert_close(LedoitWolf().forecast(history_of(days)).matrix(), shrinkage * target + (1 - shrinkage) * sample)


def test_blend_is_the_mean_of_its_parts():
    history = history_of(random_days())
    parts = SvPoetDynamic().forecast(history).matrix() + HarDrd().forecast(history).matrix()
    assert_close(Blend().forecast(history).matrix(), parts / 2)


def test_a_wild_day_of_a_few_stocks_does_not_own_the_dynamic_loadings():
    days = random_days(80, 40)
    wild = [*days[:40], replace(days[40], root=days[40].root * np.where(np.arange(40) < 3, 30, 1)), *days[41:]]

    def overlap(name):
        calm, shaken = (np.linalg.qr(MODELS[name]().forecast(history_of(d)).loadings)[0] for d in (days, wild))
        return np.linalg.svd(calm.T @ shaken, compute_uv=False).min()

    assert overlap("sv-poet-dynamic") > 0.99
    assert overlap("sv-poet") < 0.5


def test_a_price_that_never_moves_lets_no_rounding_into_the_dynamic_forecast():
    days = [replace(day, root=day.root * (np.arange(12) != 2)) for day in random_days(40, 12)]
    first, second = (
        SvPoetDynamic().forecast(history_of([replace(day, root=day.root * scale) for day in days])).matrix()[3:, 3:]
        for scale in (1, 1 + 1e-15)
    )
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-11 * first.max())


def test_dynamic_idiosyncratic_variances_move_and_noise_is_shrunk_away():
    days = random_days(90, 200)
    louder = np.where(np.arange(200) == 0, 3, 1)
    late = [*days[:80], *(replace(day, root=day.root * louder) for day in days[80:])]
    calm, loud = (SvPoetDynamic().forecast(history_of(d)).residual for d in (days, late))
    assert loud[0, 0] > 1.5 * calm[0, 0]
    # The true residuals are independent, and their sample correlations are of order 1 / sqrt(90 x 20) = 0.024.
    correlation = calm / np.sqrt(np.outer(calm.diagonal(), calm.diagonal()))
    assert correlation[np.triu_indices(200, 1)].std() < 0.024 / 2


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("n_assets", "bars"), [(1, 20), (2, 20), (4, 1), (170, 5)])
def test_every_model_gives_a_usable_forecast_on_awkward_windows(name, n_assets, bars):
    model = MODELS[name]()
    for n_days in (model.min_days, 30):
        traded = np.random.default_rng(3).random((n_days, n_assets)) > 0.15
        traded[-1] = True
        history = history_of(random_days(n_days, n_assets, bars, traded=traded))
        with np.errstate(all="raise", under="ignore"):
            matrix = ensure_positive_definite(model.forecast(history), history.typical_variances).matrix()
        assert np.linalg.eigvalsh(matrix)[0] > 0
        assert_close(matrix, matrix.T)
