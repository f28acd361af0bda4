"""The marks of a cube that was built before they were stored, as far as its records show them."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.cube.entries import marks_digest
from svito_dist.cube.review import Review
from svito_dist.prices.jumps import SEVERAL_TIMES
from svito_dist.storage.days import Days, Record

OUTDATED = (
    "was built before the coverage of each day was stored, so only days that lack many of their bars are known as "
    "partly seen. Run the `svito cube` command that made it again: that finds the others, and keeps its matrices."
)


class Marks(NamedTuple):
    """The assets that were only partly seen on a day, those whose suspected split it lacks, and a hash of both."""

    partial: Ints
    splits: Ints
    token: str


def infer_marks(days: Days, records: Iterable[Record], attrs: Mapping[str, Any]) -> dict[int, Marks]:
    """By day, for the days that have any."""
    review, assets, found = Review(days.layout, attrs), days.layout.assets, {}
    for record in records:
        arrays = review.advance(record)
        partial, splits = arrays.get("partial", np.zeros(0, bool)), np.abs(arrays["overnight"]) >= SEVERAL_TIMES
        if splits.any():
            splits &= ~days.read(record, ["suspected_split"])["suspected_split"][: record.width]
        if partial.any() or splits.any():
            token = marks_digest(assets, partial) + marks_digest(assets, splits)[::-1]
            found[record.index] = Marks(np.flatnonzero(partial), np.flatnonzero(splits), token)
    return found
