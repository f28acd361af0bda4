"""Whether new input is an update of a stored cube, and which of its days that changes. Imports use it too."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from svito_dist.config.base import fingerprint
from svito_dist.config.cube import CubeSettings
from svito_dist.config.importing import ImportSettings
from svito_dist.cube.writer import CubeWriter
from svito_dist.engine.executor import Executor
from svito_dist.errors import StoreError
from svito_dist.pipelines import resume
from svito_dist.pipelines.cube.digests import DayDigest
from svito_dist.pipelines.cube.inventory import counted_days, listed
from svito_dist.prices.cleaning import REASONS
from svito_dist.prices.clocks import day_text
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import METADATA

_FILES = "files.json"

_AROUND_NAME = re.compile(r"[\s,;()]+|\.$|[-_](?:aggtrades|bookticker|tickbidask)$")


@dataclass(frozen=True)
class Stored:
    """What a cube held when the run began: the digest of each computed day, its assets, and hashes of its files."""

    digests: Mapping[int, DayDigest] = field(default_factory=dict)
    assets: Sequence[str] = ()
    files: Collection[str] = ()

    @classmethod
    def at(cls, location: Location, settings: CubeSettings | ImportSettings, *, overwrite: bool) -> "Stored":
        """What can be kept of the cube at `location`. Refuses one made with other settings, and changes no day."""
        # A new cube is not claimed yet, so that a run refused for its options does not block the corrected one.
        if not (location / METADATA).exists():
            return cls()
        try:
            writer = open_writer(location, settings, overwrite=False)
        except StoreError:
            if overwrite:
                return cls()
            raise
        return cls(stored_digests(writer), writer.assets, set(recall(writer, _FILES)))

    def holds(self, day: int, rows: str) -> bool:
        """Whether the day was computed from these very rows."""
        return day in self.digests and self.digests[day].rows == rows

    def lost(self, days: Collection[int], assets: Collection[str]) -> tuple[list[int], list[str]]:
        """The stored days and assets that are not among these."""
        if not self.digests:
            return [], []
        return sorted(self.digests.keys() - set(days)), sorted(set(self.assets) - set(assets))

    def objection(self, rows: Mapping[int, str], assets: Collection[str], paths: Collection[str]) -> str | None:
        """Why the input, with these digests of its days' `rows`, is not an update of the cube. None if it is one."""
        if loss := describe_loss(*self.lost(rows, assets)):
            return f"it would lose {loss}"
        related = any(fingerprint(path) in self.files for path in paths) or any(map(self.holds, rows, rows.values()))
        return None if related or not self.digests else "it shares neither a file nor a day's data with this input"

    def is_corrected_by(self, days: Sequence[int], assets: Collection[str], files: Mapping[str, bool]) -> bool:
        """Whether all that the cube would lose is explained by a new way of reading the files that it was made from.

        `files` says of each whether it is as it was then. If one is not, the vendor may have cut its history, so
        only days in between may go, and only assets whose names hold one that stays.
        """
        given = {fingerprint(path): same for path, same in files.items()}
        if not self.files or not given.keys() >= set(self.files):
            return False
        lost_days, lost_assets = self.lost(days, assets)
        names = {asset.casefold() for asset in assets}
        return all(given[file] for file in self.files) or (
            all(days[0] < day < days[-1] for day in lost_days)
            and all(not names.isdisjoint(_AROUND_NAME.split(name.casefold())) for name in lost_assets)
        )


def open_writer(location: Location, settings: CubeSettings | ImportSettings, *, overwrite: bool) -> CubeWriter:
    return CubeWriter.open(
        location,
        identity=settings.identity(),
        defaults=settings.defaults(),
        dense=settings.dense,
        reasons=REASONS if isinstance(settings, CubeSettings) else (),
        overwrite=overwrite,
    )


def stored_digests(writer: CubeWriter) -> dict[int, DayDigest]:
    days = day_numbers(writer)
    return {days[index]: DayDigest.parse(digest) for index, digest in writer.stored().items()}


def day_numbers(writer: CubeWriter) -> list[int]:
    """The cube's days, counted from 1970-01-01."""
    return list(writer.days.astype(int).tolist())


def refusal(location: Location, what: str, objection: str) -> StoreError:
    return StoreError(
        f"{location} was made from other {what}: {objection}. To update it, give all its {what} together with the new "
        "ones. Otherwise choose another output, or pass --overwrite."
    )


def describe_loss(days: Sequence[int], assets: Sequence[str]) -> str:
    parts = [counted_days(days)] if days else []
    return " and ".join(parts + [f"the asset{'s' * (len(assets) > 1)} {listed(assets)}"] * bool(assets))


def due_days(
    executor: Executor,
    writer: CubeWriter,
    wanted: Mapping[int, DayDigest],
    stored: Mapping[int, DayDigest],
    changed_rows: str = resume.INPUT_CHANGED,
) -> list[int]:
    """The days whose matrices must be computed. Tells the user why."""

    def why(day: int) -> str:
        if wanted[day].rows != stored[day].rows:
            return changed_rows
        methods = wanted[day].revised_methods(stored[day])
        return resume.method_changed(*methods) if methods else "whose hours or length of bars have changed"

    def damaged(days: list[int]) -> list[int]:
        axis = day_numbers(writer)
        places = {day: index for index, day in enumerate(axis)}
        indices = [places[day] for day in days]
        found = resume.run_in_blocks(
            executor, "verify", CubeWriter.damaged_days, indices, lambda run: (writer, run), token=fingerprint(indices)
        )
        return [axis[index] for block in found for index in block]

    matrices = ({day: digest.of_matrix for day, digest in side.items()} for side in (wanted, stored))
    return resume.find_due(*matrices, why=why, damaged=damaged, label=day_text)


def record_files(writer: CubeWriter, paths: Collection[str]) -> None:
    remember(writer, _FILES, [fingerprint(path) for path in paths])


def remember(writer: CubeWriter, name: str, entries: Sequence[str]) -> None:
    """Keep a list for later runs, in the cube's scratch folder."""
    (CubeWriter.scratch_of(writer.location) / name).write_bytes(json.dumps(entries).encode())


def recall(writer: CubeWriter, name: str) -> list[str]:
    try:
        return list(json.loads((CubeWriter.scratch_of(writer.location) / name).read_bytes()))
    except (FileNotFoundError, ValueError):
        return []
