import json

import numpy as np
import pandas as pd
import pytest

from svito_dist import simulate
from svito_dist.config.simulation import SimulateSettings
from svito_dist.errors import SettingsError, StoreError
from svito_dist.simulation.observed import observed_log_prices
from svito_dist.simulation.price_files import price_table, trading_days

SMALL = {"assets": 12, "bars": 13}


def contents(folder):
    return {path.name: path.read_bytes() for path in (folder / "prices").iterdir()}


@pytest.mark.parametrize("market", ["equity", "paper"])
def test_files_hold_the_prices_of_the_generator(tmp_path, market):
    values = {**SMALL, "market": market, "days": 14, "churn": 0.5, "missing": 0.2}
    simulate(tmp_path, **values)
    assets = json.loads((tmp_path / "parameters.json").read_text())["assets"]
    assert list(pd.read_csv(tmp_path / "sectors.csv").asset) == assets
    files = sorted((tmp_path / "prices").iterdir())
    assert files[0].name == "2015-01-02.parquet"
    assert "2015-01-19.parquet" not in contents(tmp_path)
    for file, expected in zip(files, observed_log_prices(SimulateSettings(**values)), strict=True):
        wide = pd.read_parquet(file).pivot(index="timestamp", columns="asset", values="price").reindex(columns=assets)
        np.testing.assert_allclose(np.log(wide), expected, atol=1e-12)
        assert (f"{wide.index[0]:%H:%M}", f"{wide.index[-1]:%H:%M}") == ("09:30", "16:00")


def test_resuming_and_adding_days_equal_a_run_from_scratch(tmp_path):
    simulate(tmp_path / "whole", days=20, **SMALL)
    simulate(tmp_path / "pieces", days=7, **SMALL)
    kept, lost = sorted((tmp_path / "pieces" / "prices").iterdir())[2:4]
    written = kept.stat().st_mtime_ns
    lost.rename(f"{lost}.partial")
    simulate(tmp_path / "pieces", days=20, **SMALL)
    assert contents(tmp_path / "pieces") == contents(tmp_path / "whole")
    assert kept.stat().st_mtime_ns == written


def test_other_settings_need_overwrite(tmp_path):
    simulate(tmp_path, days=4, churn=0.2, **SMALL)
    before = contents(tmp_path)
    with pytest.raises(StoreError, match=r"seed was 0 and is now 1.*--overwrite"):
        simulate(tmp_path, days=4, churn=0.2, seed=1, **SMALL)
    with pytest.raises(StoreError, match="churn_days was 4 and is now 6"):
        simulate(tmp_path, days=6, churn=0.2, **SMALL)
    with pytest.raises(StoreError, match="not among the 3 days"):
        simulate(tmp_path, days=3, churn=0.2, churn_days=4, **SMALL)
    assert contents(tmp_path) == before
    simulate(tmp_path, days=3, seed=1, overwrite=True, **SMALL)
    assert len(contents(tmp_path)) == 3
    assert not set(contents(tmp_path).values()) & set(before.values())


def test_real_prices_are_never_overwritten(tmp_path):
    (tmp_path / "prices").mkdir()
    (tmp_path / "prices" / "2015-01-02.parquet").write_bytes(b"mine")
    with pytest.raises(StoreError, match="not made by this command"):
        simulate(tmp_path, overwrite=True, **SMALL)
    assert contents(tmp_path) == {"2015-01-02.parquet": b"mine"}


@pytest.mark.parametrize(("bars", "stamps"), [(390, 211), (78, 43), (100, 55), (7, 5), (1, 2)])
def test_a_half_day_keeps_the_spacing_and_ends_at_its_close(bars, stamps):
    day = next(day for day in trading_days(252) if str(day.day) == "2015-11-27")
    table = price_table(np.linspace(0, 1, bars + 1)[:, None], ["A"], day).to_pandas()
    assert len(table) == stamps
    assert table.timestamp.is_unique
    assert f"{table.timestamp.iloc[-1]:%H:%M:%S}" == "13:00:00"
    assert table.price.iloc[[0, -1]].tolist() == pytest.approx([1, np.e])


@pytest.mark.parametrize(
    "values",
    [{"market": "bonds"}, {"days": 0}, {"churn": 1.5}, {"market": "paper", "assets": 2}, {"noise": float("nan")}],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, values):
    with pytest.raises(SettingsError):
        simulate(tmp_path / "market", **values)
    assert not list(tmp_path.iterdir())
