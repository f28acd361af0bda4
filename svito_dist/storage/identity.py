"""Whether an output was made with the settings that are given now.

Identities are compared by value and never by hash, so that a release which adds a setting still resumes what earlier
ones stored.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from svito_dist.errors import StoreError, shortened
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import plain

Identity = Mapping[str, Any]


def differences(stored: Identity, wanted: Identity, defaults: Identity | None = None) -> list[str]:
    """A phrase for each setting that differs. One that is absent or None has its value in `defaults`, at any depth."""
    return list(_differences(plain(stored), plain(wanted), plain(defaults or {})))


def refusal(location: Location, changes: list[str]) -> StoreError:
    return StoreError(
        f"{location} was made with other inputs or settings ({'; '.join(changes)}). "
        "Give the same to continue it, choose another output, or pass --overwrite to replace it."
    )


def _differences(stored: Identity, wanted: Identity, defaults: Identity) -> Iterator[str]:
    for key in sorted(stored.keys() | wanted.keys()):
        default = defaults.get(key)
        before, now = (default if side.get(key) is None else side[key] for side in (stored, wanted))
        if isinstance(before, dict) and isinstance(now, dict):
            yield from _differences(before, now, default if isinstance(default, dict) else {})
        elif before != now:
            yield f"{key} was {_text(before)} and is now {_text(now)}"


def _text(value: Any) -> str:
    return "unset" if value is None else shortened(json.dumps(value, ensure_ascii=False), 120)
