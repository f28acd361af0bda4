"""Daily matrices to import, and the part of an import that needs no cluster."""

import numpy as np
import pandas as pd

from svito_dist.config.importing import ImportSettings
from svito_dist.cube.importing.reading import read_input
from svito_dist.cube.importing.roots import check_matrix
from svito_dist.cube.importing.validation import MatrixSummary, plan_days

ASSETS = ("NA", "BRK.B", "000001", "A_B")
DAYS = pd.bdate_range("2024-01-15", periods=6).to_numpy().astype("datetime64[D]")


def market(n_days=6, n_assets=4, bars=30, seed=0):
    """(matrices, returns)"""
    intraday = np.random.default_rng(seed).normal(0, 0.002, (n_days, bars, n_assets)) * np.linspace(1, 2, n_assets)
    return intraday.transpose(0, 2, 1) @ intraday, intraday.sum(axis=1)


def triangle_table(matrices, indices=np.triu_indices, label="{}_{}", days=DAYS, assets=ASSETS):
    first, second = indices(len(assets))
    labels = [label.format(assets[i], assets[j]) for i, j in zip(first, second, strict=True)]
    return pd.DataFrame(matrices[:, first, second], pd.Index(days, name="date"), labels)


def understood(given, **settings):
    """(matrices with NaN where not traded, assets, plan), in the cube's order of days."""
    chosen = ImportSettings.parse(settings)
    labelled = read_input(given, chosen)
    allow = chosen.projection is not None
    checked = [
        check_matrix(matrix, labelled.assets, labelled.day_name(row), allow_negative=allow)
        for row, matrix in enumerate(labelled.stack)
    ]
    plan = plan_days(labelled, [MatrixSummary.of(day, labelled.assets) for day in checked], chosen)
    matrices = np.full((len(plan.rows), len(labelled.assets), len(labelled.assets)), np.nan)
    for matrix, row in zip(matrices, plan.rows, strict=True):
        matrix[np.ix_(checked[row].traded, checked[row].traded)] = checked[row].block
    return matrices, labelled.assets, plan


def assert_reads_as(given, matrices, assets=ASSETS, days=DAYS, **settings):
    """Pass None for the assets or the days of an input that does not label them."""
    found, names, plan = understood(given, **settings)
    order = range(len(names)) if assets is None else [names.index(asset) for asset in assets]
    np.testing.assert_allclose(found[:, order][:, :, order], matrices, rtol=1e-12)
    assert any("name no assets" in note for note in plan.notes) == (assets is None)
    assert any("no dates" in note for note in plan.notes) == (days is None)
    if days is not None:
        np.testing.assert_array_equal(plan.days, days)
