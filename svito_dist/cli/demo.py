"""`svito demo`."""

from typing import Annotated

import typer

from svito_dist.cli.options import Cluster, Overwrite, PerformanceReport, Scheduler, Workers
from svito_dist.cli.outcome import show_results

_STUDY = {
    "simulate": {"assets": 100, "days": 252, "bars": 390},
    "backtest": {"origins": [146, 168, 188]},
}


def command(
    out: Annotated[str, typer.Option(metavar="DIR", help="Gets the prices, the cube and the results.")] = "svito-demo",
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    performance_report: PerformanceReport = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a year of 100 stocks, build the cube, backtest seven models and write the report."""
    flags = dict(locals())
    from pathlib import Path

    from svito_dist.api.studies import run_stages
    from svito_dist.api.study_file import stages_of

    show_results(run_stages(stages_of(_STUDY, Path("demo"), flags)), out)
