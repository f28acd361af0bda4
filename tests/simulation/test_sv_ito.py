from itertools import islice

import numpy as np
import pytest

from svito_dist.errors import SettingsError
from svito_dist.simulation.paper_market import PAPER_PROCESS
from svito_dist.simulation.sv_ito import SvIto

TWO_LAGS = SvIto(
    alpha0=np.array([[0.3, 0.0], [0.1, 0.2]]),
    alphas=np.array([[[0.5, 0.2], [0.0, 0.0]], [[0.4, 0.0], [-0.3, 0.7]]]),
    nu=np.array([[0.8, 0.3], [0.0, 0.7]]),
)


def test_the_papers_printed_beta_follows_from_its_alpha():
    beta0, (beta1,) = PAPER_PROCESS.beta
    assert beta0.round(3).tolist() == [0.367, 0, 0.005, 0.252, -0.024, 0.143]
    assert beta1.round(3).tolist() == [
        [0.021, 0.105, 0.164, 0.138, 0.418, 0.328],
        [0, 0.055, -0.056, 0.150, 0.063, -0.219],
        [0, -0.022, 0.033, -0.062, 0.001, 0.129],
        [0, 0, 0, 0.175, -0.365, 0.191],
        [0, 0, 0, -0.073, 0.179, -0.106],
        [0, 0, 0, 0.031, -0.085, 0.060],
    ]


@pytest.mark.parametrize("process", [PAPER_PROCESS, TWO_LAGS])
def test_the_path_is_equation_2_2_step_by_step(process):
    steps, rng = 7, np.random.default_rng(0)
    first, *others = process.alphas
    opening, past = process.mean(), [process.mean()] * len(process.alphas)
    for found in islice(process.days(np.random.default_rng(0), steps), 4):
        target = process.alpha0 @ process.alpha0.T + sum(a @ psi @ a.T for a, psi in zip(others, past, strict=False))
        walk, integral, path = np.zeros(len(first)), np.zeros_like(first), []
        for step in range(steps + 1):
            time = step / steps
            path.append(opening + time * (target - opening) + first @ integral @ first.T)
            path[-1] += (1 - time) * np.outer(walk, walk)
            if step < steps:
                integral = integral + path[-1] / steps
            if step < steps - 1:
                walk = walk + process.nu.T @ rng.standard_normal(len(first)) / np.sqrt(steps)
        np.testing.assert_allclose(found, path[:-1], atol=1e-12)
        opening, past = path[-1], [integral, *past]


@pytest.mark.parametrize("process", [PAPER_PROCESS, TWO_LAGS])
def test_factor_matrices_have_the_mean_and_autoregression_that_beta_implies(process):
    days = np.array([sigma.mean(axis=0) for sigma in islice(process.days(np.random.default_rng(1), 300), 6000)])
    np.testing.assert_allclose(days.mean(axis=0), process.mean(), atol=0.012)
    lags, (columns, rows) = len(process.alphas), np.triu_indices(len(process.nu))
    series = days[:, rows, columns]
    design = np.hstack([np.ones((len(days) - lags, 1)), *(series[lags - lag : -lag] for lag in range(1, lags + 1))])
    fitted = np.linalg.lstsq(design, series[lags:])[0]
    error = np.outer(np.diag(np.linalg.inv(design.T @ design)), (series[lags:] - design @ fitted).var(axis=0)) ** 0.5
    beta0, betas = process.beta
    true = np.vstack([beta0, *betas.mT])
    assert (np.abs(fitted - true) < 4 * error).all()
    assert (np.abs(true[1:]) > 10 * error[1:]).any()
    np.testing.assert_allclose(process.expected(days[-2 : -2 - lags : -1])[rows, columns], design[-1] @ true)


def test_an_explosive_process_is_refused():
    with pytest.raises(SettingsError, match="smaller alphas"):
        SvIto(np.eye(1), np.full((1, 1, 1), 1.1), np.eye(1)).mean()
