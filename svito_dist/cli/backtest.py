"""`svito backtest`."""

from typing import Annotated

import typer

from svito_dist.cli import model_flags, read_flags
from svito_dist.cli.model_flags import portfolio_flag
from svito_dist.cli.options import Cluster, Overwrite, PerformanceReport, Scheduler, Workers
from svito_dist.cli.outcome import show_results


def command(
    cube: Annotated[str, typer.Argument(help="A cube from `svito cube` or `svito import`.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Gets results.zarr, summary.csv and report.html.")],
    models: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="Default: sv-poet, sv-poet-lse, poet, previous, mean, har-drd, blend. Also: ewma, ledoit-wolf, "
            "sv-poet-dynamic, factor-garch-ito, aggregated-garch-ito, and your own as file.py:Name. "
            "A setting follows a colon, as in ewma:decay=0.9.",
        ),
    ] = None,
    origins: Annotated[
        str | None,
        typer.Option(
            metavar="H,H",
            help="Each is the last day before forecasts begin, as a count of days or a date. "
            "Default: one rolling window, else 125, or half of a shorter cube.",
        ),
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="CUBE", help="Score risk and losses on this cube.")] = None,
    window: model_flags.Window = None,
    factors: model_flags.Factors = None,
    lags: model_flags.Lags = None,
    lag_criterion: model_flags.LagCriterion = None,
    threshold: model_flags.Threshold = None,
    exposures: Annotated[
        str | None, portfolio_flag("C,C", "Limits on gross exposure: 1 is long only, inf none. Default: 1,1.1,...,2.")
    ] = None,
    max_weight: model_flags.MaxWeight = None,
    sector_limit: model_flags.SectorLimit = None,
    rebalance: Annotated[int | None, portfolio_flag("K", "Trade every K days, and drift between. Default: 1.")] = None,
    cost: Annotated[
        float | None, portfolio_flag("RATE", "Paid on all that is traded: 0.001 is 10 bp. Default: 0.")
    ] = None,
    min_history: model_flags.MinHistory = None,
    membership: model_flags.Membership = None,
    encoding: read_flags.Encoding = None,
    date_order: read_flags.DateOrder = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    performance_report: PerformanceReport = None,
    overwrite: Overwrite = False,
) -> None:
    """Forecast each day from the days before it, and score the forecasts and their minimum-variance portfolios."""
    flags = dict(locals())
    from svito_dist.api.backtesting import backtest

    show_results(backtest(**flags), out)
