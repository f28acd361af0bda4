"""`svito run`."""

from pathlib import Path
from typing import Annotated

import typer

from svito_dist.cli.options import Cluster, Overwrite, PerformanceReport, Scheduler, Workers
from svito_dist.cli.outcome import show_results


def command(
    study: Annotated[Path, typer.Argument(help="A TOML file, as in backtests/.")],
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Replaces the file's `out`.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    performance_report: PerformanceReport = None,
    overwrite: Overwrite = False,
) -> None:
    """Run a study file: simulate or read prices, build the cube, backtest and report."""
    flags = dict(locals())
    from svito_dist.api.studies import run_stages
    from svito_dist.api.study_file import read_study

    stages = read_study(flags.pop("study"), **flags)
    show_results(run_stages(stages), stages.out)
