"""A folder of files that each evening's run replaces."""

import json
import logging
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from svito_dist.errors import StoreError
from svito_dist.storage.identity import differences
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class DailyFiles:
    """The JSON file `description` says what the other `files` were made from. `passing` settings may change."""

    what: str
    description: str
    files: Collection[str]
    passing: Collection[str]

    def check_replaceable(self, out: Location, made_from: Mapping[str, Any], defaults: Mapping[str, Any]) -> None:
        """A run replaces only an earlier one from the same cube and settings."""
        if not any((out / name).exists() for name in (self.description, *self.files)):
            return
        try:
            stored = json.loads((out / self.description).read_bytes())
            sides = [
                {key: value for key, value in side["settings"].items() if key not in self.passing}
                | {"cube": side["cube"]}
                for side in (stored, made_from)
            ]
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            changes = [f"its {self.description} is missing or unreadable"]
        else:
            changes = differences(sides[0], sides[1], defaults)
        if changes:
            raise StoreError(
                f"{out} holds a {self.what} from another cube or other settings ({'; '.join(changes)}). "
                "Choose another, or pass --overwrite."
            )
        log.info("Replacing the %s for %s in %s.", self.what, stored.get("day"), out)

    def write(self, out: Location, description: Mapping[str, Any], contents: Iterable[tuple[str, bytes]]) -> None:
        with locked(out):
            # Old files go first and the description next, so an interrupted write never pairs one day with another.
            for name in self.files:
                (out / name).withdraw()
            (out / self.description).write_bytes(json.dumps(description, indent=2).encode())
            for name, content in contents:
                (out / name).write_bytes(content)
