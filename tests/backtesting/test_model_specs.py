"""Grids of models, and users' own."""

import json
import logging
from functools import partial

import numpy as np
import pandas as pd
import pytest

import svito_dist as sv
from svito_dist.backtesting.code_digest import code_digest
from svito_dist.backtesting.earlier_digests import earlier_digests
from svito_dist.backtesting.model_specs import model_specs
from svito_dist.config.backtest import BacktestSettings
from svito_dist.storage.store import RECORDS
from tests.backtesting.cubes import run, write_cube
from tests.models.market import random_days

OWN_MODEL = """
import numpy as np
import svito_dist as sv

SHARE = {share}

class Shrunk(sv.Model):
    days: int = 20

    def forecast(self, history):
        mean = history.mean(self.days)
        return SHARE * mean + (1 - SHARE) * np.diag(np.diag(mean))
"""


@pytest.fixture
def cube(tmp_path, client):
    return write_cube(tmp_path / "cube", random_days(34, 8))


def test_a_grid_has_a_member_for_each_combination_and_inherits_the_studys_settings():
    grid = {"model": "sv-poet", "factors": [1, 2], "window": [20, "expanding"]}
    entries = model_specs(
        [grid, "ewma:half-life=5", {"model": "poet", "name": "mine"}], BacktestSettings(factors=4, window=9)
    )
    assert [(entry.label, entry.window, getattr(entry.model, "factors", None)) for entry in entries] == [
        ("sv-poet:factors=1:window=20", 20, 1),
        ("sv-poet:factors=1:window=expanding", None, 1),
        ("sv-poet:factors=2:window=20", 20, 2),
        ("sv-poet:factors=2:window=expanding", None, 2),
        ("ewma:half_life=5", 9, None),
        ("mine", 9, 4),
    ]


def test_members_of_a_grid_give_what_they_give_alone(cube, tmp_path):
    grid = run(cube, tmp_path / "grid", models=[{"model": "blend", "factors": [1, 2], "window": [25, 28]}, "sv-poet"])
    alone = run(cube, tmp_path / "alone", models="blend", factors=2, window=28)
    np.testing.assert_allclose(grid["weights"].sel(model="blend:factors=2:window=28"), alone["weights"][0], atol=1e-9)
    assert len(np.unique(grid["risk"][:, 0, 1])) == 5


@pytest.mark.parametrize(
    ("models", "words"),
    [
        (["sv-pot"], "Did you mean 'sv-poet'"),
        (["mean", "mean"], "Two models"),
        (["mean:factors=2"], "only setting is 'window'"),
        (["ewma:decay=2"], "Model 'ewma:decay=2'"),
        ([{"factors": 2}], "needs the key `model`"),
        (["absent.py:Mine"], "cannot be loaded"),
        ([3], "A model is a name"),
    ],
)
def test_mistakes_in_the_line_up(models, words):
    with pytest.raises(sv.SettingsError, match=words):
        model_specs(models, BacktestSettings())


def test_a_model_in_a_file_runs_on_the_workers_and_its_code_is_part_of_the_settings(cube, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(OWN_MODEL.format(share=1.0))
    models = [f"{file}:Shrunk:days=25", "mean:window=25"]
    weights = run(cube, tmp_path / "o", models=models)["weights"]
    np.testing.assert_allclose(weights.sel(model="Shrunk:days=25"), weights.sel(model="mean:window=25"), atol=1e-10)
    run(cube, tmp_path / "o", models=models)
    file.write_text(OWN_MODEL.format(share=0.5))
    with pytest.raises(sv.StoreError, match="code was"):
        run(cube, tmp_path / "o", models=models)


def test_a_models_error_fails_its_day_alone(cube, tmp_path):
    def moody(history):
        if history.n_days == 31:
            raise KeyError("no data")
        return np.eye(history.n_assets - (history.n_days == 32))

    results = run(cube, tmp_path / "o", models=[moody, "mean"])
    assert results["status"].values.tolist() == [["fine", "failed", "failed", "fine"], ["fine"] * 4]
    assert "KeyError: 'no data'" in results["reason"].values[0, 1]
    assert "shape (7, 7) for 8 assets" in results["reason"].values[0, 2]
    assert np.isnan(results["weights"][0, 1]).all()
    np.testing.assert_allclose(results["weights"][0, 3], 1 / 8)


def test_a_models_digest_covers_a_partials_function_and_all_of_a_long_table():
    table = pd.DataFrame(np.ones((70, 12)))

    def model(history, share):
        return share * history.mean() + table.to_numpy().mean()

    def other(history, share):
        return share * history.mean() - table.to_numpy().mean()

    other.__qualname__ = model.__qualname__
    digests = [code_digest(partial(function, share=share)) for function, share in ((model, 1), (model, 2), (other, 1))]
    assert code_digest(partial(model, share=1)) == digests[0]
    table.iloc[30, 0] = 2
    assert len({*digests, code_digest(partial(model, share=1))}) == 4


@pytest.mark.parametrize("version", [0, 1])
def test_results_with_an_earlier_digest_resume_and_are_checked_in_full_from_then_on(version, tmp_path, client, caplog):
    cube, table = write_cube(tmp_path / "cube", random_days(31, 3)), pd.Series(np.ones(100))

    def model(history):
        return history.mean() * table[0]

    def rerun():
        return run(cube, tmp_path / "o", models=[model], exposures=1)

    rerun()
    file = tmp_path / "o" / "results.zarr" / "zarr.json"
    stored = json.loads(file.read_text())
    made_from = stored["attributes"]["made_from"]
    del made_from["model_code"]
    made_from["model_settings"]["model"]["code"] = earlier_digests(model)[version]
    file.write_text(json.dumps(stored))
    records = {path: path.stat().st_mtime_ns for path in (file.parent / RECORDS).iterdir()}

    table[0] = 2
    with pytest.raises(sv.StoreError, match="'model' was edited"):
        rerun()
    table[0] = 1
    with caplog.at_level(logging.WARNING):
        rerun()
    assert "is taken to be unchanged" in caplog.text
    assert records == {path: path.stat().st_mtime_ns for path in (file.parent / RECORDS).iterdir()} != {}
    table[50] = 2
    with pytest.raises(sv.StoreError, match="'model' was edited"):
        rerun()
