"""The risk of a user's own portfolio."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

import pandas as pd
import xarray as xr

from svito_dist.api.daily_files import DailyFiles
from svito_dist.api.datasets import Cube, read_cube
from svito_dist.api.keywords import keywords
from svito_dist.backtesting.selection import described
from svito_dist.config.base import PathLike
from svito_dist.config.compute import Compute
from svito_dist.config.risk import RiskSettings
from svito_dist.history.day import Period
from svito_dist.pipelines.risk.plan import plan_risk
from svito_dist.pipelines.risk.run import measure_risk
from svito_dist.report.risk import contributions, render_risk
from svito_dist.scoring.spreadsheet import as_text
from svito_dist.storage.location import Location
from svito_dist.storage.metadata import plain
from svito_dist.version import __version__

Book: TypeAlias = PathLike | Mapping[Any, Any] | pd.Series | pd.DataFrame | xr.DataArray

#: These go with the book, which may differ from one evening to the next.
_PASSING = {"start", "end", "book_value", "benchmark", "benchmark_value", "at_close", "leave_out_missing", "proxy"}
_FILES = DailyFiles("report", "risk.json", ("contributions.csv", "history.csv", "report.html"), _PASSING)


@keywords(RiskSettings, Compute)
def risk(
    cube: Cube,
    weights: Book,
    out: PathLike | None = None,
    *,
    overwrite: bool = False,
    book_value: float | None = None,
    benchmark: Book | None = None,
    benchmark_value: float | None = None,
    at_close: bool = False,
    leave_out_missing: bool = False,
    proxy: Mapping[str, str] | str | None = None,
    model: Any = None,
    calibration_days: int = 60,
    period: Period = "close-to-close",
    horizon: int = 1,
    days_a_year: float | None = None,
    end: dt.date | str | None = None,
    factors: int | Literal["auto"] = 3,
    lags: int | Literal["auto"] = 1,
    lag_criterion: Literal["aic", "bic"] = "bic",
    threshold: Literal["sector", "soft", "hard"] | None = None,
    window: int | Literal["expanding"] = "expanding",
    min_history: int = 22,
    assets: Iterable[str] | PathLike | None = None,
    exclude: Iterable[str] | PathLike | None = None,
    membership: PathLike | Mapping[Any, Any] | pd.Series | pd.DataFrame | None = None,
    top: int | None = None,
    min_value: float | None = None,
    min_price: float | None = None,
    max_stale: float | None = None,
    min_volatility: float | None = None,
    encoding: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    performance_report: PathLike | None = None,
) -> xr.Dataset:
    """The risk of a portfolio over the horizon that follows the cube's last whole day.

    Holds the annual `volatility` and `raw_predicted_risk`, the 99% `value_at_risk` and `expected_shortfall` of the
    horizon, and with a benchmark the `tracking_error`. `contribution`, `sector_contribution` and `factor_contribution`
    each add up to the volatility. The `past_` variables and the attribute `track_record` cover the earlier days.

    Args:
        cube: A path, or the Dataset from `build_cube` or `open_cube`, also after `.sel()` on days or assets.
        weights: A file, dict, Series, DataFrame or DataArray of fractions, percentages or money, with or without dates.
        out: A folder for risk.json, report.html, contributions.csv and history.csv.
        overwrite: Replace files that were made from another cube or with other settings.
    """
    arguments = dict(locals())
    compute, settings = Compute.among(arguments), RiskSettings.among(arguments)
    request = plan_risk(read_cube(cube), weights, settings)
    reader, [spec] = request.next_day.study.cube, request.next_day.study.models
    chosen = described(reader, settings, without={"model", "benchmark"}) | {"model": spec.label, **spec.description}
    made_from = {
        "cube": str(reader.location),
        "weights": _source(weights),
        "settings": plain(chosen | {"benchmark": _source(benchmark)}),
    }
    if out is not None and not overwrite:
        _FILES.check_replaceable(Location.of(out), made_from, {**RiskSettings.defaults(), **spec.defaults})
    result = measure_risk(request, compute)
    result.attrs |= {"model_summary": spec.summary, "version": __version__, **made_from}
    if out is not None:
        _write(Location.of(out), result)
    return result


def _source(book: Any) -> str | None:
    return os.fspath(book) if isinstance(book, str | os.PathLike) else None if book is None else "given in Python"


def _write(out: Location, result: xr.Dataset) -> None:
    parts = {dim: contributions(result, dim) for dim in ("asset", "sector", "factor")}
    figures: dict[str, Any] = {
        str(name): float(variable) for name, variable in result.data_vars.items() if not variable.dims
    }
    for key, column in (("contributions", "contribution"), ("active_contributions", "active_contribution")):
        if column in result:
            figures[key] = {dim: table[column].to_dict() for dim, table in parts.items()}
    table = pd.concat(parts, names=["by", "name"]).reset_index()
    history = contributions(result, "day").rename(columns=lambda name: name.removeprefix("past_"))
    contents = (
        table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell).to_csv(index=False),
        history.to_csv(date_format="%Y-%m-%d"),
        render_risk(result),
    )
    _FILES.write(out, plain(figures | result.attrs), zip(_FILES.files, map(str.encode, contents), strict=True))
