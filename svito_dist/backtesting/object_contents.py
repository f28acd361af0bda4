"""What a Python object holds, read in full and without addresses, hash order or cached values."""

import functools
import inspect
import re
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel
from scipy import sparse

SCALARS = (type(None), bool, int, float, complex, str, bytes)
#: A larger lazy array, such as an open cube, is known by its shape and labels.
_MOST_BYTES_READ = 2**28


def held_by(item: Any) -> tuple[Any, ...] | None:
    """What an array, a container or one of Python's own wrappers holds. None for anything else."""
    if is_array(item):
        return _array(item)
    if isinstance(item, dict | MappingProxyType) or (isinstance(item, Mapping) and package_of(item) != "os"):
        # Sorted, since a dict that was made from a set has another order in each process.
        return tuple((key, item[key]) for key in _sorted(item))
    if isinstance(item, set | frozenset):
        return _sorted(item)
    if isinstance(item, list | tuple | deque):
        return tuple(item)
    if isinstance(item, SCALARS):
        return (stable_repr(item),)
    if isinstance(item, functools.partial | functools.partialmethod):
        return (item.func, item.args, item.keywords)
    if isinstance(item, functools.cached_property):
        return (item.func,)
    if isinstance(item, functools.singledispatchmethod):
        return (item.dispatcher,)
    if isinstance(item, property):
        return (item.fget, item.fset)
    if isinstance(item, staticmethod | classmethod):
        return (item.__func__,)
    if inspect.ismethod(item):
        return (item.__func__, item.__self__)
    if inspect.isbuiltin(item) and held_by(item.__self__) is not None:  # such as `shares.get`
        return (item.__name__, item.__self__)
    return None


def is_array(item: Any) -> bool:
    return hasattr(type(item), "__array__") or sparse.issparse(item)


def attributes_of(item: Any) -> dict[str, Any]:
    """Without the values that a cached property has left."""
    cls = type(item)
    found = dict(getattr(item, "__dict__", {}))
    for base in cls.__mro__:
        slots = vars(base).items() if "__slots__" in vars(base) else ()
        found |= {name: getattr(item, name, None) for name, slot in slots if inspect.ismemberdescriptor(slot)}
    return {
        name: value
        for name, value in found.items()
        if not isinstance(inspect.getattr_static(cls, name, None), functools.cached_property)
    }


def changed_fields(model: BaseModel) -> dict[str, Any]:
    """Without those at their default, since a later version may have more."""
    values = {name: (getattr(model, name), field.default) for name, field in type(model).model_fields.items()}
    return {
        name: value
        for name, (value, default) in values.items()
        if not (value is default or (type(value) in SCALARS and type(default) in SCALARS and value == default))
    }


def cells_of(function: Any) -> tuple[Any, ...]:
    values = []
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # not yet assigned
            values.append(cell.cell_contents)
    return tuple(values)


def package_of(item: Any) -> str:
    """Where the code of an object was written. A function's own `__module__` may be that of what it wraps."""
    if isinstance(item, FunctionType):
        name = item.__globals__.get("__name__")
    elif isinstance(item, ModuleType):
        name = item.__name__
    elif inspect.ismethod(item):
        return package_of(item.__func__)
    else:
        name = (item if inspect.isclass(item) else type(item)).__module__
    return str(name or "").partition(".")[0]


def stable_repr(item: Any) -> str:
    return repr(item) if isinstance(item, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", repr(item))


def _array(item: Any) -> tuple[Any, ...]:
    """The values in full, and the labels, of an array or a table of any library."""
    if isinstance(item, np.ndarray | np.generic):
        values = np.asarray(item)
        content = tuple(values.ravel().tolist()) if values.dtype.hasobject else values.tobytes()
        return (str(values.dtype), values.shape, content, item.mask if np.ma.isMaskedArray(item) else None)
    if sparse.issparse(item):
        return (item.shape, *sparse.find(item))
    if isinstance(item, Mapping):  # an xarray Dataset
        return (dict(item.variables),)  # type: ignore[attr-defined]
    if hasattr(type(item), "coords"):
        return (item.variable, dict(item.coords.variables), item.attrs)
    if hasattr(type(item), "column_names"):
        return (tuple(item.column_names), tuple(item.columns))
    labels = tuple(getattr(item, name) for name in ("dims", "axes", "columns") if hasattr(type(item), name))
    if package_of(item) in ("xarray", "dask", "zarr", "h5py") and _is_too_large(item):
        return (labels, tuple(item.shape))
    try:
        return (labels, np.asarray(item))
    except (TypeError, ValueError, RuntimeError):  # Such as a tensor on a GPU, which is no reason to refuse the model.
        return (labels, stable_repr(item))


def _is_too_large(array: Any) -> bool:
    return not getattr(array, "_in_memory", False) and getattr(array, "nbytes", 0) > _MOST_BYTES_READ


def _sorted(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(sorted(items, key=lambda item: stable_repr(_sorted(item) if isinstance(item, frozenset) else item)))
