"""What every reader of matrices gives: a stack of days, with whatever labels the input had."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from svito_dist.arrays import Dates, Floats


class Stack(Protocol):
    """Days of (assets, assets) matrices, as the input has them. Picklable."""

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Floats]: ...

    def take(self, rows: Sequence[int]) -> "Stack":
        """A stack of these days alone, for one task."""


@dataclass(frozen=True)
class HeldStack:
    """Matrices in memory."""

    values: Floats

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Floats]:
        return iter(self.values)

    def take(self, rows: Sequence[int]) -> "HeldStack":
        return HeldStack(self.values[list(rows)])


@dataclass(frozen=True)
class Matrices:
    """`days` are in the input's order. `layout` is one line that says what was understood."""

    stack: Stack
    n_assets: int
    days: Dates | None
    assets: tuple[str, ...] | None
    layout: str
