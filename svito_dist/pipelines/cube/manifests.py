"""What each file held when it was parsed. Manifests stay in the store, so an unchanged file is not parsed again."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.pipelines.cube.staging import Spill
from svito_dist.prices.survey import Survey
from svito_dist.storage.packing import pack, unpack


@dataclass(frozen=True)
class Manifest:
    """The record of one read task, written after its spills. They hold all that its files have for `staged_days`.

    `files` maps a path to the version that was parsed, and `surveys` to what each of its batches held.
    """

    files: Mapping[str, str]
    surveys: Mapping[str, Sequence[Survey]]
    spills: Sequence[Spill]
    staged_days: Ints

    def encode(self) -> bytes:
        surveys = [(path, survey) for path, group in self.surveys.items() for survey in group]
        names = {name: code for code, name in enumerate(dict.fromkeys(n for _, s in surveys for n in s.assets))}
        header = {
            "files": dict(self.files),
            "spills": [astuple(spill) for spill in self.spills],
            "assets": list(names),
            "surveys": [
                (path, s.layout, s.notes, len(s.assets), len(s.days), s.stamps.shape[1]) for path, s in surveys
            ],
        }
        arrays = []
        for _, survey in surveys:
            codes = np.array([names[name] for name in survey.assets], np.int32)
            arrays += [codes, survey.days, survey.present, survey.unreadable.astype(np.int64), survey.stamps]
        content = zlib.compress(b"".join(array.tobytes() for array in arrays), 1)
        return pack(header, {"staged_days": self.staged_days, "surveys": np.frombuffer(content, np.uint8)})

    @classmethod
    def decode(cls, blob: bytes, record_type: np.dtype) -> "Manifest":
        """Raises ChecksumError if `blob` is damaged."""
        header, arrays = unpack(blob)
        content, position = zlib.decompress(arrays["surveys"].tobytes()), 0

        def take(kind: np.dtype | type, count: int) -> np.ndarray:
            nonlocal position
            array = np.frombuffer(content, kind, count, position)
            position += array.nbytes
            return array

        surveys: dict[str, list[Survey]] = {path: [] for path in header["files"]}
        for path, layout, notes, n_assets, days, stamps in header["surveys"]:
            assets = [header["assets"][code] for code in take(np.int32, n_assets).tolist()]
            width = -(-len(assets) // 8)
            records, present = take(record_type, days), take(np.uint8, days * width).reshape(days, width)
            unreadable, sample = take(np.int64, len(assets)), take(np.int64, 2 * stamps).reshape(2, stamps)
            surveys[path].append(Survey(tuple(assets), layout, tuple(notes), records, present, unreadable, sample))
        return cls(header["files"], surveys, [Spill(*spill) for spill in header["spills"]], arrays["staged_days"])
