"""A user's own model: from Python or from a file, on its way to workers that have never seen it."""

import importlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from svito_dist.backtesting.code_digest import unwrapped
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
    module = sys.modules.get(getattr(unwrapped(forecaster), "__module__", ""))
    file = getattr(module, "__file__", None)
    if module and file and module.__name__ != "__main__" and "site-packages" not in Path(file).parts:
        cloudpickle.register_pickle_by_value(module)


def _run_file(path: Path) -> ModuleType:
    source = read_text(path)
    module = ModuleType(f"svito_model_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    exec(compile(source, str(path), "exec"), vars(module))
    return module
