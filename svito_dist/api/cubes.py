"""Make a cube, from prices or from matrices, and prices to make one from."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, Protocol

import pandas as pd
import xarray as xr

from svito_dist.api.keywords import keywords
from svito_dist.config.base import PathLike
from svito_dist.config.compute import Compute
from svito_dist.config.cube import CubeSettings
from svito_dist.config.importing import ImportSettings
from svito_dist.config.simulation import SimulateSettings
from svito_dist.storage.location import Location


class ArrowStream(Protocol):
    """A polars frame or an Arrow table."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


@keywords(CubeSettings, Compute)
def build_cube(
    prices: PathLike | Iterable[PathLike] | pd.DataFrame | pd.Series | ArrowStream,
    out: PathLike,
    *,
    overwrite: bool = False,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    sectors: PathLike | Mapping[str, str] | pd.Series | pd.DataFrame | None = None,
    actions: PathLike | pd.DataFrame | None = None,
    dense: bool | None = None,
    calendar: str | None = None,
    hours: str | None = None,
    timezone: str | None = None,
    stamp_zone: str | None = None,
    stamp: Literal["start", "end"] | None = None,
    interval: str | dt.timedelta | None = None,
    sampling: Literal["previous-tick", "refresh-time"] = "previous-tick",
    estimator: Literal["auto", "rc", "prvm", "msrvm", "krvm"] = "auto",
    projection: bool = True,
    paper_scale: bool = False,
    layout: Literal["long", "wide"] | None = None,
    kind: Literal["bars", "trades", "prices"] | None = None,
    columns: Sequence[str] | str | None = None,
    time_column: Sequence[str] | str | int | None = None,
    time_unit: str | None = None,
    price_column: str | int | None = None,
    open_column: str | int | None = None,
    asset_column: str | int | None = None,
    asset_from: Literal["column", "file", "folder"] | None = None,
    asset_pattern: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    sector_columns: Sequence[str] | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.Dataset:
    """Write the daily covariance matrices of intraday prices to a cube, and return it, lazily.

    Calling it again computes only the days that are missing, new, changed or damaged.

    Args:
        prices: Files, folders or patterns, on disk or on S3, or a long or wide frame of pandas, polars or Arrow.
        out: The cube to write, or to bring up to date.
        overwrite: Replace a cube that was made from other settings or unrelated prices.
    """
    arguments = dict(locals())
    from svito_dist.cube.view import open_cube
    from svito_dist.pipelines.cube import build

    build.build_cube(**arguments)
    return open_cube(out)


@keywords(ImportSettings, Compute)
def import_matrices(
    matrices: Any,
    out: PathLike,
    *,
    overwrite: bool = False,
    units: Literal["decimal", "percent"] = "decimal",
    returns: PathLike | None = None,
    return_units: Literal["decimal", "percent"] | None = None,
    return_period: Literal["open-to-close", "close-to-close"] = "open-to-close",
    bars: int = 78,
    sectors: PathLike | Mapping[str, str] | pd.Series | pd.DataFrame | None = None,
    dense: bool | None = None,
    projection: bool | None = None,
    triangle: Literal["columns", "rows"] | None = None,
    variable: str | None = None,
    assets: Sequence[str] | str | None = None,
    first_day: dt.date | str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    sector_columns: Sequence[str] | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.Dataset:
    """Write daily covariance matrices that you already have to a cube, and return it, lazily.

    Calling it again writes only the days that are missing, new, changed or damaged.

    Args:
        matrices: A table, .npy, NetCDF or Zarr, on disk or on S3, or a NumPy or xarray array.
        out: The cube to write, or to bring up to date.
        overwrite: Replace a cube that was made from other settings or unrelated matrices.
    """
    arguments = dict(locals())
    from svito_dist.pipelines import importing

    return importing.import_matrices(**arguments)


@keywords(SimulateSettings, Compute)
def simulate(
    out: PathLike | Location,
    *,
    overwrite: bool = False,
    market: Literal["equity", "paper"] = "equity",
    assets: int = 200,
    days: int = 252,
    bars: int = 390,
    seed: int = 0,
    noise: float | None = None,
    missing: float = 0.0,
    churn: float = 0.0,
    churn_days: int | None = None,
    lag: float = 0.0,
    price_limit: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> Location:
    """Simulate a market's intraday prices, and return the folder that holds them.

    Days that are there already are kept, so more `days` only adds files.

    Args:
        out: Gets prices/DATE.parquet, sectors.csv and parameters.json.
        overwrite: Replace a market that was made from other settings.
    """
    arguments = dict(locals())
    from svito_dist.pipelines import simulate as pipeline

    folder = Location.of(out)
    pipeline.simulate(folder, SimulateSettings.among(arguments), Compute.among(arguments), overwrite=overwrite)
    return folder
