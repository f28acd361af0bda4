"""The files that make a store a Zarr 3 group. They follow its specification, since zarr is slow to import."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from svito_dist.storage.layout import Layout, Variable
from svito_dist.storage.packing import seal

METADATA = "zarr.json"


def group_metadata(attrs: Mapping[str, Any]) -> bytes:
    return _encoded({"attributes": attrs, "zarr_format": 3, "node_type": "group"})


def array_metadata(variable: Variable, layout: Layout) -> bytes:
    shape = layout.shape(variable.dims)
    chunks = layout.chunk_shape(variable.dims) if variable.daily else [max(size, 1) for size in shape]
    attributes = {"long_name": variable.meaning}
    if variable.name == "day":
        attributes |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
    codec: dict[str, Any]
    if variable.dtype == "str":
        dtype, fill, codec = "string", variable.fill, {"name": "vlen-utf8", "configuration": {}}
    else:
        value = np.array(variable.fill, variable.dtype)
        dtype, fill = variable.dtype, "NaN" if np.isnan(value) else value.item()
        codec = {"name": "bytes"} | ({"configuration": {"endian": "little"}} if value.itemsize > 1 else {})
    return _encoded(
        {
            "shape": shape,
            "data_type": dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": fill,
            "codecs": [codec, {"name": "crc32c"}],
            "attributes": attributes,
            "dimension_names": variable.dims,
            "zarr_format": 3,
            "node_type": "array",
            "storage_transformers": [],
        }
    )


def _encoded(document: Mapping[str, Any]) -> bytes:
    return json.dumps(plain(document), indent=2).encode()


def whole_key(variable: Variable) -> str:
    """The key of the one chunk of a variable that is not daily."""
    return f"{variable.name}/c" + "/0" * len(variable.dims)


def encode_whole(variable: Variable, values: Any) -> bytes:
    if variable.dtype == "str":
        from numcodecs import VLenUTF8

        texts = np.array([str(text) for text in np.ravel(values)], dtype=object)
        return seal(bytes(VLenUTF8().encode(texts)))  # google-crc32c before 1.9 refuses a bytearray.
    return seal(np.asarray(values).astype(np.dtype(variable.dtype).newbyteorder("<")).tobytes())


def decode_whole(variable: Variable, content: NDArray[np.uint8]) -> NDArray[Any]:
    """The flat values; text comes back as objects."""
    if variable.dtype == "str":
        from numcodecs import VLenUTF8

        return VLenUTF8().decode(content.tobytes())
    return content.view(np.dtype(variable.dtype).newbyteorder("<")).astype(variable.dtype)


def plain(value: Any) -> Any:
    """`value` as standard JSON, which has no NaN (it becomes null) and no infinity (it becomes "inf")."""
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float) else str(value)
