"""A finished store as an xarray.Dataset whose day chunks are read on demand, and strictly."""

from collections.abc import Callable, Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from svito_dist.config.base import fingerprint
from svito_dist.storage.layout import Variable
from svito_dist.storage.store import Manifest, Store

ReadDays = Callable[[str, int, int], NDArray[Any]]
_VECTOR_DAYS = 64


def lazy_dataset(store: Store, manifest: Manifest, attrs: Mapping[str, Any], read: ReadDays) -> xr.Dataset:
    """`read(name, start, stop)` gives a run of days of any daily variable of the store's kind."""
    token = fingerprint(str(store.location), manifest.files, manifest.facts)
    # One shared node: a reader copied into each task would make the graph grow with the square of the days.
    source = dask.delayed(_Source(read), name=f"{store.kind.name}-{token}", traverse=False)
    arrays: dict[str, Any] = store.read_whole(manifest)
    arrays["day"] = manifest.layout.dates.astype("datetime64[ns]")
    variables, runs = {}, {run: da.arange(len(arrays["day"]), chunks=run) for run in (1, _VECTOR_DAYS)}
    for name, variable in store.kind.variables.items():
        if variable.daily:
            days = runs[1 if len(variable.dims) > 2 else _VECTOR_DAYS]
            arrays[name] = _lazy_array(variable, manifest.layout.shape(variable.dims), days, source, token)
        if name in arrays:
            variables[name] = xr.Variable(variable.dims, arrays[name], {"long_name": variable.meaning})
    dataset = xr.Dataset(variables, attrs=dict(attrs))
    dataset.encoding["source"] = str(store.location)
    return dataset


class _Source:
    """Hides the reader from Dask, which would take a dataclass apart."""

    def __init__(self, read: ReadDays) -> None:
        self.read = read


def _lazy_array(variable: Variable, shape: tuple[int, ...], days: da.Array, source: Any, token: str) -> da.Array:
    """`days` are the days' indices, in the chunks that the array gets."""
    others = {dim: size for dim, size in zip(variable.dims, shape, strict=True) if dim != "day"}
    return da.blockwise(
        _read_block,
        variable.dims,
        *(days, ("day",), source, None, variable.name, None),
        new_axes=others,
        name=f"{variable.name}-{token}",
        meta=np.empty((0,) * len(shape), variable.dtype),
    )


def _read_block(days: NDArray[np.int64], source: _Source, name: str) -> NDArray[Any]:
    return source.read(name, int(days[0]), int(days[-1]) + 1)
