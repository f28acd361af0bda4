import io

import numpy as np
import pytest
import xarray as xr
import zarr

from svito_dist.errors import DataError, SettingsError
from tests.cube.importing.market import ASSETS, DAYS, assert_reads_as, market, triangle_table, understood

MATRICES, RETURNS = market()


def labelled(days=DAYS):
    names = np.array(ASSETS, dtype=object)
    return xr.DataArray(MATRICES, {"when": days, "row": names, "column": names}, name="rcov")


@pytest.mark.parametrize("n_days", [4, 6])
@pytest.mark.parametrize("arrange", [lambda m: m, lambda m: m.transpose(1, 2, 0), lambda m: m[:, *np.tril_indices(4)]])
def test_npy_with_days_first_or_last_or_as_triangles(tmp_path, arrange, n_days):
    np.save(tmp_path / "m.npy", arrange(MATRICES[:n_days]))
    assert_reads_as(tmp_path / "m.npy", MATRICES[:n_days], None, None)


def test_options_and_returns_label_a_bare_array(tmp_path):
    np.save(tmp_path / "returns.npy", RETURNS)
    _, assets, plan = understood(
        MATRICES, assets=",".join(ASSETS), first_day="2024-01-13", returns=tmp_path / "returns.npy"
    )
    assert assets == ASSETS
    np.testing.assert_array_equal(plan.days, DAYS)
    np.testing.assert_array_equal(plan.returns, RETURNS)
    with pytest.raises(SettingsError, match="2 names"):
        understood(MATRICES, assets="A,B")


@pytest.mark.parametrize(
    "save",
    [
        lambda data, path: data.to_netcdf(path, engine="h5netcdf"),
        lambda data, path: data.to_netcdf(path, engine="scipy"),
        lambda data, path: data.to_zarr(path, consolidated=False),
        lambda data, path: data.to_zarr(path, zarr_format=2),
    ],
)
def test_netcdf_and_zarr_go_by_their_labels(tmp_path, save):
    save(
        labelled().isel(column=[2, 0, 3, 1], when=slice(None, None, -1)).transpose("row", "column", ...), tmp_path / "m"
    )
    assert_reads_as(tmp_path / "m", MATRICES)


def test_a_bare_zarr_array(tmp_path):
    zarr.create_array(tmp_path / "m", data=MATRICES)
    assert_reads_as(tmp_path / "m", MATRICES, None, None)


@pytest.mark.parametrize(
    "days", [DAYS.astype(str), [int(str(day).replace("-", "")) for day in DAYS], DAYS + np.timedelta64(16, "h")]
)
def test_days_may_be_text_numbers_or_stamps(days):
    assert_reads_as(labelled(days), MATRICES)


def test_labelled_triangles():
    assert_reads_as(xr.DataArray(triangle_table(MATRICES)), MATRICES)


def test_of_two_variables_one_must_be_chosen():
    dataset = xr.Dataset({"rc": labelled(), "kernel": 2 * labelled()})
    with pytest.raises(DataError, match=r"rc or kernel.*--variable"):
        understood(dataset)
    assert_reads_as(dataset, 2 * MATRICES, variable="kernel")


def test_arrays_on_s3(s3_bucket, tmp_path):
    np.save(buffer := io.BytesIO(), MATRICES)
    labelled().to_netcdf(tmp_path / "m.nc", engine="h5netcdf")
    s3_bucket.write_many({"m.npy": buffer.getvalue(), "m.nc": (tmp_path / "m.nc").read_bytes()})
    assert_reads_as(str(s3_bucket / "m.npy"), MATRICES, None, None)
    assert_reads_as(str(s3_bucket / "m.nc"), MATRICES)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (MATRICES[:, :3], "not square"),
        (MATRICES[0], "one matrix"),
        (MATRICES[None], "shape"),
        (MATRICES.astype(complex), "real numbers"),
        (labelled().assign_coords(column=[*ASSETS[:3], "Z"]), "A_B labels a row or a column"),
        (labelled().assign_coords(row=list("aabc"), column=list("aabc")), "a names 2 assets"),
        (labelled(days=np.arange(6) + 45000), "'45000' along when is not a date"),
    ],
)
def test_arrays_that_are_not_daily_matrices_are_refused(array, message):
    with pytest.raises(DataError, match=message):
        understood(array)


def test_files_that_cannot_be_read_are_named(tmp_path):
    np.save(tmp_path / "objects.npy", MATRICES.astype(object))
    np.save(tmp_path / "cut.npy", MATRICES)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:300])
    (tmp_path / "cut.nc").write_bytes(b"\x89HDF\r\n")
    for name in ["objects.npy", "cut.npy", "cut.nc", "absent.csv", ""]:
        with pytest.raises(DataError, match=str(tmp_path / name)):
            understood(tmp_path / name)
