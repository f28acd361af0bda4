"""The labels of a pandas, polars, Arrow or xarray object, read without importing any of them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.errors import DataError, quoted

Labels = tuple[str, ...]


def axis_labels(part: Any) -> tuple[Labels | None, Labels | None]:
    """The labels of the rows and of the columns. The default index, 0, 1, 2 and so on, is no label."""
    if hasattr(part, "dims") and hasattr(part, "coords"):
        axes = [_dimension_labels(part, dim) for dim in part.dims]
    elif hasattr(part, "axes"):
        axes = list(map(_as_labels, part.axes))
    else:
        axes = [None, _column_labels(part)]
    rows, columns, *_ = (*axes, None, None)
    return rows, columns


def positions(labels: Labels, wanted: Sequence[str], part: str) -> Ints:
    """Where each of `wanted` stands among `labels`, which belong to `part`."""
    places = {label: place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        raise DataError(f"The label {quoted(Counter(labels).most_common(1)[0][0])} is repeated in {part}.")
    if missing := [str(name) for name in wanted if name not in places]:
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise DataError(f"{quoted(missing[0])}{more} cannot be found in {part}, labelled {quoted(labels[:3])}.")
    return np.array([places[name] for name in wanted], dtype=np.int64)


def _dimension_labels(array: Any, dim: str) -> Labels | None:
    """From the dimension's own coordinate, or else from the one along it that holds names or whole numbers."""
    if dim in array.coords and (labels := _as_labels(array.coords[dim].values)):
        return labels
    found = {
        name: labels
        for name, coord in array.coords.items()
        if coord.dims == (dim,) and coord.dtype.kind not in "fb" and (labels := _as_labels(coord.values))
    }
    if "asset" in found:
        return found["asset"]
    if len(set(found.values())) > 1:
        raise DataError(
            f"The dimension {quoted(dim)} has the coordinates {quoted(list(found))}, and any may hold its labels. "
            "Choose one with swap_dims."
        )
    return next(iter(found.values()), None)


def _column_labels(table: Any) -> Labels | None:
    """Of an Arrow table or a polars frame. Their rows have no labels, and unnamed columns are numbered."""
    names = tuple(table.column_names if hasattr(table, "column_names") else getattr(table, "columns", ()))
    is_numbered = all(name in (f"column_{place}", str(place)) for place, name in enumerate(names))
    return None if is_numbered else names


def _as_labels(axis: Any) -> Labels | None:
    values = axis.tolist()
    return None if values == list(range(len(values))) else tuple(map(str, values))
