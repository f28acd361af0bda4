"""svito import"""

from typing import Annotated

import typer

from svito_dist.cli import options, read_flags
from svito_dist.cli.read_flags import option

_UNLABELLED = "For input that does not say"


def command(
    context: typer.Context,
    matrices: Annotated[
        str, typer.Argument(metavar="MATRICES", help="A table, .npy, NetCDF or Zarr of daily matrices; local or s3://.")
    ],
    out: read_flags.Out,
    units: Annotated[str | None, option("decimal|percent", "Of the returns behind them. Default: decimal.")] = None,
    returns: Annotated[str | None, option("FILE", "Daily open-to-close log returns, which some models need.")] = None,
    return_units: Annotated[str | None, option("decimal|percent", "Of that file. Default: as --units.")] = None,
    bars: Annotated[int | None, option("N", "The intraday returns behind each matrix. Default: 78.")] = None,
    sectors: read_flags.Sectors = None,
    dense: read_flags.Dense = None,
    projection: Annotated[
        bool | None,
        typer.Option(
            "--projection/--no-projection",
            help="Set negative eigenvalues to 0, or keep them. Default: keep them, but refuse a negative variance.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
    triangle: Annotated[
        str | None, option("columns|rows", "The order of the lower triangle. Default: what fits.", _UNLABELLED)
    ] = None,
    assets: Annotated[str | None, option("A,B,...", "The assets' names, in order.", _UNLABELLED)] = None,
    first_day: Annotated[str | None, option("DATE", "The first of consecutive weekdays.", _UNLABELLED)] = None,
    variable: Annotated[str | None, option("NAME", "The array of a NetCDF or Zarr dataset.", _UNLABELLED)] = None,
    encoding: read_flags.Encoding = None,
    separator: read_flags.Separator = None,
    decimal: read_flags.Decimal = None,
    header_line: read_flags.HeaderLine = None,
    date_order: read_flags.DateOrder = None,
    sector_columns: read_flags.SectorColumns = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: options.Cluster = None,
    performance_report: options.PerformanceReport = None,
) -> None:
    """Make a cube from daily covariance matrices that you already have. Run it again to add or correct days."""
    from svito_dist.pipelines.importing import import_matrices

    import_matrices(**context.params)
