"""Checksummed bytes: Zarr's crc32c trailer, and a container for a header with a few arrays."""

import json
import math
from collections.abc import Mapping
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

from svito_dist.errors import StoreError

Arrays = Mapping[str, NDArray[Any]]


class ChecksumError(StoreError):
    """Stored bytes are missing or are not those that were written."""


def crc(content: Any) -> int:
    """CRC-32C of bytes or of a contiguous array."""
    return google_crc32c.value(content)


def seal(content: Any) -> bytes:
    """`content` (bytes or a contiguous array) followed by its checksum."""
    return b"".join([content, crc(content).to_bytes(4, "little")])


def trailer(sealed: bytes) -> int:
    """The checksum that `seal` appended."""
    return int.from_bytes(sealed[-4:], "little")


def unseal(sealed: bytes | None, expected: int | None = None) -> NDArray[np.uint8]:
    """A view of the sealed content. `expected` also catches an intact file that is not the one that was written."""
    if sealed is None:
        raise ChecksumError("is missing")
    content = np.frombuffer(sealed, np.uint8)[:-4]
    if len(sealed) <= 4 or crc(content) != trailer(sealed):
        raise ChecksumError("fails its checksum")
    if expected is not None and trailer(sealed) != expected:
        raise ChecksumError("is not the one that was written")
    return content


def pack(header: Mapping[str, Any], arrays: Arrays | None = None) -> bytes:
    """One line of JSON, then the arrays' bytes, sealed. Arrays of objects are stored as text."""
    flat = {name: _storable(array) for name, array in (arrays or {}).items()}
    contents = [[name, array.dtype.str, array.shape] for name, array in flat.items()]
    line = json.dumps({"header": header, "arrays": contents}, sort_keys=True).encode() + b"\n"
    return seal(b"".join([line, *(array.tobytes() for array in flat.values())]))


def unpack(sealed: bytes | None) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """The header and read-only arrays that `pack` was given. Raises ChecksumError."""
    content = unseal(sealed)
    assert sealed is not None
    offset = sealed.index(b"\n") + 1
    line = json.loads(sealed[:offset])
    arrays = {}
    for name, dtype, shape in line["arrays"]:
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    return line["header"], arrays


def _storable(values: Any) -> NDArray[Any]:
    array = np.asarray(values)
    return np.array(array.tolist(), dtype=str) if array.dtype.kind in "OT" else array
