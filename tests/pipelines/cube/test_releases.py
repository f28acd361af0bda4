"""A new release keeps what an earlier one stored, unless it has reason not to, and then says so."""

import shutil
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from svito_dist import build_cube
from svito_dist.backtesting.market import day_tokens
from svito_dist.config.base import setting
from svito_dist.config.cube import CubeSettings
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, StoreError
from svito_dist.pipelines import importing
from svito_dist.pipelines.cube import build, inputs, read_stage
from svito_dist.prices.sampling import Grid
from svito_dist.realized import daily
from tests.pipelines.cube.markets import DAYS, assert_same_cube, bar_table, write_by_asset


def released(name, folder):
    with tarfile.open(Path(__file__).parents[2] / "fixtures" / f"{name}.tar.gz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder / "cube.zarr"


def written(cube):
    return {file: (file.stat().st_ino, file.stat().st_mtime_ns) for file in cube.glob("root/c/*/*/*")}


def test_a_released_cube_gains_the_new_variables_and_a_day_and_keeps_its_matrices(tmp_path, caplog, work):
    out, prices = released("format-1", tmp_path), tmp_path / "prices.csv"
    old, before = CubeReader.open(out), written(out)
    tokens = day_tokens(old)
    assert tokens == old.digests
    with pytest.raises(DataError, match=r"--min-price needs `close`.*again"):
        old.require("close", "--min-price")
    rows = pd.read_csv(prices, keep_default_na=False)
    times = pd.to_datetime(rows["time"])
    later = rows.assign(time=(times + pd.Timedelta(days=7)).astype(str))[times.dt.date == times.dt.date.max()]
    pd.concat([rows, later]).to_csv(prices, index=False)

    cube = build_cube(prices, out, calendar="XNYS")
    assert "Recomputing" not in caplog.text
    assert written(out).items() > before.items()
    assert day_tokens(CubeReader.open(out))[:-1] == tokens
    fresh = build_cube(prices, tmp_path / "fresh.zarr", calendar="XNYS")
    for name in ("close", "coverage", "stale", "partial"):
        np.testing.assert_array_equal(cube[name], fresh[name])
    work.clear()
    build_cube(prices, out, calendar="XNYS")
    assert work == {}


def test_a_released_import_is_kept_until_the_method_changes(tmp_path, caplog, monkeypatch):
    out = released("format-1-import", tmp_path)
    before, given = written(out), {"returns": tmp_path / "returns.npy", "bars": 20}
    importing.import_matrices(tmp_path / "matrices.npy", out, **given)
    assert written(out) == before
    monkeypatch.setattr(importing, "REVISION", 2)
    importing.import_matrices(tmp_path / "matrices.npy", out, **given)
    assert "Recomputing 4 days (from 2000-01-03 to 2000-01-06) for which the results of import have" in caplog.text


@pytest.fixture
def rerun(tmp_path, work, caplog):
    """Builds a cube. Calling the result builds it again, and returns the work that this took."""
    build_cube(write_by_asset(bar_table(days=DAYS[:4]), tmp_path / "prices"), tmp_path / "cube.zarr", calendar="XNYS")

    def run(**settings):
        work.clear()
        caplog.clear()
        build_cube(tmp_path / "prices", tmp_path / "cube.zarr", calendar="XNYS", **settings)
        return dict(work)

    return run


def test_a_new_setting_a_renamed_class_and_a_new_version_compute_nothing(rerun, monkeypatch):
    class Later(CubeSettings):
        smoothing: int = setting(3, "Added by a later release.")

    monkeypatch.setattr(build, "CubeSettings", Later)
    monkeypatch.setitem(globals(), "build_cube", build.build_cube)  # The API's own keywords lack the new one.
    monkeypatch.setattr(Grid, "__repr__", lambda self: "Lattice()")
    for module in ("svito_dist.version", "svito_dist.storage.store"):
        monkeypatch.setattr(f"{module}.__version__", "9.9")
    assert rerun() == {}
    with pytest.raises(StoreError, match="smoothing was 3 and is now 4"):
        rerun(smoothing=4)


def test_only_a_revised_method_that_the_cube_uses_recomputes_it(rerun, monkeypatch, caplog):
    monkeypatch.setitem(daily.REVISIONS, "prvm", 2)
    assert rerun() == {}
    monkeypatch.setitem(daily.REVISIONS, "rc", 2)
    assert rerun()["realized"] == 4
    assert "the results of rc have changed" in caplog.text
    assert "damaged" not in caplog.text


def test_volumes_that_come_later_update_the_traded_value_and_no_matrix(tmp_path, rerun):
    out = tmp_path / "cube.zarr"
    before, table = written(out), bar_table(days=DAYS[:4]).assign(volume=10)
    assert not CubeReader.open(out).has("traded_value")
    write_by_asset(table, tmp_path / "prices")
    rerun()
    expected = 10 * table.groupby([table["time"].dt.date, "symbol"])["close"].sum().unstack()
    np.testing.assert_allclose(CubeReader.open(out).read_variable("traded_value"), expected)
    assert written(out) == before


def read_otherwise(monkeypatch, change):
    """As a release would whose reading makes `change` to every batch."""
    read = read_stage.read_prices
    monkeypatch.setattr(read_stage, "read_prices", lambda *given: map(change, read(*given)))
    monkeypatch.setattr(inputs, "READING_METHOD", inputs.READING_METHOD + 1)


def redated(prices):
    first = prices.clock < DAYS[1].value
    return replace(prices, clock=prices.clock + first * (DAYS[4] - DAYS[0]).value)


def test_a_new_way_of_reading_that_gives_the_same_rows_only_parses(rerun, monkeypatch):
    read_otherwise(monkeypatch, lambda prices: prices)
    assert rerun() == {"read": 3}


def test_a_new_way_of_reading_may_redate_days(tmp_path, rerun, monkeypatch, caplog):
    read_otherwise(monkeypatch, redated)
    assert rerun()["realized"] == 1
    assert "read differently by this version, which takes from the cube 1 day (2025-03-03)" in caplog.text
    build_cube(tmp_path / "prices", tmp_path / "fresh.zarr", calendar="XNYS")
    assert_same_cube(tmp_path / "cube.zarr", tmp_path / "fresh.zarr")


def test_a_new_way_of_reading_may_rename_assets(tmp_path, rerun, monkeypatch, caplog):
    read_otherwise(monkeypatch, lambda prices: replace(prices, assets=(prices.assets[0][0],)))
    rerun()
    assert CubeReader.open(tmp_path / "cube.zarr").assets == ("A", "B", "C")
    assert "whose files are read differently by this version" in caplog.text


def test_a_new_way_of_reading_excuses_no_lost_history(tmp_path, rerun, monkeypatch):
    read_otherwise(monkeypatch, lambda prices: prices)
    with pytest.raises(StoreError, match="lose 1 day"):
        rerun(end=DAYS[2])
    shutil.move(tmp_path / "prices/CCC.csv", tmp_path)
    with pytest.raises(StoreError, match="lose the asset CCC"):
        rerun()
    write_by_asset(bar_table(days=DAYS[1:5]), tmp_path / "prices")
    with pytest.raises(StoreError, match="lose 1 day"):
        rerun()
