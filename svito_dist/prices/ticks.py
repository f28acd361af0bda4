"""The one form that every price file is read into."""

from dataclasses import dataclass
from typing import Literal

from svito_dist.arrays import Bools, Codes, Floats, Ints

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
    open: Floats | None  # (rows,) a bar's open, NaN where it is missing
    kind: Kind
    stamp: Stamp | None  # which end of a bar is stamped, if the file says so
    irregular: Bools | None  # (rows,) traded under an unusual sale condition
    corrected: Bools | None  # (rows,) corrected or cancelled afterwards
    unreadable: Ints  # (assets,) rows left out for having no price
    layout: str  # what was understood, in one line that is the same for files of one kind
    size: Floats | None = None  # (rows,) a trade's size, NaN where it is missing
    volume: Floats | None = None  # (rows,) shares traded, so that times `price` it is money; NaN where unknown
    notes: tuple[str, ...] = ()  # warnings for the user, such as skipped lines; each names the file
