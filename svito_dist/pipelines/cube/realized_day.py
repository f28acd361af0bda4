"""One day's rows to all that the cube stores of it, before the cube's assets are known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from svito_dist.arrays import Floats
from svito_dist.errors import DataError
from svito_dist.history.day import Day
from svito_dist.pipelines.cube.digests import DayDigest, Method
from svito_dist.prices.cleaning import TwoSeriesError
from svito_dist.prices.clocks import SECOND, day_text
from svito_dist.prices.hours import Session, session_length
from svito_dist.prices.rows import Rows
from svito_dist.prices.sampling import SampledDay, sample_day
from svito_dist.realized.daily import DailyRoot, daily_root
from svito_dist.storage.packing import Arrays, pack, unpack

_FEWEST_REFRESHES = 2


@dataclass(frozen=True)
class DayPlan:
    """One day of the cube."""

    day: int
    rows: int
    session: Session
    digest: DayDigest
    amend: bool = False  # the stored matrix is current, and only what is measured beside it is due


@dataclass(frozen=True)
class RealizedDay:
    """`names` are sorted, so that not even rounding depends on where an asset sits in the cube.

    The last axis of each of `measures` follows them. `matrix` has the traded assets alone, and is None if not due.
    """

    names: Sequence[str]
    bars: int
    coarse: list[str]  # a few of the assets whose bars are longer than the interval
    measures: Arrays
    matrix: DailyRoot | None

    def on(self, assets: Sequence[str]) -> tuple[Day | None, Arrays]:
        """The day and its other measures, with a column for each of `assets`."""
        measures, root = dict(self.measures), None if self.matrix is None else self.matrix.root
        if not (in_place := tuple(self.names) == tuple(assets)):
            codes = {name: code for code, name in enumerate(self.names)}
            columns = np.array([codes.get(name, -1) for name in assets])
            measures = {name: _padded(values, np.nan).take(columns, axis=-1) for name, values in measures.items()}
        traded, inside = measures.pop("traded"), measures.pop("open_to_close")
        if self.matrix is None or root is None:
            return None, measures
        if not (in_place and traded.all()):
            places = np.where(self.measures["traded"], self.measures["traded"].cumsum() - 1, -1)
            root = _padded(root, 0).take(places if in_place else np.r_[places, -1][columns], axis=1)
        return Day(root, self.matrix.sign, traded, inside, self.bars), measures

    def encode(self) -> bytes:
        assert self.matrix is not None
        header = {"names": self.names, "bars": self.bars, "coarse": self.coarse}
        return pack(header, {**self.matrix._asdict(), **self.measures})

    @classmethod
    def decode(cls, content: bytes | None) -> Self:
        """Raises ChecksumError if `content` is damaged."""
        header, arrays = unpack(content)
        return cls(**header, matrix=DailyRoot(arrays.pop("root"), arrays.pop("sign")), measures=arrays)


def realize(rows: Rows, names: Sequence[str], plan: DayPlan, method: Method) -> RealizedDay:
    """`rows` number their assets by the sorted `names`."""
    try:
        sampled = sample_day(rows, len(names), plan.session, method.grid)
    except TwoSeriesError as error:
        raise _two_series(plan, names[error.asset]) from None
    if method.grid.refresh and sampled.too_few_refreshes(_FEWEST_REFRESHES):
        raise _collapsed(plan, rows, names)
    # Cubes from before changes of units were undone have them in their matrices.
    current = plan.amend and np.isnan(sampled.unit_change).all()
    matrix = None if current else _root(sampled, plan.session, method)
    coarse = [names[code] for code in np.flatnonzero(sampled.coarse)[:10]]
    return RealizedDay(names, len(sampled.returns), coarse, _measures(sampled), matrix)


def _root(sampled: SampledDay, session: Session, method: Method) -> DailyRoot:
    interval = session_length(session) / max(len(sampled.returns), 1) if method.grid.refresh else method.grid.interval
    # A copy of the traded assets alone is laid out alike however wide the cube is, and so is rounded alike.
    returns = np.ascontiguousarray(sampled.returns.T) if sampled.traded.all() else sampled.returns.T[sampled.traded]
    return daily_root(
        returns.T,
        method.estimator,
        project=method.projection,
        paper_scale=method.paper_scale,
        seconds_per_bar=interval / SECOND,
    )


def _measures(sampled: SampledDay) -> Arrays:
    inside = sampled.close_price - sampled.open_price - np.nan_to_num(sampled.unit_change)
    rare = {"unit_change": sampled.unit_change, "jump": sampled.jump}
    return {
        "traded": sampled.traded,
        "open_to_close": np.where(sampled.traded, inside, np.nan),
        "open_price": sampled.open_price,
        "close_price": sampled.close_price,
        "stale_bars": sampled.stale_bars.astype(np.int32),
        "dropped": sampled.dropped,
        "coverage": sampled.coverage,
        "traded_value": sampled.traded_value,
        "variance": np.where(sampled.traded, sampled.variance, np.nan).astype(np.float32),
        **sampled.activity._asdict(),
        **{name: values for name, values in rare.items() if not np.isnan(values).all()},
    }


def _padded(values: np.ndarray, blank: float) -> Floats:
    """With one more column, for an asset that is not there: `blank`, or 0 among counts and marks."""
    column = np.full((*values.shape[:-1], 1), blank if values.dtype.kind == "f" else 0, values.dtype)
    return np.concatenate([values, column], axis=-1)


def _two_series(plan: DayPlan, name: str) -> DataError:
    return DataError(
        f"On {day_text(plan.day)}, {name} has conflicting prices at over a third of its stamps. If two assets were "
        "given that one name, tell them apart by --asset-from, --asset-pattern or --asset-column. If these are two "
        "versions of its prices, remove one. If the rows are trades, give --kind trades."
    )


def _collapsed(plan: DayPlan, rows: Rows, names: Sequence[str]) -> DataError:
    counts = np.bincount(rows.asset)
    thinnest = int(np.where(counts > 1, counts, len(rows) + 1).argmin())
    return DataError(
        f"Refresh times collapse on {day_text(plan.day)}: they wait for every asset, and {names[thinnest]} has only "
        f"{counts[thinnest]:,} prices. Leave the thin assets out, or use --sampling previous-tick."
    )
