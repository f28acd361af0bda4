"""Between a Day and what is stored for it: chunks, and the facts and small arrays of its record."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from svito_dist.arrays import Bools
from svito_dist.errors import DataError
from svito_dist.history.day import Day
from svito_dist.storage.days import Days
from svito_dist.storage.packing import Arrays

PRICES = ("open_price", "close_price")
DROPPED = "dropped: "


def day_arrays(day: Day) -> tuple[Arrays, Arrays]:
    """The day's chunked variables and its record's arrays, both in canonical form."""
    traded, rows = np.asarray(day.traded, dtype=bool), np.asarray(day.sign) != 0
    root = np.asarray(day.root if rows.all() else day.root[rows], dtype=np.float64)
    root = root if traded.all() else np.where(traded, root, 0.0)
    arrays = {
        "root": root,
        "sign": np.asarray(day.sign, dtype=np.float64)[rows],
        "traded": traded,
        "open_to_close": np.asarray(day.open_to_close, dtype=np.float64),
    }
    # Finishing needs these two of every day, and one record is cheaper to fetch than a record and its chunks.
    small = {"traded": traded, "has_return": np.isfinite(day.open_to_close)}
    if day.close_to_close is not None:
        small["close_to_close"] = np.asarray(day.close_to_close, dtype=np.float64)
    return arrays, small


def write_entry(days: Days, index: int, arrays: Arrays, small: Arrays, *, bars: int, digest: str, dense: bool) -> None:
    if not np.isfinite(arrays["root"]).all():
        asset = days.layout.assets[np.argmin(np.isfinite(arrays["root"]).all(axis=0))]
        raise DataError(f"The covariance of {asset} on {days.layout.days[index]} is not finite. Check its input.")
    content = _content_digest(arrays, days.layout.assets, bars)
    if (returns := small.get("close_to_close")) is not None:
        content = labelled_digest(days.layout.assets, np.isfinite(returns), [returns], content)
    facts = {"bars": int(bars), "input": digest, "content": content}
    if dense:
        arrays = {**arrays, "covariance": Day.of(arrays).covariance()}
    days.write(index, arrays, facts, small)


def labelled_digest(assets: Sequence[str], present: Bools, columns: Sequence[Any], *context: Any) -> str:
    """A hash of the `present` assets' columns, whatever their order and whoever else is on the axis."""
    order = sorted(np.flatnonzero(present).tolist(), key=assets.__getitem__)
    digest = hashlib.sha256(repr(([assets[index] for index in order], context)).encode())
    in_order = order == list(range(len(present)))
    for values in columns:
        digest.update(np.ascontiguousarray(values if in_order else values.take(order, axis=-1)).reshape(-1).data)
    return digest.hexdigest()[:24]


def marks_digest(assets: Sequence[str], marked: Bools | None) -> str:
    """A hash of which assets are marked on a day. Empty if none is."""
    return labelled_digest(assets, marked, []) if marked is not None and marked.any() else ""


def _content_digest(arrays: Arrays, assets: Sequence[str], bars: int) -> str:
    known = np.isfinite(arrays["open_to_close"])
    columns = [arrays["root"], arrays["traded"], np.where(known, arrays["open_to_close"], np.inf)]
    return labelled_digest(assets, arrays["traded"] | known, columns, arrays["sign"].tolist(), int(bars))
