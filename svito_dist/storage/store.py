"""The life of a store: claimed, unfinished, finished.

Two files carry its state, and each changes in one atomic write. The group's attributes say what it is, what it was
made from and whether it is complete. The manifest holds its axes, and the checksums of all that is not a day chunk.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from svito_dist.errors import StoreError
from svito_dist.storage import metadata
from svito_dist.storage.identity import Identity, differences, refusal
from svito_dist.storage.layout import Layout, Variable
from svito_dist.storage.location import PARTIAL, Location
from svito_dist.storage.lock import PRIVATE
from svito_dist.storage.metadata import METADATA
from svito_dist.storage.packing import ChecksumError, crc, pack, unpack, unseal
from svito_dist.version import __version__

FORMAT_VERSION = 1
MANIFEST = f"{PRIVATE}/manifest"
RECORDS = f"{PRIVATE}/days"
PARCELS = f"{PRIVATE}/moving"
SCRATCH = f"{PRIVATE}/scratch"
_LEFT_BY_FILE_MANAGERS = {".DS_Store", "Thumbs.db"}


@dataclass(frozen=True)
class Kind:
    """A sort of store: its name, the command that makes one, and its variables."""

    name: str
    command: str
    variables: Mapping[str, Variable]

    @property
    def hint(self) -> str:
        return f"Run the {self.command} command that made it again, which computes only what is missing or damaged."


@dataclass(frozen=True)
class Manifest:
    layout: Layout
    facts: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Store:
    """Methods that write expect the caller to hold the output's lock."""

    location: Location
    kind: Kind

    def check_writable(self) -> None:
        """Refuse a folder that holds anything but a store of this kind and format. Changes nothing."""
        attrs = self._attrs()
        if attrs is None:
            self._refuse_foreign_files()
        else:
            self._refuse_other_formats(attrs)

    def claim(self, identity: Identity, *, overwrite: bool, defaults: Identity | None = None) -> None:
        """Make the folder a store made from `identity`, keeping its days and its own identity if it already is one.

        A setting that either identity lacks has its value in `defaults`.
        """
        self.check_writable()
        stored = self.identity()
        changes = [] if stored is None else differences(stored, identity, defaults)
        if changes and not overwrite:
            raise refusal(self.location, changes)
        self.location.sweep()
        if changes or stored is None:
            self.clear(identity)

    def clear(self, identity: Identity | None) -> None:
        """Remove all that the store holds. Its scratch folder, and what users left beside its arrays, stay."""
        if self.identity() is not None:
            # First a file that holds nothing, so that a user who may not delete is refused while the store is whole.
            (self.location / PRIVATE / METADATA).remove()
        # Without an identity, a store whose clearing was interrupted is cleared again by the next run.
        self._write_attrs({}, None, complete=False)
        (self.location / PRIVATE / METADATA).write_bytes(metadata.group_metadata({}))
        for key in (MANIFEST, RECORDS, PARCELS):
            (self.location / key).remove()
        for name in set(self.location.list()) & set(self.kind.variables):
            (self.location / name).remove()
        self._write_attrs({}, identity, complete=False)

    def begin(self, identity: Identity | None = None) -> None:
        """Mark the store unfinished, and hide its arrays from readers that do not know the mark.

        The caller who gives another `identity` has made sure that the stored days hold under it.
        """
        self._write_attrs({}, identity or self.identity(), complete=False)
        for name in set(self.location.list()) & set(self.kind.variables):
            (self.location / name / METADATA).withdraw(metadata.group_metadata({}))

    def manifest(self) -> Manifest | None:
        """None if there is none yet, or if it is damaged."""
        try:
            header, _ = unpack(*self.location.read_many([MANIFEST]))
        except ChecksumError:
            return None
        axes = header["layout"]
        layout = Layout(tuple(axes["days"]), tuple(axes["assets"]), axes["sizes"], axes["chunks"])
        return Manifest(layout, header["facts"], header["files"])

    def save(self, manifest: Manifest) -> None:
        (self.location / MANIFEST).write_bytes(pack(vars(manifest) | {"layout": vars(manifest.layout)}), durable=True)

    def finish(self, manifest: Manifest, daily: list[str], whole: Mapping[str, Any], attrs: Mapping[str, Any]) -> None:
        """Publish the `daily` variables, write the `whole` ones with the days and assets, and mark it complete."""
        layout = manifest.layout
        whole = {**whole, "day": layout.dates.astype(np.int64), "asset": layout.assets}
        files = {f"{PRIVATE}/{METADATA}": metadata.group_metadata({})}
        for name, variable in self.kind.variables.items():
            if name not in daily and name not in whole:
                (self.location / name).remove()
                continue
            files[f"{name}/{METADATA}"] = metadata.array_metadata(variable, layout)
            if name in whole and np.shape(whole[name]) != layout.shape(variable.dims):
                raise ValueError(f"{name} has shape {np.shape(whole[name])}, not {layout.shape(variable.dims)}.")
            if name in whole and np.size(whole[name]):
                files[metadata.whole_key(variable)] = metadata.encode_whole(variable, whole[name])
        stored = dict(zip(files, self.location.read_many(list(files)), strict=True))
        self.location.write_many({key: content for key, content in files.items() if stored[key] != content})
        self.save(Manifest(layout, manifest.facts, {key: _checksum(content) for key, content in files.items()}))
        self._write_attrs(attrs, self.identity(), complete=True)

    def open(self) -> tuple[dict[str, Any], Manifest]:
        """The attributes and manifest of a finished store. Refuses anything else."""
        attrs = self._attrs()
        if attrs is None and (self.location / MANIFEST).exists():
            raise StoreError(f"{self.location} is damaged: its {METADATA} is missing or unreadable. {self.kind.hint}")
        if attrs is None and self.location.list() != [PRIVATE]:
            problem = f"is not a {self.kind.name} store" if self.location.exists() else "does not exist"
            raise StoreError(f"{self.location} {problem}. Check the path, or make one with {self.kind.command}.")
        if attrs is not None:
            self._refuse_other_formats(attrs)
        if attrs is None or attrs.get("complete") is not True:
            raise StoreError(f"{self.location} is unfinished: its run was stopped, or is still going. {self.kind.hint}")
        manifest = self.manifest()
        if manifest is None:
            raise StoreError(f"{self.location} is damaged: {MANIFEST} is missing or unreadable. {self.kind.hint}")
        return attrs, manifest

    def read_whole(self, manifest: Manifest) -> dict[str, NDArray[Any]]:
        """Every stored variable that is not daily."""
        variables = [self.kind.variables[name] for name in self.published(manifest)]
        variables = [variable for variable in variables if not variable.daily]
        keys = [metadata.whole_key(variable) for variable in variables]
        arrays = {}
        for variable, key, content in zip(variables, keys, self.location.read_many(keys), strict=True):
            shape = manifest.layout.shape(variable.dims)
            if 0 in shape:
                arrays[variable.name] = np.empty(shape, object if variable.dtype == "str" else variable.dtype)
            elif content is None or _checksum(content) != manifest.files[key]:
                raise StoreError(f"{self.location} is damaged: {key} is missing or has changed. {self.kind.hint}")
            else:
                arrays[variable.name] = metadata.decode_whole(variable, unseal(content)).reshape(shape)
        return arrays

    def published(self, manifest: Manifest) -> list[str]:
        """The names of the variables that a finished store holds."""
        return [name for name in self.kind.variables if f"{name}/{METADATA}" in manifest.files]

    def damaged_files(self, manifest: Manifest) -> list[str]:
        """The keys, other than day chunks, that are missing or have changed."""
        contents = self.location.read_many(list(manifest.files))
        pairs = zip(manifest.files.items(), contents, strict=True)
        return [key for (key, checksum), content in pairs if content is None or _checksum(content) != checksum]

    def _attrs(self) -> dict[str, Any] | None:
        """None unless this package wrote them."""
        [content] = self.location.read_many([METADATA])
        if content is None and self.location.is_file():
            raise StoreError(f"{self.location} is a file, and a {self.kind.name} store is a folder. Check the path.")
        try:
            attrs = json.loads(content or b"")["attributes"]
        except (ValueError, KeyError, TypeError):
            return None
        return attrs if isinstance(attrs, dict) and {"svito_store", "format_version"} <= attrs.keys() else None

    def identity(self) -> Identity | None:
        return (self._attrs() or {}).get("made_from")

    def _write_attrs(self, attrs: Mapping[str, Any], identity: Identity | None, *, complete: bool) -> None:
        state = {"svito_store": self.kind.name, "format_version": FORMAT_VERSION, "version": __version__}
        content = metadata.group_metadata({**attrs, **state, "complete": complete, "made_from": identity})
        (self.location / METADATA).write_bytes(content, durable=True)

    def _refuse_foreign_files(self) -> None:
        names = [name for name in self.location.list() if name not in {PRIVATE, *_LEFT_BY_FILE_MANAGERS}]
        names = [name for name in names if not (name.startswith(METADATA) and name.endswith(PARTIAL))]
        if names and (self.location / MANIFEST).exists():
            raise StoreError(
                f"{self.location} is damaged: its {METADATA} is missing or unreadable, so what it was made from is "
                "unknown. Remove the folder, or choose another output."
            )
        if names:
            raise StoreError(
                f"{self.location} is not empty (it holds {names[0]}) and is not a {self.kind.name} store, "
                "so it is never overwritten. Choose a new or empty folder."
            )

    def _refuse_other_formats(self, attrs: Mapping[str, Any]) -> None:
        if attrs["format_version"] != FORMAT_VERSION:
            raise StoreError(
                f"{self.location} has format version {attrs['format_version']}, newer than the version "
                f"{FORMAT_VERSION} that svito-dist {__version__} knows. Upgrade svito-dist."
            )
        if attrs["svito_store"] != self.kind.name:
            raise StoreError(
                f"{self.location} is a {attrs['svito_store']} store, not a {self.kind.name} store. Check the path."
            )


def _checksum(content: bytes) -> int:
    # Every sealed file has the same CRC over its whole length, so the last bytes are taken in another order.
    return crc(content[-4:] + content[:-4])
