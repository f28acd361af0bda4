"""What each file held when it was parsed. Manifests stay in the store, so an unchanged file is not parsed again."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.pipelines.cube.staging import Spill
from svito_dist.prices.scan import Scan
from svito_dist.storage.packing import pack, unpack


@dataclass(frozen=True)
class ReadManifest:
    """The record of one read task, written after its spills. They hold all that its files have for their days.

    `files` maps a path to the version that was parsed, and `scans` to what each of its batches held.
    """

    files: Mapping[str, str]
    scans: Mapping[str, Sequence[Scan]]
    spills: Sequence[Spill]

    def encode(self) -> bytes:
        scans = [(path, scan) for path, group in self.scans.items() for scan in group]
        names = {name: code for code, name in enumerate(dict.fromkeys(n for _, s in scans for n in s.assets))}
        header = {
            "files": dict(self.files),
            "assets": list(names),
            "scans": [(path, s.layout, s.notes, len(s.assets), len(s.days), s.stamps.shape[1]) for path, s in scans],
        }
        arrays = []
        for _, scan in scans:
            codes = np.array([names[name] for name in scan.assets], np.int32)
            arrays += [codes, scan.days, scan.present, scan.counts.astype(np.int64), scan.stamps]
        content = zlib.compress(b"".join(array.tobytes() for array in arrays), 1)
        indices = {spill.name: spill.index for spill in self.spills}
        return pack(header, {"scans": np.frombuffer(content, np.uint8), **indices})

    @classmethod
    def decode(cls, blob: bytes, record_type: np.dtype) -> "ReadManifest":
        """Raises ChecksumError if `blob` is damaged."""
        header, arrays = unpack(blob)
        content, position = zlib.decompress(arrays.pop("scans").tobytes()), 0

        def take(kind: np.dtype | type, count: int) -> np.ndarray:
            nonlocal position
            array = np.frombuffer(content, kind, count, position)
            position += array.nbytes
            return array

        scans: dict[str, list[Scan]] = {path: [] for path in header["files"]}
        for path, layout, notes, n_assets, days, stamps in header["scans"]:
            assets = [header["assets"][code] for code in take(np.int32, n_assets).tolist()]
            width = -(-len(assets) // 8)
            records, present = take(record_type, days), take(np.uint8, days * width).reshape(days, width)
            counts, sample = (take(np.int64, 2 * size).reshape(2, size) for size in (len(assets), stamps))
            scans[path].append(Scan(tuple(assets), layout, tuple(notes), records, present, counts, sample))
        return cls(header["files"], scans, [Spill(name, index.copy()) for name, index in arrays.items()])
