"""Whether new input is an update of a stored cube, and which of its days that changes."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from svito_dist.config.base import fingerprint
from svito_dist.config.cube import CubeSettings
from svito_dist.cube.writer import CubeWriter
from svito_dist.errors import StoreError
from svito_dist.pipelines.cube.inputs import FRAME
from svito_dist.pipelines.cube.inventory import counted_days, listed
from svito_dist.pipelines.cube.planning import data_digest
from svito_dist.prices.cleaning import REASONS
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import METADATA


@dataclass(frozen=True)
class Stored:
    """What a cube held when the run began: the digest of each computed day, its assets, and hashes of its files."""

    digests: Mapping[int, str] = field(default_factory=dict)
    assets: Sequence[str] = ()
    files: Collection[str] = ()

    @classmethod
    def of(cls, writer: CubeWriter) -> "Stored":
        days = writer.days.astype("datetime64[D]").astype(np.int64).tolist()
        try:
            files = json.loads(_files_record(writer).read_bytes())
        except (FileNotFoundError, ValueError):
            files = []
        return cls({days[index]: digest for index, digest in writer.stored().items()}, writer.assets, set(files))

    def holds(self, record: np.void) -> bool:
        """Whether the day was computed from these very rows."""
        return self.digests.get(int(record["day"]), "").startswith(f"{data_digest(record)}-")

    def objection(self, records: np.ndarray, assets: Sequence[str], paths: Collection[str]) -> str | None:
        """Why the input is not an update of the cube, or None if it is one."""
        if not self.digests:
            return None
        if lost_days := sorted(self.digests.keys() - set(records["day"].tolist())):
            return f"it would lose {counted_days(lost_days)}"
        if lost_assets := sorted(set(self.assets) - set(assets)):
            return f"it would lose {'the asset' if len(lost_assets) == 1 else 'the assets'} {listed(lost_assets)}"
        related = any(fingerprint(path) in self.files for path in paths if path != FRAME)
        if not related and not any(map(self.holds, records)):
            return "it shares neither a file nor a day's prices with this input"
        return None


def open_writer(location: Location, settings: CubeSettings, *, overwrite: bool) -> CubeWriter:
    return CubeWriter.open(
        location, identity=settings.identity(), dense=settings.dense, reasons=REASONS, overwrite=overwrite
    )


def read_stored(location: Location, settings: CubeSettings, *, overwrite: bool) -> Stored:
    """What can be kept of the cube at `location`. Refuses one made with other settings, and changes no day."""
    # A new cube is not claimed yet, so that a run refused for its options does not block the corrected one.
    if not (location / METADATA).exists():
        return Stored()
    try:
        writer = open_writer(location, settings, overwrite=False)
    except StoreError:
        if overwrite:
            return Stored()
        raise
    return Stored.of(writer) if len(writer.days) else Stored()


def record_files(writer: CubeWriter, paths: Collection[str]) -> None:
    _files_record(writer).write_bytes(json.dumps([fingerprint(path) for path in paths]).encode())


def _files_record(writer: CubeWriter) -> Location:
    return CubeWriter.scratch_of(writer.location) / "files.json"
