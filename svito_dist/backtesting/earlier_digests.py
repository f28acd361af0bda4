"""The digests of a user's model that earlier versions stored. They miss many edits, and must stay as they are."""

import functools
import hashlib
import inspect
import re
from typing import Any

import numpy as np
from scipy import sparse

from svito_dist.backtesting.code_digest import unwrapped


def earlier_digests(forecaster: Any) -> tuple[str, str]:
    """That of version 0.1.0, and the later one that also read partials, sparse matrices and long tables."""
    return _digest(forecaster, later=False), _digest(forecaster, later=True)


def _digest(forecaster: Any, later: bool) -> str:
    digest = hashlib.blake2b(digest_size=12)
    home = getattr(unwrapped(forecaster) if later else forecaster, "__module__", None)
    seen: set[int] = set()
    kept = []  # Keeps every visited object alive, so that no id is used twice.

    def visit(item: Any) -> None:
        if id(item) in seen:
            return
        seen.add(id(item))
        kept.append(item)
        for part in _parts(item, home, later):
            if isinstance(part, bytes):
                digest.update(part)
            else:
                visit(part)

    visit(forecaster)
    return digest.hexdigest()


def _parts(item: Any, home: str | None, later: bool) -> list[Any]:
    """What an object consists of: bytes to hash, and other objects to look into."""
    if isinstance(item, np.ndarray):
        return [item.tolist() if item.dtype == object else item.tobytes()]
    if isinstance(item, list | tuple):
        return [repr(part).encode() if isinstance(part, int | float | str) else part for part in item]
    if isinstance(item, dict):
        return [sorted(item.items(), key=lambda pair: str(pair[0]))]
    if isinstance(item, set | frozenset):
        return [sorted(map(repr, item))]
    if inspect.iscode(item):
        return [item.co_code, item.co_names, item.co_consts]
    if inspect.ismethod(item):
        return [item.__func__, item.__self__]
    if later and isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, property):
        return [item.fget]
    if inspect.isfunction(item) and item.__module__ == home:
        used = {name: item.__globals__[name] for name in _names(item.__code__) if name in item.__globals__}
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return [item.__code__, item.__defaults__, item.__kwdefaults__, used, cells]
    if inspect.isclass(item) and item.__module__ == home:
        own = {name: value for name, value in vars(item).items() if not name.startswith(("__", "_abc", "model_"))}
        return [own, vars(item).get("__call__"), item.__bases__]
    if type(item).__module__ == home:
        return [type(item), getattr(item, "__dict__", None)]
    if later and sparse.issparse(item):
        return [item.shape, *sparse.find(item)]
    text = re.sub(r" at 0x[0-9a-f]+", "", getattr(item, "__name__", None) or repr(item))
    is_cut_table = hasattr(item, "to_numpy") and not inspect.isclass(item) and re.search(r"\.\.\.|…", text)
    return [text.encode(), item.to_numpy()] if later and is_cut_table else [text.encode()]


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))
