import numpy as np
import pandas as pd
import pytest
import xarray as xr

from svito_dist.backtesting.market import holding_returns, model_day
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, StoreError
from svito_dist.pipelines.importing import import_matrices
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked
from tests.cube.importing.market import ASSETS, DAYS, market, triangle_table, understood

pytestmark = pytest.mark.usefixtures("in_process")

MATRICES, RETURNS = market()


def test_percent_matrices_with_returns_and_sectors(tmp_path):
    matrices = MATRICES.copy()
    matrices[1, 2, :] = matrices[1, :, 2] = np.nan
    triangle_table(1e4 * matrices).to_csv(tmp_path / "m.csv")
    pd.DataFrame(100 * RETURNS, DAYS, ASSETS).to_csv(tmp_path / "r.csv")
    (tmp_path / "s.csv").write_text("asset,sector\nNA,Banks\n")
    given = {"returns": tmp_path / "r.csv", "sectors": tmp_path / "s.csv"}

    cube = import_matrices(tmp_path / "m.csv", tmp_path / "cube", units="percent", bars=390, **given)
    np.testing.assert_allclose(cube.covariance, matrices, rtol=1e-10)
    np.testing.assert_allclose(cube.open_to_close, np.where(cube.traded, RETURNS, np.nan))
    assert cube.days_covered.values.tolist() == [6, 6, 5, 6]
    assert cube.sector.values.tolist() == ["Banks", "", "", ""]
    assert set(cube.bars.values) == {390}
    assert (cube.has_returns, cube.has_overnight) == (True, False)


def test_a_rerun_writes_only_new_changed_and_damaged_days(tmp_path):
    def written():
        return [(tmp_path / f"cube/root/c/{day}/0/0").stat().st_mtime_ns for day in range(4)]

    np.save(tmp_path / "m.npy", MATRICES[:4])
    assert not import_matrices(tmp_path / "m.npy", tmp_path / "cube").has_returns
    before = written()
    (tmp_path / "cube/traded/c/3/0").unlink()
    np.save(tmp_path / "m.npy", MATRICES * np.array([1, 2, 1, 1, 1, 1])[:, None, None])

    nightly = import_matrices(tmp_path / "m.npy", tmp_path / "cube")
    assert np.equal(written(), before).tolist() == [True, False, True, False]
    xr.testing.assert_identical(nightly, import_matrices(tmp_path / "m.npy", tmp_path / "fresh"))


def test_other_input_needs_overwrite_and_bad_input_touches_nothing(tmp_path):
    import_matrices(MATRICES, tmp_path / "cube")
    before = CubeReader.open(tmp_path / "cube").digests
    for other, settings in [(2 * MATRICES, {}), (MATRICES[:5], {}), (MATRICES[:, :3, :3], {}), (MATRICES, {"bars": 5})]:
        with pytest.raises(StoreError, match="--overwrite"):
            import_matrices(other, tmp_path / "cube", **settings)
    np.save(tmp_path / "bad.npy", np.concatenate([MATRICES, -MATRICES[:1]]))
    with pytest.raises(DataError, match=r"bad\.npy, day 7"):
        import_matrices(tmp_path / "bad.npy", tmp_path / "cube", overwrite=True)
    with locked(Location.of(tmp_path / "cube")), pytest.raises(StoreError, match="another run"):
        import_matrices(MATRICES, tmp_path / "cube")
    assert CubeReader.open(tmp_path / "cube").digests == before

    replaced = import_matrices(2 * MATRICES[:2], tmp_path / "cube", overwrite=True)
    np.testing.assert_allclose(replaced.covariance, 2 * MATRICES[:2], rtol=1e-10)
    copied = import_matrices(tmp_path / "cube", tmp_path / "copy", dense=False)
    np.testing.assert_allclose(copied.covariance, 2 * MATRICES[:2], rtol=1e-10)


def test_djia10_is_read_as_pandas_reads_it(shared_data):
    files = {"given": shared_data / "djia10/rcov_vech.csv.gz", "returns": shared_data / "djia10/returns.csv.gz"}
    matrices, assets, plan = understood(**files, units="percent")
    table, returns = (pd.read_csv(file, index_col=0) for file in files.values())

    assert assets == tuple(returns.columns)
    assert plan.days.astype(str).tolist() == table.index.tolist()
    assert plan.notes == []
    np.testing.assert_allclose(plan.returns, returns / 100)
    for label, values in table.items():
        first, second = (assets.index(name) for name in label.split("_"))
        np.testing.assert_allclose(matrices[:, second, first], values)
    np.testing.assert_allclose(understood(table.to_numpy()[:300])[0], matrices[:300])


@pytest.mark.parametrize("period", ["open-to-close", "close-to-close"])
def test_returns_serve_the_period_that_is_declared(tmp_path, caplog, period):
    caplog.set_level("INFO", "svito_dist")
    pd.DataFrame(RETURNS, DAYS, ASSETS).to_csv(tmp_path / "r.csv")
    triangle_table(MATRICES).to_csv(tmp_path / "m.csv")
    declared = {"return_period": period} if period == "close-to-close" else {}
    import_matrices(tmp_path / "m.csv", tmp_path / "cube", returns=tmp_path / "r.csv", **declared)
    cube = CubeReader.open(tmp_path / "cube")
    assert cube.has_close_to_close == bool(declared)
    assert ("so it serves --period close-to-close" if declared else "count as open to close") in caplog.text
    np.testing.assert_allclose(holding_returns(cube, 2), np.expm1(RETURNS[2]))
    day = model_day(cube, 2)
    np.testing.assert_allclose(day.close_to_close if declared else day.open_to_close, RETURNS[2])
    assert np.isnan(day.open_to_close).all() == bool(declared)
