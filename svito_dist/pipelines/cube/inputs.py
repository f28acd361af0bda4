"""The client's view of the input: which files need parsing, and which of their days are staged."""

import logging
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.config.base import fingerprint
from svito_dist.config.cube import CubeSettings
from svito_dist.engine.executor import Executor, Job
from svito_dist.pipelines.cube.digests import DayDigest
from svito_dist.pipelines.cube.manifests import ReadManifest
from svito_dist.pipelines.cube.read_stage import Reading, Wanted, probe_stamps, read_files, source_version, stage_rows
from svito_dist.pipelines.cube.staging import Spill
from svito_dist.prices.reading import READING_METHOD
from svito_dist.prices.rows import PriceRows
from svito_dist.prices.scan import Scan, record_type
from svito_dist.prices.sources import Source
from svito_dist.storage.location import Location
from svito_dist.storage.packing import ChecksumError, unpack

log = logging.getLogger(__name__)

FRAME = "a DataFrame"
_TASK_FILES = 200
_TASK_BYTES = (1 << 20, 1 << 28)


@dataclass
class _Known:
    """What the client keeps of a manifest. Its scans are read again when needed, so they never pile up."""

    owned: list[str] = field(default_factory=list)
    spills: Sequence[Spill] = ()


class Inputs:
    """The price files of a run, or one DataFrame's rows, with what earlier runs left of them in `scratch`."""

    def __init__(
        self, executor: Executor, prices: Sequence[Source] | PriceRows, settings: CubeSettings, scratch: Location
    ) -> None:
        self._executor, self._prices = executor, prices
        options, market = settings.read_options, settings.market
        given = options.without_defaults(options.model_dump(mode="json"))
        usual, self.stamp_notes = (settings.stamp, []) if settings.stamp else probe_stamps(prices, options, market)
        hours = market.calendar, market.hours, market.zone, market.stamp_zone, settings.stamp, usual
        self._key = fingerprint(READING_METHOD, given, hours, record_type(market).descr)
        self.reading = Reading(
            options, market, settings.stamp, scratch / "manifests" / self._key, scratch / "staging", usual
        )
        if isinstance(prices, PriceRows):
            self._sources, self.versions = {}, {FRAME: uuid.uuid4().hex}
        else:
            self._sources = {source.path: source for source in prices}
            self.versions = {source.path: source_version(source) for source in prices}
        self._known: dict[str, _Known] = {}
        self._scanned: set[str] = set()
        self._staged_by: dict[str, tuple[str, ...]] = {}
        self._take_stock()

    @property
    def unparsed(self) -> list[str]:
        """The files that are new, or changed since they were last parsed."""
        return [path for path in self.versions if path not in self._scanned]

    def read_otherwise(self) -> dict[str, bool]:
        """If the cube was last read in another way than now: for each file, whether it is still as it was then."""
        folder, earlier = self.reading.manifests.parent, set()
        for key in set(folder.list()) - {self._key}:
            for name in (folder / key).list():
                with suppress(ChecksumError):
                    earlier |= unpack((folder / key / name).read_bytes())[0]["files"].items()
        return {path: (path, version) in earlier for path, version in self.versions.items()} if earlier else {}

    @property
    def paths(self) -> list[str]:
        return list(self._sources)

    def parse_new(self, wanted: Wanted) -> None:
        if paths := self.unparsed:
            self._read([(paths, wanted)])

    def stage(self, days: Ints) -> None:
        """Stage all rows of `days`, parsing only the files that hold some which are not staged yet."""
        if not len(days):
            return
        missing = {names: np.setdiff1d(days, self._staged_days(names)) for names in {(), *self._staged_by.values()}}
        groups: dict[tuple[str, ...], dict[str, None]] = {}
        for path, scan in self.scans():
            names = self._staged_by.get(path, ())
            if len(missing[names]) and np.isin(scan.days["day"], missing[names]).any():
                groups.setdefault(names, {})[path] = None
        if groups:
            self._read([(sorted(paths), Wanted.only(missing[names])) for names, paths in groups.items()])

    def computed(self) -> set[DayDigest]:
        """The days that were computed as their files were read."""
        names = self.reading.staging.list()
        return {DayDigest.parse(name) for name in names if "." not in name}

    def scans(self) -> Iterator[tuple[str, Scan]]:
        """Every scan of every file, once."""
        for name, known in self._known.items():
            if known.owned:
                manifest = self._load(name)
                yield from ((path, scan) for path in known.owned for scan in manifest.scans[path])

    def spills(self, days: Ints) -> list[Spill]:
        """Where the staged rows of `days` are."""
        parts = (spill.only(days) for known in self._known.values() for spill in known.spills)
        return [part for part in parts if len(part.days)]

    def tidy(self) -> None:
        """Remove the staged rows, and the manifests that say nothing new about any current file."""
        self.reading.staging.discard()
        folder = self.reading.manifests
        for name in folder.list():
            if name not in self._known or not self._known[name].owned:
                (folder / name).discard()
        for key in set(folder.parent.list()) - {self._key}:
            (folder.parent / key).discard()

    def _read(self, groups: Sequence[tuple[Sequence[str], Wanted]]) -> None:
        run = uuid.uuid4().hex[:12]
        if isinstance(self._prices, PriceRows):
            stage_rows(self.reading, run, [(FRAME, self.versions[FRAME], [self._prices])], groups[0][1])
        else:
            total = sum(self._sources[path].size for paths, _ in groups for path in paths)
            share = int(np.clip(total / (4 * self._executor.slots), *_TASK_BYTES))
            batches = [(batch, wanted) for paths, wanted in groups for batch in self._batches(paths, share)]
            jobs = [
                Job((self.reading, f"{run}-{index:06d}", batch, wanted), len(batch))
                for index, (batch, wanted) in enumerate(batches)
            ]
            for _ in self._executor.run("read", read_files, jobs, unit="files", token=self._key):
                pass
        self._take_stock()

    def _batches(self, paths: Sequence[str], share: int) -> Iterator[list[Source]]:
        batch: list[Source] = []
        size = 0
        for path in paths:
            batch.append(self._sources[path])
            size += batch[-1].size
            if size >= share or len(batch) == _TASK_FILES:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _take_stock(self) -> None:
        """Note the manifests that have appeared. A damaged one only means that its files are parsed again."""
        staged = set(self.reading.staging.list())
        for name in self.reading.manifests.list():
            if name in self._known:
                continue
            try:
                manifest = self._load(name)
            except ChecksumError:
                continue
            current = [path for path, version in manifest.files.items() if self.versions.get(path) == version]
            known = self._known[name] = _Known([path for path in current if path not in self._scanned])
            self._scanned.update(current)
            # Spills mix their files' rows, so one changed file spoils them all. A task that outlived a killed run
            # may have staged rows that a later task staged again.
            whole = len(current) == len(manifest.files) and all(spill.name in staged for spill in manifest.spills)
            earlier = {self._staged_by.get(path, ()) for path in current}
            repeated = any(np.isin(_days_of(manifest.spills), self._staged_days(names)).any() for names in earlier)
            if manifest.spills and whole and not repeated:
                known.spills = manifest.spills
                for path in current:
                    self._staged_by[path] = (*self._staged_by.get(path, ()), name)

    def _staged_days(self, names: tuple[str, ...]) -> Ints:
        return _days_of([spill for name in names for spill in self._known[name].spills])

    def _load(self, name: str) -> ReadManifest:
        return ReadManifest.decode((self.reading.manifests / name).read_bytes(), record_type(self.reading.market))


def _days_of(spills: Sequence[Spill]) -> Ints:
    return np.concatenate([np.zeros(0, np.int64), *(spill.days for spill in spills)])
