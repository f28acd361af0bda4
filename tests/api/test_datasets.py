"""Part of a cube, by flags or as a Dataset."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import svito_dist as sv
from svito_dist.api.datasets import read_cube
from svito_dist.cube.reader import CubeReader
from tests.backtesting.cubes import DATES, assert_same, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")

DAYS, NAMES = random_days(30, 6), ["A00", "A01", "A02", "A03"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cubes")
    write_cube(folder / "whole", DAYS, list("ababab"))
    part = [
        replace(day, root=day.root[:, :4], traded=day.traded[:4], open_to_close=day.open_to_close[:4]) for day in DAYS
    ]
    write_cube(folder / "part", part[:26], list("abab"))
    (folder / "names.csv").write_text("ticker\n" + "\n".join(NAMES))
    return folder


def test_every_way_to_choose_gives_the_forecast_of_a_cube_of_that_part(folder):
    expected, whole = sv.forecast(folder / "part", factors=1), sv.open_cube(folder / "whole")
    for cube, options in [
        (folder / "whole", {"assets": "A03,A01,A02,A00", "end": str(DATES[25])}),
        (folder / "whole", {"assets": folder / "names.csv", "end": pd.Timestamp(DATES[25])}),
        (whole, {"exclude": ["A04", "A05"], "end": DATES[25]}),
        (whole, {"exclude": {"A03": False, "A04": True, "A05": True}, "end": DATES[25]}),
        (whole.sel(asset=NAMES[::-1], day=slice(None, str(DATES[25]))), {}),
        (whole.isel(asset=slice(4), asset_i=slice(4), day=np.arange(26)).load(), {}),
    ]:
        found = sv.forecast(cube, factors=1, **options)
        np.testing.assert_allclose(found, expected, rtol=1e-9)
        assert (found["asset_i"].values.tolist(), found.attrs["day"]) == (NAMES, str(DATES[26]))


def test_a_backtest_and_a_fit_take_a_dataset(folder, tmp_path):
    part, options = (
        sv.open_cube(folder / "whole").isel(asset=slice(4), day=slice(26)),
        {"models": "mean", "origins": 23},
    )
    assert_same(sv.backtest(part, tmp_path / "a", **options), sv.backtest(folder / "part", tmp_path / "b", **options))
    assert sv.fit(part.isel(day=slice(5, None)), factors=1).sizes["day"] == 21
    with pytest.raises(sv.StoreError, match="assets was"):
        sv.backtest(folder / "whole", tmp_path / "a", **options)


def _changed_in_place(cube):
    cube.load()["covariance"].values[7, 1, 1] *= 2
    return cube


def _relabelled(name, days):
    return lambda cube: cube.assign({name: cube[name].isel(day=days).assign_coords(day=cube["day"])})


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube.assign(covariance=4 * cube["covariance"]),
        lambda cube: cube.assign(root=cube["root"].where(cube["day"] != cube["day"][9], 0)),
        lambda cube: cube.assign(traded=cube["traded"] & (cube["asset"] != "A01")),
        lambda cube: cube.assign(sector=("asset", list("aaabbb"))),
        lambda cube: cube.assign_coords(asset=cube["asset"].values[::-1]),
        lambda cube: cube.assign_coords(day=cube["day"] + np.timedelta64(1, "D")),
        lambda cube: cube.drop_vars("sector"),
        lambda cube: cube.isel(component=slice(5)),
        lambda cube: cube.isel(day=[0, 1, 1, 2]),
        lambda cube: cube.isel(day=3),
        lambda cube: cube.where(cube["traded"]),
        lambda cube: cube["covariance"],
        _changed_in_place,
        _relabelled("root", [*range(9), 8, *range(10, 30)]),
        _relabelled("covariance", [*range(9), 10, 9, *range(11, 30)]),
        lambda cube: cube.assign(covariance=cube["covariance"].roll(asset_i=1, asset_j=1)),
        lambda cube: cube.assign(coverage=cube["traded"]),
    ],
)
def test_a_changed_dataset_is_refused(folder, change):
    with pytest.raises(sv.DataError, match="Dataset"):
        sv.forecast(change(sv.open_cube(folder / "whole")), model="mean")


def test_a_dataset_outlives_new_days_in_its_store_and_may_come_from_plain_xarray(tmp_path):
    before = sv.open_cube(write_cube(tmp_path / "c", DAYS[:4]))
    write_cube(tmp_path / "c", DAYS[:5])
    assert len(read_cube(before).days) == 4
    assert read_cube(xr.open_zarr(tmp_path / "c", consolidated=False, chunks=None).isel(asset=[1])).assets == ("A01",)
    with pytest.raises(sv.DataError, match="`sector` was added"):
        read_cube(before.assign(sector=("asset", list("aaabbb"))))


def test_a_selection_is_checked_without_reading_its_matrices(folder, monkeypatch):
    read, days = CubeReader.read_variable, set()

    def counted(self, name, start, stop):
        days.update([start] if name in ("root", "covariance") else [])
        return read(self, name, start, stop)

    monkeypatch.setattr(CubeReader, "read_variable", counted)
    read_cube(sv.open_cube(folder / "whole").isel(day=slice(2, None)).isel(day=[1, 4, 9, 7], asset=[3, 0]))
    assert days == {3, 9}


def test_a_name_that_matches_no_asset_is_refused(folder):
    with pytest.raises(sv.DataError, match=r"'a01' \(did you mean 'A01'"):
        sv.forecast(folder / "whole", exclude="a01")


def test_membership_may_be_a_python_object(folder, tmp_path):
    members = pd.DataFrame({"asset": NAMES, "from": [DATES[0]] * 3 + [DATES[28]], "to": None})
    results = sv.backtest(folder / "whole", tmp_path, models="mean", origins=27, membership=members)
    assert results["universe_size"].values.tolist() == [3, 4, 4]


def test_settings_may_be_cut_from_the_dataset_and_a_failing_model_is_named(folder, tmp_path, caplog):
    def broken(history):
        return history.covariance

    cube = sv.open_cube(folder / "whole")
    options = {"origins": cube.day[27], "assets": cube.asset[:4], "membership": cube.traded, "models": ["mean", broken]}
    results = sv.backtest(cube, tmp_path, **options)
    assert (results["asset"].values.tolist(), results.sizes["day"]) == (NAMES, 2)
    assert "broken failed on 2 of 2 days, last because the model raised AttributeError" in caplog.text
