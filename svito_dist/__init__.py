"""Realized covariances, SV-POET forecasts and minimum-variance backtests on Dask.

The names in `__all__` are public. Each is imported on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from svito_dist.errors import (
    ClusterError,
    DataError,
    InfeasibleError,
    NumericalError,
    SettingsError,
    StoreError,
    SvitoError,
)
from svito_dist.version import __version__

if TYPE_CHECKING:
    from svito_dist.api.backtesting import backtest
    from svito_dist.api.cubes import build_cube, import_matrices, simulate
    from svito_dist.api.forecasting import fit, forecast
    from svito_dist.api.risk import risk
    from svito_dist.api.skfolio_covariance import SkfolioCovariance
    from svito_dist.api.studies import run_study
    from svito_dist.covariance.forecast import Forecast
    from svito_dist.covariance.residuals import Blocks
    from svito_dist.cube.view import open_cube
    from svito_dist.history.history import History
    from svito_dist.models.model import Model
    from svito_dist.portfolio.frontier import min_variance
    from svito_dist.results.view import open_results

_MODULES = {
    "Blocks": "covariance.residuals",
    "Forecast": "covariance.forecast",
    "History": "history.history",
    "Model": "models.model",
    "SkfolioCovariance": "api.skfolio_covariance",
    "backtest": "api.backtesting",
    "build_cube": "api.cubes",
    "fit": "api.forecasting",
    "forecast": "api.forecasting",
    "import_matrices": "api.cubes",
    "min_variance": "portfolio.frontier",
    "open_cube": "cube.view",
    "open_results": "results.view",
    "risk": "api.risk",
    "run_study": "api.studies",
    "simulate": "api.cubes",
}

__all__ = [
    "Blocks",
    "ClusterError",
    "DataError",
    "Forecast",
    "History",
    "InfeasibleError",
    "Model",
    "NumericalError",
    "SettingsError",
    "SkfolioCovariance",
    "StoreError",
    "SvitoError",
    "__version__",
    "backtest",
    "build_cube",
    "fit",
    "forecast",
    "import_matrices",
    "min_variance",
    "open_cube",
    "open_results",
    "risk",
    "run_study",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'svito_dist' has no attribute '{name}'")
    return getattr(import_module(f"svito_dist.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
