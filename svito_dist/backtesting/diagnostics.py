"""The last day's SV-POET fit, for the report."""

import json
from typing import Any

import numpy as np

from svito_dist.history.history import History
from svito_dist.models.sv_poet import SvPoetFit

_EIGENVALUES = 12


def describe(label: str, day: str, fit: SvPoetFit, history: History) -> str:
    """As JSON text, in which form it travels in the day's record."""
    count = min(_EIGENVALUES, history.n_assets)
    scree = np.zeros(count)
    for values, _ in history.spectra():
        scree[: len(values)] += values[:count] / history.n_days
    facts: dict[str, Any] = {
        "model": label,
        "day": day,
        "variation_eigenvalues": history.variation_eigenpairs(count)[0].tolist(),
        "scree": scree.tolist(),
        "beta0": fit.dynamics.beta0.tolist(),
        "betas": fit.dynamics.betas.tolist(),
        "converged": fit.dynamics.converged,
        "stationary": fit.dynamics.stationary,
    }
    return json.dumps(facts)
