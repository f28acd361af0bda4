"""The stage "realized": staged rows to stored days."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.cube.day import CubeDay
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import DataError
from svito_dist.pipelines.cube.digests import DayDigest, Method
from svito_dist.pipelines.cube.staging import Spill, staged_days
from svito_dist.prices.cleaning import TwoSeriesError
from svito_dist.prices.clocks import SECOND, day_text
from svito_dist.prices.hours import Session, session_length
from svito_dist.prices.intervals import Spacing, find_spacing, main_style, stamp_gaps
from svito_dist.prices.rows import STYLE, Rows
from svito_dist.prices.sampling import SampledDay, sample_day
from svito_dist.realized.daily import daily_root
from svito_dist.storage.location import Location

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
class DayReport:
    """What the client tells the user about a computed day."""

    day: int
    bars: int
    dropped: list[int]
    coarse: list[str]
    corrected: bool  # it was only to be amended, but its stored matrix was wrong


def measure_spacing(
    staging: Location, spills: Sequence[Spill], days: np.ndarray, assets: Sequence[str]
) -> Spacing | None:
    """One task: the spacing of the stamps on `days`, or None if no asset has two on a day."""
    gaps, style = [], None
    for rows in staged_days(staging, spills, days, {name: code for code, name in enumerate(assets)}):
        style = main_style(rows) if style is None else style
        gaps.append(stamp_gaps(rows[rows.flags & STYLE == style].in_order()))
    joined = np.concatenate(gaps)
    return find_spacing(joined, style) if len(joined) and style is not None else None


def compute_days(
    writer: CubeWriter, method: Method, staging: Location, spills: Sequence[Spill], plans: Sequence[DayPlan]
) -> list[DayReport]:
    """One task: compute and store each day of `plans`."""
    # In order of name, so that not even rounding depends on where an asset sits in the cube.
    names = sorted(writer.assets)
    codes = {name: code for code, name in enumerate(names)}
    columns = np.array([codes[name] for name in writer.assets])
    reports = []
    for plan, rows in _checked(plans, staged_days(staging, spills, np.array([plan.day for plan in plans]), codes)):
        try:
            sampled = sample_day(rows, len(names), plan.session, method.grid)
        except TwoSeriesError as error:
            raise _two_series(plan, names[error.asset]) from None
        if method.grid.refresh and sampled.too_few_refreshes(_FEWEST_REFRESHES):
            raise _collapsed(plan, rows, names)
        corrected = _store(writer, plan, sampled, method, columns)
        coarse = [names[code] for code in np.flatnonzero(sampled.coarse)[:10]]
        reports.append(DayReport(plan.day, len(sampled.returns), sampled.dropped.sum(1).tolist(), coarse, corrected))
        advance()
    return reports


def _checked(plans: Sequence[DayPlan], days: Iterator[Rows]) -> Iterator[tuple[DayPlan, Rows]]:
    for plan, rows in zip(plans, days, strict=True):
        if len(rows) != plan.rows or rows.asset.min() < 0:
            raise DataError(
                f"The prices of {day_text(plan.day)} changed while they were being read. "
                "Wait until the files are complete, and run the same command again."
            )
        yield plan, rows


def _store(writer: CubeWriter, plan: DayPlan, sampled: SampledDay, method: Method, columns: np.ndarray) -> bool:
    """Write or amend a day. Returns whether one that was only to be amended had to be corrected."""
    index = writer.index_of(day_text(plan.day))
    # Cubes from before changes of units were undone have them in their matrices.
    if plan.amend and np.isnan(sampled.unit_change).all():
        prices = {"open_price": sampled.open_price[columns], "close_price": sampled.close_price[columns]}
        raise_if_cancelled()
        writer.amend_day(index, prices | _measures(sampled, columns), str(plan.digest))
        return False
    day, before = _cube_day(sampled, plan.session, method, columns), plan.amend and writer.content_of(index)
    raise_if_cancelled()  # ends a task whose client has died, before it writes into a resumed run
    writer.write_day(index, day, str(plan.digest))
    return plan.amend and before != writer.content_of(index)


def _measures(sampled: SampledDay, columns: np.ndarray) -> dict[str, np.ndarray]:
    measures = {
        "coverage": sampled.coverage,
        "traded_value": sampled.traded_value,
        "variance": np.where(sampled.traded, sampled.variance, np.nan).astype(np.float32),
        **sampled.activity._asdict(),
    }
    rare = {"unit_change": sampled.unit_change, "jump": sampled.jump}
    measures |= {name: values for name, values in rare.items() if not np.isnan(values).all()}
    return {name: values[columns] for name, values in measures.items()}


def _cube_day(sampled: SampledDay, session: Session, method: Method, columns: np.ndarray) -> CubeDay:
    bars = len(sampled.returns)
    interval = session_length(session) / max(bars, 1) if method.grid.refresh else method.grid.interval
    # A copy of the traded assets alone is laid out alike however wide the cube is, and so is rounded alike.
    narrow, sign = daily_root(
        (np.ascontiguousarray(sampled.returns.T) if sampled.traded.all() else sampled.returns.T[sampled.traded]).T,
        method.estimator,
        project=method.projection,
        paper_scale=method.paper_scale,
        seconds_per_bar=interval / SECOND,
    )
    traded = sampled.traded[columns]
    if traded.all() and (np.diff(columns) > 0).all():
        root = narrow
    else:
        places = np.where(sampled.traded, sampled.traded.cumsum() - 1, -1)
        root = np.pad(narrow, ((0, 0), (0, 1))).take(places[columns], axis=1)
    opens, closes = sampled.open_price[columns], sampled.close_price[columns]
    return CubeDay(
        root=root,
        sign=sign,
        traded=traded,
        open_to_close=np.where(traded, closes - opens - np.nan_to_num(sampled.unit_change[columns]), np.nan),
        bars=bars,
        open_price=opens,
        close_price=closes,
        stale_bars=sampled.stale_bars[columns],
        dropped=sampled.dropped[:, columns],
        measures=_measures(sampled, columns),
    )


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
