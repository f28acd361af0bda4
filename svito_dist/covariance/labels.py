"""The labels of a pandas or xarray object, read without importing either."""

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
        axes = [part.coords[name].values if name in part.coords else None for name in part.dims]
    else:
        axes = list(getattr(part, "axes", ()))
    rows, columns, *_ = (*map(_as_labels, axes), None, None)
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


def _as_labels(axis: Any) -> Labels | None:
    values = [] if axis is None else axis.tolist()
    return None if values == list(range(len(values))) else tuple(map(str, values))
