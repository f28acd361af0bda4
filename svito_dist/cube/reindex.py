"""Move stored days to a new layout, so that a back-filled day or asset does not mean computing the others again.

A day that must move is first packed into a parcel that names its own date and assets, and only then removed. Parcels
fit any layout, so a run that is killed midway, and resumed with yet other axes, loses nothing.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools
from svito_dist.cube.entries import write_entry
from svito_dist.cube.schema import DAY_VARIABLES
from svito_dist.storage.days import DamagedDayError, Days, Record
from svito_dist.storage.packing import Arrays, ChecksumError, pack, unpack
from svito_dist.storage.store import PARCELS

_SMALL = "small/"


def pack_displaced(old: Days, new: Days) -> list[int]:
    """Pack the days that `new` has elsewhere. Returns the indices of those that stay in place."""
    wanted, staying = set(new.layout.days), []
    for day, record in zip(old.layout.days, old.records(), strict=True):
        if record is None or day not in wanted:
            continue
        if new.holds(record, day):
            staying.append(record.index)
            continue
        try:
            parcel = _parcel(old, record)
        except DamagedDayError:
            continue  # Without a record under the new layout, it is computed again.
        (old.store.location / PARCELS / day).write_bytes(parcel)
        old.remove(record.index)
    return staying


def unpack_parcels(days: Days, *, dense: bool) -> int:
    """Write each parcel that fits as a day of the new layout, and discard the others. Returns how many fitted."""
    folder = days.store.location / PARCELS
    indices = {day: index for index, day in enumerate(days.layout.days)}
    columns = {asset: column for column, asset in enumerate(days.layout.assets)}
    moved = 0
    for day in folder.list():
        if day in indices:
            moved += _deliver(days, indices[day], (folder / day).read_bytes(), columns, dense)
        (folder / day).remove()
    folder.remove()
    return moved


def _parcel(days: Days, record: Record) -> bytes:
    arrays = days.read(record, DAY_VARIABLES)
    sign = arrays.pop("sign")
    by_asset = {name: values[..., : record.width] for name, values in arrays.items()}
    by_asset |= {_SMALL + name: values for name, values in record.small.items()}
    present = _present({name: values for name, values in by_asset.items() if name != "root"})
    header = {**record.facts, "assets": [days.layout.assets[column] for column in np.flatnonzero(present)]}
    return pack(header, {"sign": sign} | {name: values[..., present] for name, values in by_asset.items()})


def _present(vectors: Arrays) -> Bools:
    """The assets of which the day says anything. Stale bars alone say nothing: they count only on days traded."""
    telling = [values for name, values in vectors.items() if name != _SMALL + "stale_bars"]
    return np.logical_or.reduce([np.isfinite(v) if v.dtype.kind == "f" else v != 0 for v in telling])


def _deliver(days: Days, index: int, parcel: bytes, columns: Mapping[str, int], dense: bool) -> bool:
    try:
        header, packed = unpack(parcel)
    except ChecksumError:
        return False
    sign = packed.pop("sign")
    if len(sign) > days.layout.sizes["component"] or not columns.keys() >= set(header["assets"]):
        return False
    places = [columns[asset] for asset in header["assets"]]
    spread = {name: _spread(name, values, places, len(columns)) for name, values in packed.items()}
    arrays = {name: values for name, values in spread.items() if not name.startswith(_SMALL)} | {"sign": sign}
    small = {name.removeprefix(_SMALL): values for name, values in spread.items() if name.startswith(_SMALL)}
    write_entry(days, index, arrays, small, bars=header["bars"], digest=header["input"], dense=dense)
    return True


def _spread(name: str, values: NDArray[Any], places: list[int], width: int) -> NDArray[Any]:
    fill = np.nan if values.dtype.kind == "f" and name != "root" else 0
    spread = np.full((*values.shape[:-1], width), fill, values.dtype)
    spread[..., places] = values
    return spread
