"""The stage "read": parse files, scan them, and stage the days that are wanted."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from svito_dist.arrays import Bools, Ints
from svito_dist.config.base import fingerprint
from svito_dist.config.reading import ReadOptions
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import DataError
from svito_dist.pipelines.cube.daily_files import DailyFiles
from svito_dist.pipelines.cube.manifests import ReadManifest
from svito_dist.pipelines.cube.staging import SpillWriter
from svito_dist.prices.hours import Market
from svito_dist.prices.reading import read_prices
from svito_dist.prices.rows import PriceRows
from svito_dist.prices.scan import DayRows, Scan, scan_prices
from svito_dist.prices.sessions import find_stamp
from svito_dist.prices.sources import Source
from svito_dist.storage.location import Location

_PROBED_FILES = 8
_PROBED_ROWS = 100_000  # at a time


@dataclass(frozen=True)
class Reading:
    """How rows are read, and where they go. `stamp` overrules the files, and `usual_stamp` holds where none says."""

    options: ReadOptions
    market: Market
    stamp: str | None
    manifests: Location
    staging: Location
    usual_stamp: str = "start"


@dataclass(frozen=True)
class Wanted:
    """The days from `first` to `last`, except those in `skip`. With `daily`, a file of one day is computed at once."""

    first: int
    last: int
    skip: Ints
    daily: DailyFiles | None = None

    @classmethod
    def only(cls, days: Ints) -> "Wanted":
        return cls(int(days[0]), int(days[-1]), np.setdiff1d(np.arange(days[0], days[-1]), days))

    def mask(self, days: Ints) -> Bools:
        return (days >= self.first) & (days <= self.last) & (~np.isin(days, self.skip) if len(self.skip) else True)


def source_version(source: Source) -> str:
    """Changes whenever the file might be read differently."""
    return fingerprint(source.signature, source.asset, source.day)


def probe_stamps(prices: Sequence[Source] | PriceRows, options: ReadOptions, market: Market) -> tuple[str, list[str]]:
    """The end of a bar that is stamped, and what to tell the user. The starts of a few files decide for all.

    Thin assets cannot show it, and to read them otherwise than the rest would put their returns one bar apart.
    """
    found = [find_stamp([prices], market)] if isinstance(prices, PriceRows) else []
    for source in () if isinstance(prices, PriceRows) else prices[:: -(-len(prices) // _PROBED_FILES)]:
        with suppress(DataError):  # the read stage reports it
            found.append(find_stamp(read_prices(source, options, _PROBED_ROWS), market))
    if "start" in found and "end" in found:
        return "start", [
            "Some files' bars seem to be stamped at their end, and others at their start. All were taken as stamped "
            "at their start. Call the column of the former close_time; or give --stamp end or --stamp start for all."
        ]
    if found.count("end") <= found.count("unclear"):
        return "start", []
    return "end", [
        "The bars begin one step after the open and run to the close, so they were taken as stamped at their end. "
        "--stamp end ends this warning; if they are not, give --stamp start."
    ]


def read_files(reading: Reading, name: str, sources: Sequence[Source], wanted: Wanted) -> None:
    """One task: writes the spills and then the manifest called `name`."""
    inputs = ((source.path, source_version(source), read_prices(source, reading.options)) for source in sources)
    stage_rows(reading, name, inputs, wanted)


def stage_rows(
    reading: Reading, name: str, inputs: Iterable[tuple[str, str, Iterable[PriceRows]]], wanted: Wanted
) -> None:
    """`inputs` holds each file's path, version and batches."""
    writer = SpillWriter(reading.staging, name)
    files: dict[str, str] = {}
    scans: dict[str, list[Scan]] = {}
    staged = set()
    for path, version, prices in inputs:
        files[path], scans[path] = version, []
        batches = _scanned(reading, prices, scans[path])
        if wanted.daily:
            batches = wanted.daily.left_to_stage(batches, reading.staging, range(wanted.first, wanted.last + 1))
        for rows in batches:
            writer.add(rows, wanted.mask(rows.days))
            staged.add(path)
        advance()
    writer.flush()
    raise_if_cancelled()
    # A manifest's spills hold all that its files have for their days, so files that staged nothing get their own.
    for suffix, paths, spills in (("", staged, writer.spills), ("-computed", files.keys() - staged, [])):
        if kept := {path: version for path, version in files.items() if path in paths}:
            manifest = ReadManifest(kept, {path: scans[path] for path in kept}, spills)
            (reading.manifests / (name + suffix)).write_bytes(manifest.encode())


def _scanned(reading: Reading, batches: Iterable[PriceRows], scans: list[Scan]) -> Iterator[DayRows]:
    """Each batch's rows by day. Its scan is added to `scans`."""
    for prices in batches:
        scan, rows = scan_prices(prices, reading.market, reading.stamp or prices.stamp or reading.usual_stamp)
        # Every batch of a long file names the same thousands of assets.
        scans.append(replace(scan, assets=tuple(map(sys.intern, scan.assets))))
        raise_if_cancelled()
        yield rows
