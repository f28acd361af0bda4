"""A cube as a lazy xarray.Dataset."""

import os

import xarray as xr

from svito_dist.cube.reader import CubeReader
from svito_dist.storage.lazy import lazy_dataset
from svito_dist.storage.location import Location


def open_cube(path: str | os.PathLike[str] | Location) -> xr.Dataset:
    """Open a finished cube, on disk or S3, without reading its days.

    `covariance` (day, asset_i, asset_j) is always there, from the roots if it is not stored, and is NaN for an asset
    that did not trade. Computing a damaged or missing chunk raises StoreError with its day named.
    """
    reader = CubeReader.open(path)
    return lazy_dataset(reader.store, reader.manifest, reader.attrs, reader.read_variable)
