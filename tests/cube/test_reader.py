import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from svito_dist.cube.quality import quality_digest
from svito_dist.cube.reader import CubeReader
from svito_dist.cube.view import open_cube
from svito_dist.cube.writer import CubeWriter
from svito_dist.errors import StoreError
from tests.cube.samples import DATES, REASONS, names, sample_day, write_cube

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ASSETS = ["NA", "000001", "平安", "<b>"]
LISTED = {"<b>": DATES[1]}


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    path = tmp_path_factory.mktemp("cube")
    write_cube(path, DATES[:3], ASSETS, LISTED, sectors={"NA": "Banks"})
    return path


@pytest.fixture
def cube(intact, tmp_path):
    return shutil.copytree(intact, tmp_path / "cube")


def test_a_day_reads_back_as_written(intact):
    reader = pickle.loads(pickle.dumps(CubeReader.open(intact)))
    day, written = reader.read_day(0), sample_day(DATES[0], ASSETS, LISTED)
    for name in ["root", "sign", "traded", "open_to_close", "bars"]:
        np.testing.assert_array_equal(getattr(day, name), getattr(written, name))
    assert reader.assets == tuple(ASSETS)
    assert reader.sectors == ("Banks", "", "", "")


def test_plain_xarray_reads_the_same(intact):
    plain, ours = xr.open_zarr(intact, consolidated=False), open_cube(intact)
    xr.testing.assert_identical(plain, ours)
    assert plain.traded.dtype == plain.suspected_split.dtype == bool
    assert plain.bars.dtype == np.int64
    assert plain.sector.sel(asset="NA") == "Banks"
    assert np.isnan(plain.overnight.sel(day="2024-01-01")).all()


@pytest.mark.parametrize("dense", [True, False])
def test_covariance_is_the_signed_square_of_the_root(tmp_path, dense):
    day = replace(sample_day(DATES[0], ASSETS, LISTED), sign=np.array([1.0, 0.0, -1.0]))
    writer = CubeWriter.open(tmp_path, identity={}, dense=dense, reasons=REASONS).arrange(DATES[:1], ASSETS, 3)
    writer.write_day(0, day, "")
    writer.finish(attrs={})

    expected = day.root.T @ np.diag(day.sign) @ day.root
    expected[3, :] = expected[:, 3] = np.nan
    np.testing.assert_allclose(open_cube(tmp_path).covariance[0], expected, rtol=1e-12)
    assert (tmp_path / "covariance").exists() == dense


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


def take_another_days(file):
    shutil.copy(str(file).replace("/c/1/", "/c/0/").replace("01-02", "01-01"), file)


DAMAGE = [flip_a_bit, take_another_days, lambda file: file.unlink(), lambda file: file.write_bytes(b"")]


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("key", ["root/c/1/0/0", "covariance/c/1/0/0", "overnight/c/1/0", "_svito/days/2024-01-02"])
def test_damage_is_named_found_and_repaired(cube, intact, key, damage):
    damage(cube / key)
    name = key.split("/")[0].replace("_svito", "traded")
    with pytest.raises(StoreError, match="Day 2024-01-02"):
        open_cube(cube)[name].compute(scheduler="sync")
    assert list(CubeReader.open(cube).damaged_days()) == [1]

    assert set(write_cube(cube, DATES[:3], ASSETS, LISTED)) <= {DATES[1]}
    assert (cube / key).read_bytes() == (intact / key).read_bytes()


@pytest.mark.parametrize("key", ["asset/c/0", "bars/c/0", "_svito/manifest"])
def test_damage_outside_the_days_is_refused_and_repaired(cube, intact, key):
    flip_a_bit(cube / key)
    with pytest.raises(StoreError, match=key):
        open_cube(cube)
    write_cube(cube, DATES[:3], ASSETS, LISTED, sectors={"NA": "Banks"})
    xr.testing.assert_identical(open_cube(cube), open_cube(intact))


def test_an_open_reader_survives_an_extension_but_not_a_correction(cube):
    reader = CubeReader.open(cube)
    write_cube(cube, DATES[:4], [*ASSETS, "NEW"], {"<b>": DATES[0], "NEW": DATES[3]})
    assert reader.read_day(2).traded.tolist() == [True] * 4
    with pytest.raises(StoreError, match=r"2024-01-01 .* rewritten"):
        reader.read_day(0)


def test_the_view_computes_on_a_cluster(tmp_path, client):
    write_cube(tmp_path, DATES[:70], names(3), dense=False)
    cube = open_cube(tmp_path)
    expected = np.mean([sample_day(date, names(3)).covariance() for date in DATES[:70]], axis=0)
    np.testing.assert_allclose(cube.covariance.mean("day"), expected)
    assert cube.traded.sum() == 210
    assert len(pickle.dumps(cube.covariance.data.dask)) < 2 * len(pickle.dumps(CubeReader.open(tmp_path))) + 5000

    (tmp_path / "root/c/69/0/0").unlink()
    with pytest.raises(StoreError, match=str(DATES[69])):
        cube.covariance.mean("day").compute()


def test_quality_counts_only_the_days_traded(intact):
    cube = open_cube(intact)
    assert cube.days_covered.values.tolist() == [3, 3, 3, 2]
    assert cube.stale_share.values.tolist() == [0.5] * 4
    assert cube.dropped_rows.sel(reason="outside hours").values.tolist() == [6, 6, 6, 4]
    digest = quality_digest(CubeReader.open(intact))
    assert digest["worst"][0]["asset"] == "<b>"
    assert digest["dropped_rows"]["outside hours"] == 22
