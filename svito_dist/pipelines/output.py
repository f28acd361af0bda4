"""Deciding whether an output folder may be resumed, replaced or must be left alone."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from svito_dist.errors import StoreError
from svito_dist.storage.location import Location
from svito_dist.version import __version__


@dataclass(frozen=True)
class Output:
    """Files and folders, `contents`, that `manifest` declares to have been made with the settings `identity`."""

    manifest: Location
    identity: Mapping[str, Any]
    contents: Sequence[Location]
    overwrite: bool

    def check(self) -> None:
        """Refuse other settings, and even with `overwrite` what no manifest declares: prices/ may hold real ones."""
        stored = self._stored_identity()
        if stored is None:
            for place in [self.manifest, *self.contents]:
                if place.is_file() or place.list():
                    raise StoreError(f"{place} was not made by this command. Move it away, or choose another --out.")
        elif not self.overwrite and (
            changed := [key for key in self.identity if stored.get(key) != self.identity[key]]
        ):
            differences = "; ".join(f"{key} = {stored.get(key)}, not {self.identity[key]}" for key in changed)
            raise StoreError(
                f"{self.manifest.parent} was made with {differences}. "
                "Give the same settings to continue it, choose another --out, or replace it with --overwrite."
            )

    def begin(self, **details: Any) -> None:
        """After `check`. Old contents go before the manifest changes, so that a crash cannot leave them under it."""
        for place in self.contents:
            if self.overwrite:
                place.remove()
            else:
                place.sweep()
        record = {"svito_version": __version__, "settings": self.identity, **details}
        self.manifest.write_bytes(json.dumps(record).encode(), durable=True)

    def _stored_identity(self) -> dict[str, Any] | None:
        try:
            record = json.loads(self.manifest.read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        ours = isinstance(record, dict) and "svito_version" in record and isinstance(record.get("settings"), dict)
        return record["settings"] if ours else None
