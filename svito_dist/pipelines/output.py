"""Deciding whether an output folder may be resumed, replaced or must be left alone."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from svito_dist.errors import StoreError
from svito_dist.storage.identity import Identity, differences, refusal
from svito_dist.storage.location import Location
from svito_dist.version import __version__


@dataclass(frozen=True)
class Output:
    """Files and folders, `contents`, that `manifest` declares to have been made with the settings `identity`."""

    manifest: Location
    identity: Identity
    contents: Sequence[Location]
    overwrite: bool

    @classmethod
    def claim(
        cls, manifest: Location, contents: Sequence[Location], wanted: Identity, defaults: Identity, *, overwrite: bool
    ) -> Self:
        """Refuse other settings, and even with `overwrite` what no manifest declares: prices/ may hold real ones.

        An output that is resumed keeps its identity as it was first written, since its records may hash that.
        """
        stored = _stored_identity(manifest)
        if stored is None:
            for place in [manifest, *contents]:
                if place.is_file() or place.list():
                    raise StoreError(f"{place} was not made by this command. Move it away, or choose another --out.")
        elif not overwrite and (changes := differences(stored, wanted, defaults)):
            raise refusal(manifest.parent, changes)
        return cls(manifest, wanted if stored is None or overwrite else stored, contents, overwrite)

    def begin(self, **details: Any) -> None:
        """Old contents go before the manifest changes, so that a crash cannot leave them under it."""
        for place in self.contents:
            if self.overwrite:
                place.remove()
            else:
                place.sweep()
        record = {"svito_version": __version__, "settings": self.identity, **details}
        self.manifest.write_bytes(json.dumps(record).encode(), durable=True)


def _stored_identity(manifest: Location) -> Identity | None:
    try:
        record = json.loads(manifest.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    ours = isinstance(record, dict) and "svito_version" in record and isinstance(record.get("settings"), dict)
    return record["settings"] if ours else None
