"""A cube as a function's argument: a path, or the Dataset that `open_cube` returned, or a part of it."""

import logging
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.config.base import PathLike
from svito_dist.cube.reader import CubeReader
from svito_dist.cube.schema import CUBE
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
#: Totals over the stored days, which no forecast uses and which change as the store grows.
_TOTALS = {"days_covered", "stale_share", "dropped_rows"}
#: Too large to compare whole.
_MATRICES = {"root", "covariance"}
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
            raise DataError(
                f"This Dataset has no {dim}s. Keep every variable, and select {dim}s with a list or a slice."
            )
        given = cube[dim].values
        labels[dim] = np.isin(known, [*map(str, given)] if dim == "asset" else given.astype(known.dtype))
        if labels[dim].sum() < cube.sizes[dim]:
            raise DataError(f"This Dataset has {dim}s that are repeated, or that {whole.location} lacks. {_HINT}")
    _check_unchanged(cube, open_cube(whole.location))

    if min(cube.sizes.get(dim, cube.sizes["asset"]) for dim in ("asset_i", "asset_j")) < cube.sizes["asset"]:
        log.warning("`asset` alone decides who is used, and the selection on `asset_i` or `asset_j` is ignored.")
    if (np.diff(np.flatnonzero(labels["day"])) > 1).any():
        log.warning("The Dataset skips days. Their moves are in no return, and models take no note of the gap.")
    return whole.select(labels["day"], labels["asset"])


def _check_unchanged(cube: "xr.Dataset", stored: "xr.Dataset") -> None:
    source, rows = cube.encoding["source"], stored.indexes["day"].get_indexer(cube.indexes["day"])
    for name in (name for name in CUBE.variables if name not in _TOTALS and name not in stored.indexes):
        if name not in cube:
            if name in stored and name != "covariance":
                raise DataError(f"`{name}` was dropped from this Dataset, and would be read from its store. {_HINT}")
            continue
        if name not in stored:
            hint = "Build the cube with `sectors`." if name == "sector" else _HINT
            raise DataError(f"`{name}` was added to this Dataset, and {source} has none. {hint}")
        given, original = cube[name], stored[name]
        if name in _MATRICES and given.dims == original.dims and _picks_days(given.data, original.data, rows):
            given = given.isel(day=[0, -1])  # These show assets whose labels were swapped.
        try:
            expected = original.sel({dim: given[dim].values for dim in given.dims if dim in original.coords})
            same = given.variable.transpose(*expected.dims).equals(expected.variable)
        except (KeyError, ValueError):
            same = False
        if not same:
            raise DataError(
                f"`{name}` of this Dataset differs from that of {source}. If the store has been updated since, open "
                f"it again. {_HINT}"
            )


def _picks_days(array: Any, original: Any, rows: Ints) -> bool:
    """Whether a lazy array is known to be made by indexing alone, with each of its days from that row of `original`."""
    layers = getattr(getattr(array, "dask", None), "layers", {})
    if original.name not in layers or array.numblocks[0] != len(rows):
        return False
    if not all(str(step).startswith(_PICKING) for step in set(layers) - set(original.dask.layers)):
        return False
    inputs = array.dask.get_all_dependencies()

    def stored_rows(keys: Iterable[Any]) -> set[int]:
        return {row for key in keys for row in ([key[1]] if key[0] == original.name else stored_rows(inputs[key]))}

    blocks = list(np.ndindex(array.numblocks[1:]))
    return all(stored_rows((array.name, day, *block) for block in blocks) == {row} for day, row in enumerate(rows))
