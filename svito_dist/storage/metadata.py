"""The files that make a store a Zarr group. Zarr composes them in memory, and only the client needs to import it."""

import asyncio
import math
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from svito_dist.storage.layout import Layout, Variable
from svito_dist.storage.packing import seal

METADATA = "zarr.json"


def group_metadata(attrs: Mapping[str, Any]) -> bytes:
    from zarr.api.asynchronous import create_group

    return _composed(create_group, attributes=plain(attrs))


def array_metadata(variable: Variable, layout: Layout) -> bytes:
    from zarr.api.asynchronous import create_array
    from zarr.codecs import BytesCodec, Crc32cCodec, VLenUTF8Codec

    shape = layout.shape(variable.dims)
    attributes: dict[str, Any] = {"long_name": variable.meaning}
    if variable.name == "day":
        attributes |= {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
    return _composed(
        create_array,
        shape=shape,
        chunks=layout.chunk_shape(variable.dims) if variable.daily else tuple(max(size, 1) for size in shape),
        dtype=str if variable.dtype == "str" else variable.dtype,
        fill_value=variable.fill,
        serializer=VLenUTF8Codec() if variable.dtype == "str" else BytesCodec(endian="little"),
        compressors=[Crc32cCodec()],
        dimension_names=variable.dims,
        attributes=attributes,
    )


def _composed(create: Callable[..., Coroutine[Any, Any, Any]], **settings: Any) -> bytes:
    """On a loop of its own: Zarr's shared one prints a traceback at exit when a busy machine is slow to stop it."""
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    with ThreadPoolExecutor(1) as thread:  # The caller's thread may be running a loop, as in a notebook.
        thread.submit(asyncio.run, create(store=MemoryStore(files), zarr_format=3, **settings)).result()
    return files[METADATA].to_bytes()


def whole_key(variable: Variable) -> str:
    """The key of the one chunk of a variable that is not daily."""
    return f"{variable.name}/c" + "/0" * len(variable.dims)


def encode_whole(variable: Variable, values: Any) -> bytes:
    if variable.dtype == "str":
        from numcodecs import VLenUTF8

        return seal(VLenUTF8().encode(np.array([str(text) for text in np.ravel(values)], dtype=object)))
    return seal(np.asarray(values).astype(np.dtype(variable.dtype).newbyteorder("<")).tobytes())


def decode_whole(variable: Variable, content: NDArray[np.uint8]) -> NDArray[Any]:
    """The flat values; text comes back as objects."""
    if variable.dtype == "str":
        from numcodecs import VLenUTF8

        return VLenUTF8().decode(content.tobytes())
    return content.view(np.dtype(variable.dtype).newbyteorder("<")).astype(variable.dtype)


def plain(value: Any) -> Any:
    """`value` as standard JSON, which has no NaN (it becomes null) and no infinity (it becomes "inf")."""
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
    return value if value is None or isinstance(value, str | int | float) else str(value)
