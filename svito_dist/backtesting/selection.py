"""The part of a cube that a study uses."""

import logging
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from svito_dist.config.backtest import ModelSettings
from svito_dist.config.base import fingerprint
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, SettingsError
from svito_dist.prices.names import read_names, unmatched_message

log = logging.getLogger(__name__)


def select(cube: CubeReader, settings: ModelSettings) -> CubeReader:
    """Apply `assets`, `exclude` and `end`. The assets keep the cube's order, so the order of a list changes nothing."""
    kept = np.ones(len(cube.assets), dtype=bool)
    for key, source in (("assets", settings.assets), ("exclude", settings.exclude)):
        if source is None:
            continue
        names = read_names(source, cube.assets, settings.text_options)
        if message := unmatched_message(names, cube.manifest.layout.assets, f"`{key}`"):
            raise DataError(f"{message} Correct or remove them. `svito info {cube.location} --all` lists the assets.")
        kept &= np.isin(cube.assets, names) == (key == "assets")
    if not kept.any():
        raise SettingsError(f"`assets` and `exclude` leave none of the {len(kept):,} assets of {cube.location}.")

    stop = len(cube.days)
    if settings.end is not None:
        stop = int(np.searchsorted(cube.days, np.datetime64(settings.end), side="right"))
        if not stop:
            raise SettingsError(f"end = {settings.end} is before the first day of {cube.location}, {cube.days[0]}.")
        if np.busday_count(cube.days[-1], settings.end) > 1:
            log.warning("%s ends on %s, before end = %s.", cube.location, cube.days[-1], settings.end)
    return cube.select(slice(stop), kept)


def described(cube: CubeReader, settings: ModelSettings, without: Collection[str] = ()) -> dict[str, Any]:
    """The settings as plain values. The part of the cube is described by what it is, however it was chosen.

    `assets` names those kept and `exclude` those dropped, so that a listing in a growing cube changes neither.
    """
    values = settings.model_dump(mode="json", exclude={"assets", "exclude", "membership", *without})
    stored = cube.manifest.layout.assets
    dropped = sorted(set(stored) - set(cube.assets))
    only_excluded = settings.assets is None and settings.exclude is not None
    membership = settings.membership
    return values | {
        "assets": None if only_excluded or not (dropped or settings.assets is not None) else _names(cube.assets),
        "exclude": _names(dropped) if only_excluded and dropped else None,
        "membership": membership if isinstance(membership, str | None) else "given in Python",
        "start": str(cube.days[0]) if cube.rows[0] else None,
        "end": values["end"] or (str(cube.days[-1]) if cube.rows[-1] + 1 < len(cube.manifest.layout.days) else None),
    }


def _names(names: Sequence[str]) -> str:
    text = ", ".join(sorted(names))
    return text if len(text) <= 60 else f"{len(names):,} assets ({fingerprint(sorted(names))[:8]})"
