"""A digest of a user's model, which changes when the user edits it, and not with the process or with an upgrade.

The user's code is followed wherever it leads. A library's is known by name alone, and ours by no name that may change.
Digests are stored: to change what is hashed is to refuse every stored study of an own model.
"""

import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

from pydantic import BaseModel

from svito_dist.backtesting.object_contents import (
    SCALARS,
    attributes_of,
    cells_of,
    changed_fields,
    held_by,
    is_array,
    package_of,
    stable_repr,
)
from svito_dist.models.registry import MODELS

_OURS = __name__.partition(".")[0]
_MODEL_NAMES: dict[type, str] = {model: name for name, model in MODELS.items()}
#: Python and pydantic put these in a class. They count only where the user wrote them as methods.
_GENERATED = re.compile(r"_\w+_|_abc_impl|model_(config|fields|computed_fields|post_init)")


def code_digest(forecaster: Any) -> str:
    """Changes when the forecaster's code does, or any of the user's helpers and values that the code uses."""
    digest = hashlib.blake2b(digest_size=12)
    for piece in _Contents(forecaster).pieces():
        digest.update(b"%d:" % len(piece))
        digest.update(piece)
    return digest.hexdigest()


def unwrapped(forecaster: Any) -> Any:
    return unwrapped(forecaster.func) if isinstance(forecaster, functools.partial) else forecaster


