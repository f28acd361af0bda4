"""The data-quality table: by asset, the days covered, the share of stale bars and the rows dropped by reason."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.cube.entries import DROPPED
from svito_dist.cube.reader import CubeReader
from svito_dist.storage.days import Record
from svito_dist.storage.metadata import plain

_WORST = 25


@dataclass(frozen=True)
class Quality:
    days_covered: Ints  # (assets,)
    stale_share: Floats  # (assets,) NaN where unknown
    dropped_rows: Ints  # (assets, reason)
    reason: tuple[str, ...]

    @classmethod
    def of(cls, reader: CubeReader) -> "Quality":
        """Of the reader's days and assets."""
        whole, layout = reader.read_whole(), reader.manifest.layout
        if len(reader.days) < len(layout.days):
            tally = QualityTally(len(layout.assets), tuple(whole["reason"]))
            for record in reader.records(range(len(reader.days))):
                tally.add(record)
            total, columns = tally.total(None), slice(None) if reader.columns is None else reader.columns
            whole |= {name: values[columns] for name, values in vars(total).items() if name != "reason"}
        return cls(whole["days_covered"], whole["stale_share"], whole["dropped_rows"], tuple(whole["reason"]))

    @property
    def overall_stale_share(self) -> float | None:
        known = np.isfinite(self.stale_share)
        return float(np.average(self.stale_share[known], weights=self.days_covered[known])) if known.any() else None

    def worst_first(self, n_days: int) -> Ints:
        """Asset indices, by the share of the cube's bars for which they have a fresh price, then by rows dropped."""
        fresh = self.days_covered / n_days * (1 - np.nan_to_num(self.stale_share))
        return np.lexsort((-self.dropped_rows.sum(axis=1), fresh))


class QualityTally:
    """Adds up the days' records."""

    def __init__(self, n_assets: int, reasons: Sequence[str]) -> None:
        self._reasons = tuple(reasons)
        self._days, self._bars, self._stale = np.zeros((3, n_assets), dtype=np.int64)
        self._dropped = np.zeros((len(reasons), n_assets), dtype=np.int64)

    def add(self, record: Record) -> None:
        traded, width = record.small["traded"], record.width
        self._days[:width] += traded
        if "stale_bars" in record.small:
            self._bars[:width] += traded * record.facts["bars"]
            self._stale[:width] += traded * record.small["stale_bars"]
        for row, reason in enumerate(self._reasons):
            self._dropped[row, :width] += record.small.get(DROPPED + reason, 0)

    def total(self, dropped_on_no_day: Ints | None) -> Quality:
        share = np.divide(self._stale, self._bars, out=np.full(len(self._bars), np.nan), where=self._bars > 0)
        dropped = self._dropped if dropped_on_no_day is None else self._dropped + dropped_on_no_day
        return Quality(self._days, share, dropped.T, self._reasons)


def quality_digest(reader: CubeReader) -> dict[str, Any]:
    """Totals and the worst assets as plain JSON, for a result's attributes. An unknown stale share is None."""
    quality, n_days = Quality.of(reader), len(reader.days)

    def by_reason(counts: Ints) -> dict[str, int]:
        return {reason: count for reason, count in zip(quality.reason, counts, strict=True) if count}

    worst = [
        {
            "asset": reader.assets[index],
            "days_covered": quality.days_covered[index],
            "stale_share": quality.stale_share[index],
            "dropped_rows": by_reason(quality.dropped_rows[index]),
        }
        for index in quality.worst_first(n_days)[:_WORST]
    ]
    totals = {"days": n_days, "assets": len(reader.assets), "coverage": quality.days_covered.mean() / n_days}
    return plain(
        totals
        | {
            "stale_share": quality.overall_stale_share,
            "dropped_rows": by_reason(quality.dropped_rows.sum(0)),
            "worst": worst,
        }
    )
