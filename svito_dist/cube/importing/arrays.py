"""Matrices in an array: .npy, NetCDF or Zarr, which workers read a day at a time, or NumPy and xarray objects."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.arrays import Dates, Floats, Ints
from svito_dist.config.base import unknown_name
from svito_dist.config.importing import ImportSettings
from svito_dist.cube.importing import flat
from svito_dist.cube.importing.matrices import HeldStack, Matrices
from svito_dist.cube.view import open_cube
from svito_dist.errors import DataError, SvitoError
from svito_dist.storage.location import Location
from svito_dist.storage.store import MANIFEST

_DAY_DIMS = {"day", "days", "date", "dates", "time", "t"}
_FORMAT_OF = {b"\x93NUM": "npy", b"\x89HDF": "NetCDF 4", b"CDF\x01": "NetCDF 3", b"CDF\x02": "NetCDF 3"}


@dataclass(frozen=True)
class ArrayFile:
    location: Location
    format: str
    variable: str | None

    @classmethod
    def at(cls, location: Location, variable: str | None = None) -> "ArrayFile | None":
        """None for a file that is not an array, whatever its name."""
        if not location.exists():
            raise DataError(f"{location} does not exist. Check the path.")
        if location.is_file():
            if location.name.endswith((".npz", ".mat", ".rds", ".RData", ".rda", ".pkl")):
                raise DataError(f"{location} is in a format that is not read. Save it as .npy, NetCDF, Zarr or CSV.")
            known = _FORMAT_OF.get(location.read_bytes(0, 4))
            return cls(location, known, variable) if known else None
        if not {"zarr.json", ".zgroup", ".zarray"} & set(location.list()):
            raise DataError(f"{location} is a folder, and not a Zarr store. Give one file that holds all the days.")
        return cls(location, "Zarr", variable)

    @contextmanager
    def opened(self) -> Iterator[xr.DataArray]:
        """The array, not yet read. Failures to read it, also within the block, become DataError."""
        try:
            with warnings.catch_warnings(action="ignore"), self._open() as data:
                yield pick_variable(data, self.variable, str(self.location))
        except SvitoError:
            raise
        except ImportError:
            raise DataError(f"{self.location} needs the NetCDF extra: pip install 'svito-dist[netcdf]'.") from None
        except (OSError, ValueError, KeyError, EOFError, RuntimeError, TypeError) as error:
            raise DataError(f"{self.location} cannot be read as {self.format} ({error}). Save it again.") from None

    def _open(self) -> xr.DataArray | xr.Dataset:
        location = self.location
        if self.format == "Zarr":
            return self._open_zarr()
        if self.format == "npy" and location.is_local:
            return xr.DataArray(np.load(location.path, mmap_mode="r"))
        if self.format == "npy":
            return xr.DataArray(np.load(io.BytesIO(location.read_bytes())))
        if self.format == "NetCDF 4":
            import h5netcdf  # noqa: F401  (xarray's own message for its absence does not name our extra)
        file = location.path if location.is_local else location.filesystem.open(location.path)
        return xr.open_dataset(file, engine="h5netcdf" if self.format == "NetCDF 4" else "scipy", cache=False)

    def _open_zarr(self) -> xr.DataArray | xr.Dataset:
        import zarr
        from dask.array import from_zarr

        if (self.location / MANIFEST).exists():
            return open_cube(self.location)
        node = zarr.open(self.location.path, mode="r")
        if isinstance(node, zarr.Array):
            return xr.DataArray(from_zarr(node))
        return xr.open_zarr(self.location.path, consolidated=False, chunks=None)


def pick_variable(data: xr.DataArray | xr.Dataset, name: str | None, source: str) -> xr.DataArray:
    if isinstance(data, xr.DataArray):
        return data
    numeric = {str(key): array for key, array in data.data_vars.items() if array.dtype.kind in "fiu" and array.ndim > 1}
    if name is not None and name not in numeric:
        raise DataError(f"{source}: {unknown_name('variable', name, numeric)}")
    most = max((array.ndim for array in numeric.values()), default=0)
    choices = [key for key, array in numeric.items() if array.ndim == most]
    chosen = name or ("covariance" if "covariance" in choices else choices[0] if len(choices) == 1 else None)
    if chosen is None:
        problem = f"could mean {' or '.join(choices)}. Choose with --variable" if choices else "holds no matrices"
        raise DataError(f"{source} {problem}.")
    return numeric[chosen]


@dataclass(frozen=True, eq=False)
class _Arrangement:
    """How to get square matrices out of an array."""

    day_axis: int
    flattening: flat.Flattening | None = None
    column_order: Ints | None = None

    def matrix(self, array: xr.DataArray, row: int) -> Floats:
        values = _day(array, self.day_axis, row)
        if self.flattening is not None:
            return self.flattening.matrices(values)
        return values if self.column_order is None else values[:, self.column_order]


@dataclass(frozen=True)
class FileStack:
    """Days of an array that stays in its file until they are needed."""

    file: ArrayFile
    arrangement: _Arrangement
    rows: Sequence[int]

    def __len__(self) -> int:
        return len(self.rows)

    def __iter__(self) -> Iterator[Floats]:
        with self.file.opened() as array:
            for row in self.rows:
                yield self.arrangement.matrix(array, row)

    def take(self, rows: Sequence[int]) -> "FileStack":
        return replace(self, rows=[self.rows[row] for row in rows])


def read_array_file(file: ArrayFile, settings: ImportSettings) -> Matrices:
    with file.opened() as array:
        # A task cannot map a part of a .npy on S3, and each would fetch all of it.
        held = file.format == "npy" and not file.location.is_local
        matrices = read_array(array, settings, str(file.location), None if held else file)
    return replace(matrices, layout=f"{file.format}; {matrices.layout}")


def read_array(array: xr.DataArray, settings: ImportSettings, source: str, file: ArrayFile | None = None) -> Matrices:
    if array.ndim not in (2, 3) or array.size == 0 or array.dtype.kind not in "fiu":
        raise DataError(
            f"{source} holds {array.dtype} of shape {array.shape}. "
            "Give real numbers shaped (days, assets, assets), or (days, entries of a triangle)."
        )
    day_axis = _day_axis(array, source)
    n_days = array.shape[day_axis]
    labels = [_labels(array, axis) for axis in range(array.ndim) if axis != day_axis]
    if array.ndim == 2:
        labelled = flat.from_labels(labels[0], source) if labels[0] else None
        if labelled is None:
            sample = [_day(array, day_axis, row) for row in flat.sample_rows(n_days, array.size // n_days)]
            labelled = flat.from_values(np.array(sample), settings.triangle, source), ()
        arrangement, assets, n_assets = _Arrangement(day_axis, labelled[0]), labelled[1], labelled[0].n_assets
        form = f"each as {labelled[0].description}"
    else:
        assets, n_assets = labels[0] or labels[1], array.shape[day_axis - 1]
        arrangement, form = (
            _Arrangement(day_axis, column_order=_column_order(labels[0], labels[1], source)),
            "each a full matrix",
        )
    stack: FileStack | HeldStack
    if file is None:
        stack = HeldStack(np.array([arrangement.matrix(array, row) for row in range(n_days)]))
    else:
        stack = FileStack(file, arrangement, range(n_days))
    layout = f"shape {array.shape}, days along axis {day_axis}, {form}"
    return Matrices(stack, n_assets, _dates(array, day_axis, source), assets or None, layout)


def _day(array: xr.DataArray, axis: int, row: int) -> Floats:
    day = array.variable[(slice(None),) * axis + (row,)]
    return np.array(day.compute(scheduler="sync") if day.chunks else day, dtype=np.float64)


def _day_axis(array: xr.DataArray, source: str) -> int:
    shape = array.shape
    axes = [axis for axis in range(array.ndim) if array.ndim == 2 or shape[axis - 1] == shape[axis - 2]]
    if not axes:
        raise DataError(f"{source} has shape {shape}, so its matrices are not square. Give (days, assets, assets).")
    for axis in axes:
        dim = array.dims[axis]
        if str(dim).lower() in _DAY_DIMS or (dim in array.coords and array[dim].dtype.kind == "M"):
            return axis
    if array.ndim == 2:
        if shape[0] == shape[1] > 1 and _is_symmetric(np.array(array.variable, dtype=np.float64)):
            raise DataError(f"{source} holds one matrix, and a cube needs one a day. Give (days, assets, assets).")
        return 0
    # As many days as assets: the matrices are the slices that are symmetric.
    symmetric = [axis for axis in axes if len(axes) > 1 and _is_symmetric(_day(array, axis, shape[axis] // 2))]
    return (symmetric or axes)[0]


def _is_symmetric(matrix: Floats) -> bool:
    return np.allclose(matrix, matrix.T, rtol=1e-4, atol=0, equal_nan=True)


def _coordinate(array: xr.DataArray, axis: int) -> Any:
    """The axis's labels, or None if it has none or is merely numbered."""
    dim = array.dims[axis]
    along = [coordinate for coordinate in array.coords.values() if coordinate.dims == (dim,)]
    if dim not in array.coords and len(along) != 1:
        return None
    values = (array.coords[dim] if dim in array.coords else along[0]).to_numpy()
    numbered = values.dtype.kind in "iuf" and values[0] in (0, 1) and np.all(np.diff(values) == 1)
    return None if numbered else values