class _Contents:
    """All that a forecaster consists of, in an order that is the same in every process."""

    def __init__(self, forecaster: Any) -> None:
        self._pending = [forecaster]
        #: The model's own package is the user's even if it is installed.
        self._home = str(getattr(unwrapped(forecaster), "__module__", "")).partition(".")[0]
        self._names: set[str] = set()
        self._modules: list[tuple[ModuleType, set[str]]] = []  # each with the names that were taken from it

    def pieces(self) -> Iterator[bytes]:
        seen: dict[int, tuple[int, Any]] = {}  # Keeps each object alive, so that no id is used twice.
        while self._pending or self._add_module_members():
            item = self._pending.pop()
            if type(item) in SCALARS:
                if isinstance(item, str) and item.isidentifier():
                    self._names.add(item)  # The names in code, and what getattr may be given.
                yield b"b" + item if isinstance(item, bytes) else repr(item).encode()
            elif id(item) in seen:
                yield b"@%d" % seen[id(item)][0]
            else:
                # Whether equal constants are one object depends on how their module was loaded.
                if type(item) not in (tuple, frozenset, CodeType):
                    seen[id(item)] = len(seen), item
                parts = self._parts(item)
                yield b"(%d" % len(parts)
                self._pending += reversed(parts)

    def _add_module_members(self) -> bool:
        """Of the user's modules, only what is named counts, so that the rest of a file can be edited."""
        for module, taken in self._modules:
            names = sorted(name for name in self._names & vars(module).keys() - taken if not name.startswith("__"))
            taken.update(names)
            self._pending += [(name, vars(module)[name]) for name in names]
        return bool(self._pending)

    def _parts(self, item: Any) -> tuple[Any, ...]:
        if type(item) is tuple:
            return item
        if isinstance(item, ModuleType):
            if not self._is_users(item):
                return ("module", _OURS if package_of(item) == _OURS else item.__name__)
            self._modules.append((item, set()))
            return ("module",)
        if isinstance(item, CodeType):
            return (item.co_code, item.co_exceptiontable, item.co_names, item.co_consts, *inspect.getargs(item))
        if inspect.isclass(item):
            return self._class(item) if self._is_users(item) else _name(item)
        if isinstance(item, FunctionType) and self._is_users(item):
            return self._function(item)
        if isinstance(item, Enum):
            return (type(item), item.name, item.value)
        if isinstance(item, BaseModel):
            return (type(item), changed_fields(item), item.model_extra, item.__pydantic_private__)
        held = held_by(item)
        if self._is_users(type(item)) or isinstance(item, SimpleNamespace):
            return (type(item), held, attributes_of(item))
        return (type(item), held) if held is not None else self._foreign(item)

    def _function(self, function: FunctionType) -> tuple[Any, ...]:
        code, scope = function.__code__, function.__globals__
        steps = list(_instructions(code))
        names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        used = {name: scope[name] for name in names & scope.keys() if not name.startswith("__")}
        attributes = {name: value for name, value in vars(function).items() if not name.startswith("__")}
        defaults = function.__defaults__, function.__kwdefaults__
        return (code, defaults, used, cells_of(function), attributes, *self._imported(steps, scope.get("__package__")))

    def _imported(self, steps: list[dis.Instruction], package: str | None) -> Iterator[ModuleType]:
        """The user's modules that a function imports as it runs. They are imported now, as they soon will be."""
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(Exception):  # The model meets the same error, and its days report it.
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    top = name.partition(".")[0]
                    if self._is_users_package(top):
                        yield importlib.__import__(name, fromlist=members.argval or ())

    def _class(self, cls: type) -> tuple[Any, ...]:
        members = {
            name: member
            for name, member in vars(cls).items()
            if not _GENERATED.fullmatch(name) or self._runs_users_code(member)
        }
        if issubclass(cls, Enum):
            members |= cls.__members__
        if issubclass(cls, BaseModel):
            declared = cls.model_fields.keys() & inspect.get_annotations(cls).keys()
            fields = {name: cls.model_fields[name] for name in declared} | cls.__private_attributes__
            members |= {name: (field.default, field.default_factory) for name, field in fields.items()}
        return (members, cls.__bases__)

    def _foreign(self, item: Any) -> tuple[Any, ...]:
        """A library's function or object, or one of ours: what the user put into it, and none of its code."""
        if isinstance(item, logging.Logger):
            return ("logger",)
        attributes = attributes_of(item)
        if inspect.isroutine(item) or "__wrapped__" in attributes:
            inside = (attributes.get("__wrapped__"), *cells_of(item))
            if wrapped := tuple(filter(self._runs_users_code, inside)):
                options = tuple(cell for cell in cells_of(item) if type(cell) in SCALARS)
                return (package_of(item), wrapped, options, attributes.get("registry"))  # as singledispatch has
            return _name(item)
        public = {name: value for name, value in attributes.items() if not name.startswith("_")}
        if package_of(item) == _OURS:  # Without what is at its default, since a later version may have more fields.
            return (
                type(item),
                {key: value for key, value in public.items() if value is not getattr(type(item), key, ...)},
            )
        if hasattr(item, "fit") and self._names & {"fit", "fit_transform", "fit_predict"}:
            # In scikit-learn's convention these are left by the last fit, which the model does anew.
            public = {name: value for name, value in public.items() if not name.endswith("_")}
        # A repr rounds and cuts arrays. Other attributes are as likely to be a clock or a counter as a setting.
        is_mute = type(item).__repr__ is object.__repr__
        kept = {
            name: value
            for name, value in public.items()
            if is_array(value) or self._runs_users_code(value) or (is_mute and type(value) in SCALARS)
        }
        return (_name(type(item)) if is_mute else stable_repr(item), kept)

    def _runs_users_code(self, item: Any) -> bool:
        if isinstance(item, functools.partial):
            return True
        if not callable(item) and not isinstance(item, classmethod):
            return False
        inner = getattr(item, "__func__", None) or getattr(item, "__wrapped__", None)
        return self._is_users(item) or (inner is not None and self._runs_users_code(inner))

    def _is_users(self, item: Any) -> bool:
        return self._is_users_package(package_of(item))

    def _is_users_package(self, name: str) -> bool:
        if name in ("__main__", _OURS):
            return name != _OURS
        if module := sys.modules.get(name):
            file = vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), None)
        else:
            spec = importlib.util.find_spec(name) if name else None
            file = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if not file and name.startswith(("_", "pybind11")):  # the made-up homes of compiled libraries' types
            return False
        path = Path(file or "")
        if name in sys.stdlib_module_names:  # A user's statistics.py may stand in its place.
            return path.suffix == ".py" and Path(inspect.__file__).parent not in path.parents
        return name == self._home or not {"site-packages", "dist-packages"} & set(path.parts)


def _name(item: Any) -> tuple[str, ...]:
    package = package_of(item)
    if inspect.isclass(item) and package == _OURS:
        return (_OURS, _MODEL_NAMES.get(item, ""))
    if not inspect.isclass(item):  # A compiled function's type does not say whose it is.
        package = str(getattr(item, "__module__", None) or package).partition(".")[0]
    return (package, getattr(item, "__name__", ""))


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _instructions(inner)
