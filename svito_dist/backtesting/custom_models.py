"""A user's own model: from Python or from a file, on its way to workers that have never seen it."""

import functools
import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
from scipy import sparse

from svito_dist.covariance.forecast import Forecast
from svito_dist.errors import NumericalError, SettingsError
from svito_dist.history.history import History
from svito_dist.models.model import Model
from svito_dist.tables.decoding import read_text


class CustomModel(Model):
    """Guards a user's forecaster: whatever goes wrong in it fails that day alone, with the reason kept."""

    function: Callable[[History], Any]
    shortest: int = 1

    @property
    def min_days(self) -> int:
        return self.shortest

    def forecast(self, history: History) -> Forecast:
        try:
            answer = self.function(history)
        except MemoryError:
            raise
        except Exception as error:
            raise NumericalError(f"the model raised {type(error).__name__}: {error}") from error
        if answer is None:
            raise NumericalError("the model returned None, and not a matrix")
        try:
            shape = (answer.n_assets,) * 2 if isinstance(answer, Forecast) else np.shape(answer)
            if len(shape) == 2 and shape[0] == shape[1]:
                forecast = answer if isinstance(answer, Forecast) else Forecast(residual=answer)
                forecast = forecast.aligned(history.assets)
                shape = (forecast.n_assets,) * 2
        except ValueError as error:
            raise NumericalError(f"the model's answer cannot be used: {error}") from error
        if shape != (history.n_assets,) * 2:
            raise NumericalError(f"the model returned shape {shape} for {history.n_assets} assets")
        if not forecast.is_symmetric():
            raise NumericalError("the model returned a matrix that is not symmetric")
        return forecast


def is_reference(name: str) -> bool:
    return re.fullmatch(r".+:[A-Za-z_]\w*", name) is not None


def load(reference: str) -> Any:
    """The class or function that 'file.py:Name' or 'package.module:Name' names."""
    where, _, name = reference.rpartition(":")
    try:
        module = _run_file(Path(where)) if where.endswith(".py") else importlib.import_module(where)
    except Exception as error:
        raise SettingsError(f"The model '{reference}' cannot be loaded: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        raise SettingsError(f"{where} defines no model called '{name}'.")
    return getattr(module, name)


def ship(forecaster: Any) -> None:
    """Have a model that is not installed sent with its code, since workers cannot import it."""
    module = sys.modules.get(getattr(_unwrapped(forecaster), "__module__", ""))
    file = getattr(module, "__file__", None)
    if module and file and module.__name__ != "__main__" and "site-packages" not in Path(file).parts:
        cloudpickle.register_pickle_by_value(module)


def code_digest(forecaster: Any) -> str:
    """Changes when the forecaster's code does, or a value or helper of its own module that the code uses."""
    digest = hashlib.blake2b(digest_size=12)
    home = getattr(_unwrapped(forecaster), "__module__", None)
    seen: set[int] = set()
    kept = []  # Keeps every visited object alive, so that no id is used twice.

    def visit(item: Any) -> None:
        if id(item) in seen:
            return
        seen.add(id(item))
        kept.append(item)
        for part in _parts(item, home):
            if isinstance(part, bytes):
                digest.update(part)
            else:
                visit(part)

    visit(forecaster)
    return digest.hexdigest()


def _unwrapped(forecaster: Any) -> Any:
    return _unwrapped(forecaster.func) if isinstance(forecaster, functools.partial) else forecaster


def _parts(item: Any, home: str | None) -> list[Any]:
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
    if isinstance(item, functools.partial):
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
    if sparse.issparse(item):
        return [item.shape, *sparse.find(item)]
    text = re.sub(r" at 0x[0-9a-f]+", "", getattr(item, "__name__", None) or repr(item))
    is_cut_table = hasattr(item, "to_numpy") and not inspect.isclass(item) and re.search(r"\.\.\.|…", text)
    return [text.encode(), item.to_numpy()] if is_cut_table else [text.encode()]


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _run_file(path: Path) -> ModuleType:
    source = read_text(path)
    module = ModuleType(f"svito_model_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, str(path), "exec"), vars(module))
    return module
