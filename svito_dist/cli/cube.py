"""svito cube"""

from typing import Annotated

import typer

from svito_dist.cli import options, read_flags
from svito_dist.cli.read_flags import option

_HOURS, _ESTIMATE = "Trading hours", "Sampling and estimator"


def command(
    context: typer.Context,
    prices: Annotated[
        list[str], typer.Argument(metavar="PRICES...", help="Files, folders or patterns; local or s3://.")
    ],
    out: read_flags.Out,
    start: Annotated[str | None, option("DATE", "The first day.")] = None,
    end: Annotated[str | None, option("DATE", "The last day.")] = None,
    sectors: read_flags.Sectors = None,
    dense: read_flags.Dense = None,
    overwrite: options.Overwrite = False,
    calendar: Annotated[str | None, option("CODE", "An exchange's days and hours, such as XNYS.", _HOURS)] = None,
    hours: Annotated[
        str | None, option("FROM-TO", "Such as 09:30-16:00, or 09:30-11:30,13:00-15:00. Default: the data's.", _HOURS)
    ] = None,
    timezone: Annotated[str | None, option("ZONE", "The exchange's zone, such as America/New_York.", _HOURS)] = None,
    stamp_zone: Annotated[
        str | None, option("ZONE", "The zone that the stamps' clock times are in, whatever their label.", _HOURS)
    ] = None,
    stamp: Annotated[str | None, option("start|end", "Which end of a bar is stamped. Default: start.", _HOURS)] = None,
    interval: Annotated[
        str | None, option("LENGTH", "Such as 5min. Default: the bars' length, or 1min for ticks.", _ESTIMATE)
    ] = None,
    sampling: Annotated[str | None, option("NAME", "previous-tick (the default) or refresh-time.", _ESTIMATE)] = None,
    estimator: Annotated[
        str | None, option("NAME", "rc, prvm, msrvm, krvm, or auto: prvm under 5 minutes, else rc.", _ESTIMATE)
    ] = None,
    projection: Annotated[
        bool | None,
        typer.Option(
            "--projection/--no-projection",
            help="Set negative eigenvalues to 0. Default: on.",
            rich_help_panel=_ESTIMATE,
        ),
    ] = None,
    paper_scale: Annotated[
        bool | None,
        typer.Option("--paper-scale", help="Scale prvm by K/12, as the paper does.", rich_help_panel=_ESTIMATE),
    ] = None,
    encoding: read_flags.Encoding = None,
    separator: read_flags.Separator = None,
    decimal: read_flags.Decimal = None,
    header_line: read_flags.HeaderLine = None,
    date_order: read_flags.DateOrder = None,
    layout: read_flags.Layout = None,
    kind: read_flags.Kind = None,
    columns: read_flags.Columns = None,
    time_column: read_flags.TimeColumn = None,
    time_unit: read_flags.TimeUnit = None,
    price_column: read_flags.PriceColumn = None,
    open_column: read_flags.OpenColumn = None,
    asset_column: read_flags.AssetColumn = None,
    asset_from: read_flags.AssetFrom = None,
    asset_pattern: read_flags.AssetPattern = None,
    sector_columns: read_flags.SectorColumns = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    performance_report: options.PerformanceReport = None,
) -> None:
    """Turn intraday prices into a cube of daily covariance matrices. Run it again to add or correct days."""
    from svito_dist.pipelines.cube.build import build_cube

    build_cube(**context.params)
