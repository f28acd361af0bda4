"""Deciding whether an output folder may be resumed, replaced or must be left alone."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from svito_dist.errors import StoreError
from svito_dist.storage.location import Location
from svito_dist.version import __version__


def claim_output(
    manifest: Location,
    identity: Mapping[str, Any],
    contents: Sequence[Location],
    *,
    overwrite: bool,
    details: Mapping[str, Any] | None = None,
) -> None:
    """Record `identity` in `manifest`. Afterwards whatever exists of `contents` was made under that identity.

    `overwrite` removes only contents that a manifest vouches for: a folder called prices may hold real ones.
    """
    stored = _stored_identity(manifest)
    if stored is None:
        for place in [manifest, *contents]:
            if place.is_file() or place.list():
                raise StoreError(f"{place} was not made by this command. Move it away, or choose another --out.")
    elif overwrite:
        for place in contents:
            place.remove()
    elif changed := [key for key in identity if stored.get(key) != identity[key]]:
        differences = "; ".join(f"{key} = {stored.get(key)}, not {identity[key]}" for key in changed)
        raise StoreError(
            f"{manifest.parent} was made with {differences}. "
            "Give the same settings to continue it, choose another --out, or replace it with --overwrite."
        )
    record = {"svito_version": __version__, "settings": identity, **(details or {})}
    manifest.write_bytes(json.dumps(record).encode(), durable=True)


def _stored_identity(manifest: Location) -> dict[str, Any] | None:
    try:
        record = json.loads(manifest.read_bytes())
    except (FileNotFoundError, ValueError):
        return None
    ours = isinstance(record, dict) and "svito_version" in record and isinstance(record.get("settings"), dict)
    return record["settings"] if ours else None
