import pytest
from typer.testing import CliRunner

from svito_dist import build_cube
from svito_dist.cli.main import app, full_command
from svito_dist.config.compute import Compute
from svito_dist.config.cube import CubeSettings
from svito_dist.cube.view import open_cube
from svito_dist.errors import ClusterError, StoreError
from svito_dist.pipelines.cube import limits
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked
from tests.pipelines.cube.markets import DAYS, bar_table, write_by_asset


def test_every_setting_is_a_flag():
    flags = {flag.name for flag in full_command("cube").params} - {"prices", "out", "overwrite"}
    assert flags == {*CubeSettings.model_fields, *Compute.model_fields}


def test_flags_reach_the_cube(in_process, tmp_path):
    prices, out = write_by_asset(bar_table(days=DAYS[:3]), tmp_path / "prices"), tmp_path / "cube.zarr"
    flags = "--calendar nyse --end 2025-03-04 --interval 10min --estimator msrvm --no-projection --no-dense"
    result = CliRunner().invoke(app, ["cube", *map(str, prices.iterdir()), "--out", str(out), *flags.split()])
    assert result.exception is None
    cube = open_cube(out)
    assert cube["bars"].values.tolist() == [39, 39]
    assert (cube.attrs["estimator"], cube.attrs["dense"]) == ("msrvm", False)
    assert cube.attrs["settings"]["projection"] is False


def test_a_locked_cube_is_refused(tmp_path):
    with locked(Location.of(tmp_path / "cube.zarr")), pytest.raises(StoreError, match="locked"):
        build_cube(bar_table(days=DAYS[:1]), tmp_path / "cube.zarr")


@pytest.mark.parametrize("needs", [limits.Needs(3, 1 << 50, 0), limits.Needs(3, 0, 1 << 60)])
def test_a_day_that_fits_no_worker_or_disk_is_refused_before_it_is_computed(client, tmp_path, monkeypatch, needs):
    monkeypatch.setattr(limits, "estimate", lambda *arguments: needs)
    with pytest.raises(ClusterError):
        build_cube(bar_table(days=DAYS[:1]), tmp_path / "cube.zarr")
    assert not (tmp_path / "cube.zarr" / "root").exists()
