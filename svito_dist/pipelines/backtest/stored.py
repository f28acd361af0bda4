"""What an earlier run left in an output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from svito_dist.errors import StoreError
from svito_dist.results.schema import FOLDER, RESULTS
from svito_dist.storage.days import Days
from svito_dist.storage.location import Location
from svito_dist.storage.store import Store


@dataclass(frozen=True)
class Stored:
    fingerprints: list[str] = field(default_factory=list)  # of the days that are intact
    inputs: str | None = None  # None unless the results are finished and undamaged


def survey(out: Location, identity: Mapping[str, Any], overwrite: bool) -> Stored:
    """Refuses results made from something else, so that no cluster is started in vain."""
    store = Store(out / FOLDER, RESULTS)
    store.check_writable()
    if overwrite or (manifest := store.manifest()) is None:
        return Stored()
    store.claim(identity, overwrite=False)
    days = Days(store, manifest.layout)
    intact = [
        record.facts["fingerprint"] for record in days.records() if record and not days.fault(record, ["weights"])
    ]
    try:
        attrs, _ = store.open()
    except StoreError:
        return Stored(intact)
    return Stored(intact, None if store.damaged_files(manifest) else attrs["inputs"])