def _labels(array: xr.DataArray, axis: int) -> tuple[str, ...]:
    values = _coordinate(array, axis)
    if values is None:
        return ()
    return tuple((name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip() for name in values)


def _column_order(rows: Sequence[str], columns: Sequence[str], source: str) -> Ints | None:
    if not rows or not columns or rows == columns:
        return None
    if strays := set(rows) ^ set(columns):
        raise DataError(f"{source}: {min(strays)} labels a row or a column, but not both. Give both the same assets.")
    return np.array([columns.index(asset) for asset in rows])


def _dates(array: xr.DataArray, axis: int, source: str) -> Dates | None:
    values = _coordinate(array, axis)
    if values is None:
        return None
    if values.dtype.kind == "M":
        days = values.astype("datetime64[D]")
    else:
        # The date as it is written, whatever time or zone follows it.
        text = pd.Series(_labels(array, axis)).str.extract(r"^(\d{4}-\d\d-\d\d|\d{8}$)")[0]
        days = pd.to_datetime(text, format="ISO8601", errors="coerce").to_numpy().astype("datetime64[D]")
    if np.isnat(days).any():
        raise DataError(
            f"{source}: '{values[np.argmax(np.isnat(days))]}' along {array.dims[axis]} is not a date. "
            "Label the days with dates, such as 2024-01-31, or leave them unlabelled."
        )
    return days
