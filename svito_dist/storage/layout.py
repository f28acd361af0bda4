"""What a store holds, and how its axes are cut into chunks."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from svito_dist.arrays import Dates
from svito_dist.config.base import fingerprint
from svito_dist.errors import StoreError

_AXIS_OF = {"asset_i": "asset", "asset_j": "asset"}
_GROWING = ("asset", "component")
_MOST_PIECES = 12
_VECTOR = "asset_vector"


@dataclass(frozen=True)
class Variable:
    """A stored array. A `daily` one has chunks of one day, written by workers; any other is one chunk, written last."""

    name: str
    dims: tuple[str, ...]
    dtype: str
    meaning: str
    fill: Any = 0
    daily: bool = False

    @cached_property
    def day_dims(self) -> tuple[str, ...]:
        """The dimensions of one day's slice."""
        return tuple(dim for dim in self.dims if dim != "day")

    @cached_property
    def days_folder(self) -> str:
        """The folder with one entry a day. Dimensions before `day` are never cut."""
        return f"{self.name}/c" + "/0" * self.dims.index("day")


class Piece(NamedTuple):
    """One chunk of a day."""

    suffix: str  # of its key, after the day's index
    region: tuple[slice, ...]  # within the day
    filled: tuple[slice, ...]  # the same entries, within the chunk


@dataclass(frozen=True)
class Layout:
    """The labels of the axes that grow, the sizes of the others, and the chunk length of each axis that is cut."""

    days: tuple[str, ...]
    assets: tuple[str, ...]
    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @classmethod
    def plan(cls, days: Any, assets: Sequence[str], sizes: Mapping[str, int], previous: Self | None) -> Self:
        """A layout that keeps the chunks of `previous`, unless an axis has far outgrown them."""
        dates = np.asarray(days).astype("datetime64[D]")
        if len(dates) == 0 or len(assets) == 0:
            raise StoreError("A store needs at least one day and one asset.")
        if np.any(dates[1:] <= dates[:-1]) or len(set(assets)) < len(assets):
            raise StoreError("A store needs its days in increasing order, and each asset once.")
        lengths = {axis: size for axis, size in {**sizes, "asset": len(assets)}.items() if axis in _GROWING}
        chunks = {axis: _chunk_length(size) for axis, size in lengths.items()}
        if chunks["asset"] < len(assets):
            # One number an asset is small, so it gets one chunk with room to spare instead of several files.
            chunks[_VECTOR] = len(assets) + chunks["asset"]
        if previous and all(size <= _MOST_PIECES * previous.chunks[axis] for axis, size in lengths.items()):
            chunks = dict(previous.chunks)
        return cls(tuple(dates.astype(str).tolist()), tuple(map(str, assets)), dict(sizes), chunks)

    @property
    def dates(self) -> Dates:
        return np.array(self.days, dtype="datetime64[D]")

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        sizes = {**self.sizes, "day": len(self.days), "asset": len(self.assets)}
        return tuple(sizes[_AXIS_OF.get(dim, dim)] for dim in dims)

    def chunk_shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        """Of a daily variable."""
        chunks = {**self.sizes, **self.chunks, "day": 1}
        if _VECTOR in chunks and set(dims) <= {"day", "asset"}:
            chunks["asset"] = chunks[_VECTOR]
        return tuple(chunks[_AXIS_OF.get(dim, dim)] for dim in dims)

    def pieces(self, variable: Variable, index: int, shape: Sequence[int]) -> dict[str, Piece]:
        """By key, the chunks that cover the leading `shape` of day `index`."""
        grid = _grid(tuple(shape), self.chunk_shape(variable.day_dims), variable.dims.index("day"))
        return {f"{variable.days_folder}/{index}{piece.suffix}": piece for piece in grid}

    def placement(self, index: int, width: int) -> str:
        """Equal in two layouts when chunks written for day `index` and `width` assets mean the same in both."""
        return fingerprint(self.days[index], index, "\n".join(self.assets[:width]), self.chunks)


@lru_cache(256)
def _grid(shape: tuple[int, ...], lengths: tuple[int, ...], before_day: int) -> tuple[Piece, ...]:
    cuts = [
        [slice(start, min(start + length, size)) for start in range(0, size, length)]
        for size, length in zip(shape, lengths, strict=True)
    ]
    positions = itertools.product(*(range(len(parts)) for parts in cuts))
    return tuple(
        Piece(
            "".join(f"/{step}" for step in position[before_day:]),
            region,
            tuple(slice(part.stop - part.start) for part in region),
        )
        for position, region in zip(positions, itertools.product(*cuts), strict=True)
    )


def _chunk_length(size: int) -> int:
    """Chunks are stored at full length, so one more asset costs a whole chunk: cut a long axis into up to four."""
    return max(8, math.ceil(size / min(4, math.ceil(size / 128))))
