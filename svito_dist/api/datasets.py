"""A cube as a function's argument: a path, or the Dataset that `open_cube` returned, or a part of it."""

import logging
import os
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from svito_dist.config.base import PathLike
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, quoted
from svito_dist.storage.location import Location

if TYPE_CHECKING:
    import xarray as xr

log = logging.getLogger(__name__)

Cube: TypeAlias = "PathLike | xr.Dataset"

_HINT = (
    "Workers read a cube from its store, so a Dataset may only be narrowed, with .sel() or .isel() on `day` and "
    "`asset`. To use matrices that you have changed, store them with import_matrices."
)
#: No forecast uses these, so a Dataset may lack them.
_UNUSED = {"covariance", "days_covered", "stale_share", "dropped_rows"}
#: What Dask calls the steps that only pick or regroup values.
_PICKING = ("getitem", "take", "shuffle", "rechunk", "slice", "vindex", "concatenate", "transpose")


def read_cube(cube: Cube) -> CubeReader:
    """Refuses a Dataset whose values are not those of its store."""
    if isinstance(cube, str | os.PathLike | Location):
        return CubeReader.open(cube)
    import xarray as xr

    from svito_dist.cube.view import open_cube

    if not isinstance(cube, xr.Dataset):
        raise DataError(f"The cube must be a path or the Dataset that open_cube returns, not {quoted(cube)}. {_HINT}")
    if "source" not in cube.encoding:
        raise DataError(f"This Dataset was changed, or does not come from open_cube or build_cube. {_HINT}")
    whole = CubeReader.open(cube.encoding["source"])
    labels = {}
    for dim, known in (("day", whole.days.astype("datetime64[ns]")), ("asset", np.array(whole.assets))):
        if dim not in cube.dims or dim not in cube.coords or not cube.sizes[dim]:
            raise DataError(f"This Dataset has no {dim}s left. Select them with a list or a slice.")
        labels[dim] = np.isin(known, cube[dim].values.astype(known.dtype.kind if dim == "asset" else known.dtype))
        if labels[dim].sum() < cube.sizes[dim]:
            raise DataError(f"This Dataset has {dim}s that are repeated, or that {whole.location} lacks. {_HINT}")
    _check_unchanged(cube, open_cube(whole.location))

    if min(cube.sizes.get(dim, cube.sizes["asset"]) for dim in ("asset_i", "asset_j")) < cube.sizes["asset"]:
        log.warning("`asset` alone decides who is used, and the selection on `asset_i` or `asset_j` is ignored.")
    if (np.diff(np.flatnonzero(labels["day"])) > 1).any():
        log.warning("The Dataset skips days. Their moves are in no return, and models take no note of the gap.")
    return whole.select(labels["day"], labels["asset"])


def _check_unchanged(cube: "xr.Dataset", stored: "xr.Dataset") -> None:
    for name, original in stored.data_vars.items():
        if name not in cube:
            if name in _UNUSED:
                continue
            raise DataError(f"`{name}` was dropped from this Dataset, and would be read from its store. {_HINT}")
        given = cube[name]
        picked = original.chunks is not None and _only_picks_from(given.data, original.data)
        if picked and name == "covariance":
            continue
        if picked and name == "root":  # Too large to compare whole, and these two days show labels that were swapped.
            given = given.isel(day=[0, -1])
        try:
            expected = original.sel({dim: given[dim].values for dim in given.dims if dim in original.coords})
            same = given.variable.transpose(*expected.dims).equals(expected.variable)
        except (KeyError, ValueError):
            same = False
        if not same:
            raise DataError(f"`{name}` of this Dataset differs from that of {cube.encoding['source']}. {_HINT}")


def _only_picks_from(array: Any, original: Any) -> bool:
    """Whether a lazy array was made from `original` by indexing alone. If that is not known, values are compared."""
    layers = getattr(getattr(array, "dask", None), "layers", {})
    steps = set(layers) - set(getattr(original.dask, "layers", ()))
    return original.name in layers and all(str(step).startswith(_PICKING) for step in steps)
