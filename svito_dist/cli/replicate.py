"""`svito replicate`."""

from typing import Annotated

import typer

from svito_dist.cli.options import Cluster, Overwrite, PerformanceReport, Scheduler, Workers


def command(
    out: Annotated[str, typer.Option(metavar="DIR", help="Gets the tables as CSV, and report.html.")],
    days: Annotated[str | None, typer.Option(metavar="N,N", help="Sample lengths. Default: 125,250,500.")] = None,
    bars: Annotated[str | None, typer.Option(metavar="M,M", help="Returns a day. Default: 390,780,2340.")] = None,
    repeats: Annotated[int | None, typer.Option(help="Default: 500. A rerun with more keeps those done.")] = None,
    models: Annotated[str | None, typer.Option(metavar="A,B", help="Default: the paper's six.")] = None,
    assets: Annotated[int | None, typer.Option(help="Default: the paper's 200.")] = None,
    seed: Annotated[int | None, typer.Option(help="Default: 0.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    performance_report: PerformanceReport = None,
    overwrite: Overwrite = False,
) -> None:
    """Run the paper's simulation study, and set its tables beside the paper's."""
    from svito_dist.pipelines.replicate import replicate
    from svito_dist.report.replication import agreement

    result = replicate(
        out,
        days=days,
        bars=bars,
        repeats=repeats,
        models=models,
        assets=assets,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        performance_report=performance_report,
        overwrite=overwrite,
    )
    typer.echo(result.forecast_errors.to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
    typer.echo("\n".join([*agreement(result.forecast_errors), f"Report: {result.report}"]))
