"""Compute a day while its file is read, which spares staging its rows and reading them back.

That is a guess: another file may hold more of the day, or the cube may be sampled otherwise. So the result is staged
under the digest of its rows, session and method, and is used only if the day's plan comes to the same digest.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

from svito_dist.config.cube import CubeSettings
from svito_dist.errors import DataError, SettingsError
from svito_dist.pipelines.cube import limits
from svito_dist.pipelines.cube.digests import Method
from svito_dist.pipelines.cube.planning import choose_method, plan_days
from svito_dist.pipelines.cube.realized_day import realize
from svito_dist.prices.hours import Market
from svito_dist.prices.intervals import find_spacing
from svito_dist.prices.reading import read_prices
from svito_dist.prices.rows import Rows
from svito_dist.prices.scan import DayRows, combine_records, scan_prices
from svito_dist.prices.sources import Source
from svito_dist.storage.location import Location

# With fewer, reading the first days twice to settle the spacing costs more than is saved.
_FEWEST_FILES = 8
_PROBED_ROWS = 100_000


@dataclass(frozen=True)
class DailyFiles:
    """How the days are expected to be computed, and the bytes that a task may use for one."""

    market: Market
    method: Method
    memory: int

    @classmethod
    def among(cls, sources: Sequence[Source], settings: CubeSettings, usual_stamp: str, memory: int) -> Self | None:
        """None unless each file's name gives a date of its own."""
        if len({source.day for source in sources} - {None}) < max(len(sources), _FEWEST_FILES):
            return None
        first = min(sources, key=lambda source: str(source.day))
        with suppress(DataError, SettingsError):  # they are reported in their turn
            prices = next(read_prices(first, settings.read_options, _PROBED_ROWS))
            _, batch = scan_prices(prices, settings.market, settings.stamp or prices.stamp or usual_stamp)
            if len(batch.days) == 1 and (spacing := find_spacing([batch.rows])):
                return cls(settings.market, choose_method(settings, spacing), memory)
        return None

    def left_to_stage(self, batches: Iterator[DayRows], staging: Location, days: range) -> Iterator[DayRows]:
        """None of a file's batches if they are one of `days`, which is now computed, and otherwise all."""
        held: list[DayRows] = []
        for batch in batches:
            held.append(batch)
            one_day = len(batch.days) == 1 and batch.days[0] == held[0].days[0] and int(batch.days[0]) in days
            if not one_day or limits.rows_memory(sum(len(each.rows) for each in held)) > self.memory:
                break
        else:
            if held and self._compute(held, staging):
                return
        while held:
            yield held.pop(0)
        yield from batches

    def _compute(self, batches: Sequence[DayRows], staging: Location) -> bool:
        names = sorted({name for batch in batches for name in batch.assets})
        codes = {name: code for code, name in enumerate(names)}
        with suppress(DataError, SettingsError):  # raised again from the staged rows, if the day is in the cube
            records = combine_records([batch.records for batch in batches])
            [plan] = plan_days(records, self.market, self.method, len(names))
            if limits.estimate(self.method, [plan], len(names), dense=False).memory <= self.memory:
                rows = Rows.join([batch.rows.renumbered([codes[name] for name in batch.assets]) for batch in batches])
                (staging / str(plan.digest)).write_bytes(realize(rows, names, plan, self.method).encode())
                return True
        return False
