"""Prices as one file gives them, and on the market's clock from any number of files."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools, Codes, Floats, Ints
from svito_dist.prices.hours import Market

Kind = Literal["bars", "trades", "prices"]
Stamp = Literal["start", "end"]


@dataclass(frozen=True)
class PriceRows:
    """Prices of one file, or of one batch of it. Arrays may be read-only, and there may be no rows.

    Each asset's rows are in the file's order, or its reverse if the file is newest first. They are not sorted.
    Prices are finite, but may be zero or negative.
    """

    assets: tuple[str, ...]
    asset: Codes  # (rows,) index into assets
    clock: Ints  # (rows,) nanoseconds since 1970 on the clock as written
    utc_offset: Codes | None  # (rows,) seconds by which that clock is ahead of UTC; None if the stamps have no zone
    price: Floats  # (rows,) a bar's close, a trade's price or a quote's midpoint
    kind: Kind
    unreadable: Ints  # (assets,) rows left out for having no price
    open: Floats | None = None  # (rows,) a bar's open, NaN where it is missing
    stamp: Stamp | None = None  # which end of a bar is stamped, if the file says so
    irregular: Bools | None = None  # (rows,) under an unusual condition, or no trade at all
    corrected: Bools | None = None  # (rows,) corrected or cancelled afterwards
    path: str = ""
    layout: str = ""  # what was understood, in one line that is the same for files of one kind
    size: Floats | None = None  # (rows,) a trade's size, NaN where it is missing
    volume: Floats | None = None  # (rows,) shares traded, so that times `price` it is money; NaN where unknown
    notes: tuple[str, ...] = ()  # warnings for the user, such as skipped lines; each names the file

    def only(self, keep: Bools) -> "PriceRows":
        if keep.all():
            return self
        names = ("asset", "clock", "utc_offset", "price", "open", "size", "volume", "irregular", "corrected")
        return replace(self, **{name: values[keep] for name in names if (values := getattr(self, name)) is not None})


class Style(IntEnum):
    """What a row's stamp and price mean. The two low bits of its flags."""

    PRICE = 0
    TRADE = 1
    START_BAR = 2
    END_BAR = 3


STYLE, IRREGULAR, CORRECTED = 3, 4, 8

_HASH_ROWS = 1 << 14  # keeps the hash's passes in the cache
_MULTIPLIERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD6E8FEB86659FD93], np.uint64)


@dataclass(frozen=True)
class Rows:
    """Columns of equal length. `asset` indexes a list of names kept elsewhere."""

    asset: NDArray[np.int32]
    time: Ints
    flags: NDArray[np.uint8]
    price: Floats
    open: Floats | None = None
    size: Floats | None = None
    volume: Floats | None = None

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, index: Any) -> "Rows":
        return Rows(*(None if column is None else column[index] for column in self.columns()))  # type: ignore[arg-type]

    def columns(self) -> list[np.ndarray | None]:
        return [getattr(self, name) for name in _COLUMNS]

    @classmethod
    def of(cls, prices: PriceRows, market: Market, style: Style) -> "Rows":
        flags = np.full(len(prices.price), style, np.uint8)
        for marked, flag in ((prices.irregular, IRREGULAR), (prices.corrected, CORRECTED)):
            if marked is not None:
                flags[marked] |= flag
        times = market.times(prices.clock, prices.utc_offset)
        return cls(prices.asset, times, flags, prices.price, prices.open, prices.size, prices.volume)

    @classmethod
    def join(cls, pieces: Sequence["Rows"]) -> "Rows":
        """One after the other. A column that only some pieces have is NaN in the others."""
        if len(pieces) == 1:
            return pieces[0]
        joined: list[Any] = []
        for name in _COLUMNS:
            columns = [getattr(piece, name) for piece in pieces]
            if all(column is None for column in columns):
                joined.append(None)
                continue
            pairs = zip(pieces, columns, strict=True)
            joined.append(np.concatenate([np.full(len(p), np.nan) if c is None else c for p, c in pairs]))
        return cls(*joined)

    def renumbered(self, codes: list[int]) -> "Rows":
        """With `codes[k]` for the asset numbered k."""
        if codes == list(range(len(codes))):
            return self
        return replace(self, asset=np.array(codes, np.int32).take(self.asset))

    def in_order(self) -> "Rows":
        """Sorted by asset, then time."""
        rows = self
        if (rows.asset[1:] < rows.asset[:-1]).any():
            rows = rows[stable_order(rows.asset)]
        if ((rows.time[1:] < rows.time[:-1]) & (rows.asset[1:] == rows.asset[:-1])).any():
            rows = rows[np.lexsort((rows.time, rows.asset))]
        return rows

    def is_grouped(self) -> bool:
        """Whether each asset's rows are together and in time order, which is all that the kernels need."""
        same = self.asset[1:] == self.asset[:-1]
        if len(same) - np.count_nonzero(same) > self.asset.max(initial=0):
            return False
        once = np.bincount(np.r_[self.asset[:1], self.asset[1:][~same]]).max(initial=0) <= 1
        return bool(once) and not ((self.time[1:] < self.time[:-1]) & same).any()

    def hashes(self, names: Sequence[str]) -> NDArray[np.uint64]:
        """A hash of each row. Their sum identifies a set of rows, whatever its order and however files split it.

        Volumes do not count: no covariance depends on them.
        """
        keys, result = _name_keys(tuple(names)), np.empty(len(self), np.uint64)
        columns = [column for column in (self.time, self.price, self.open, self.size) if column is not None]
        scratch = np.empty(min(len(self), _HASH_ROWS), np.uint64)
        for start in range(0, len(self), _HASH_ROWS):
            rows = slice(start, start + _HASH_ROWS)
            state = keys.take(self.asset[rows], out=result[rows], mode="wrap")
            state += self.flags[rows]
            spare = scratch[: len(state)]
            for column, multiplier in zip(columns, _MULTIPLIERS, strict=False):
                state += column[rows].view(np.uint64)
                state ^= np.right_shift(state, np.uint64(31), out=spare)
                state *= multiplier
            state ^= np.right_shift(state, np.uint64(29), out=spare)
        return result


_COLUMNS = tuple(field.name for field in fields(Rows))


@functools.lru_cache(maxsize=1)  # files by day name the same thousands of assets
def _name_keys(names: tuple[str, ...]) -> NDArray[np.uint64]:
    return np.frombuffer(b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names), "<u8")


def stable_order(keys: np.ndarray) -> NDArray[np.intp]:
    """A stable argsort of small non-negative integers. NumPy sorts 16-bit keys by radix, in linear time."""
    return np.argsort(keys.astype(np.uint16) if keys.max(initial=0) < 1 << 16 else keys, kind="stable")


def run_starts(*keys: np.ndarray) -> NDArray[np.intp]:
    """The index of the first row of each run of rows that agree on every key."""
    new = np.ones(len(keys[0]), bool)
    np.not_equal(keys[0][1:], keys[0][:-1], out=new[1:])
    for key in keys[1:]:
        new[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(new)


def count_codes(codes: np.ndarray, size: int) -> Ints:
    """`np.bincount`, several times quicker where equal codes lie together."""
    if size == 1:
        return np.array([len(codes)])
    if len(codes) < _HASH_ROWS or len(run_starts(codes[:256])) > 32:
        return np.bincount(codes, minlength=size)
    starts = run_starts(codes)
    return np.bincount(codes[starts], np.diff(starts, append=len(codes)), size).astype(np.int64)
