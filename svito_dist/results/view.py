"""A backtest's results as an xarray.Dataset."""

import os
from functools import partial

import numpy as np
import xarray as xr

from svito_dist.arrays import Floats
from svito_dist.results.schema import FOLDER, RESULTS, results_kind
from svito_dist.storage.days import Days
from svito_dist.storage.lazy import lazy_dataset
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import METADATA
from svito_dist.storage.store import Manifest, Store


def open_results(path: str | os.PathLike[str] | Location) -> xr.Dataset:
    """Open finished results, given the backtest's output folder or the results.zarr in it.

    The small variables are in memory and `weights` is lazy. Computing a damaged or missing chunk raises StoreError
    with its day named.
    """
    location = Location.of(path)
    is_store = location.name == FOLDER or (location / METADATA).exists()
    store = Store(location if is_store and not (location / FOLDER).exists() else location / FOLDER, RESULTS)
    attrs, manifest = store.open()
    store = Store(store.location, results_kind("trading" in manifest.layout.sizes))
    return lazy_dataset(store, manifest, attrs, partial(_read_days, store, manifest))


def _read_days(store: Store, manifest: Manifest, name: str, start: int, stop: int) -> Floats:
    days, slices = Days(store, manifest.layout), []
    for record in days.required_records(range(start, stop)):
        if record.facts["fingerprint"] != manifest.facts["fingerprints"][record.index]:
            raise days.rewritten(record.index)
        slices.append(days.read(record, [name])[name])
    return np.stack(slices, axis=RESULTS.variables[name].dims.index("day"))
