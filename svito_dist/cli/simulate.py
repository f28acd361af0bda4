"""`svito simulate`."""

from typing import Annotated

import typer

from svito_dist.cli.options import Cluster, Overwrite, PerformanceReport, Scheduler, Workers


def command(
    out: Annotated[str, typer.Option(metavar="DIR", help="Gets prices/, sectors.csv and parameters.json.")],
    market: Annotated[
        str | None, typer.Option(metavar="equity|paper", help="Like US stocks (the default), or the paper's study.")
    ] = None,
    assets: Annotated[int | None, typer.Option(help="Default: 200.")] = None,
    days: Annotated[int | None, typer.Option(help="XNYS trading days from 2015-01-02. Default: 252.")] = None,
    bars: Annotated[int | None, typer.Option(help="Returns in a whole day. Default: 390, one a minute.")] = None,
    seed: Annotated[int | None, typer.Option(help="Default: 0.")] = None,
    noise: Annotated[
        float | None,
        typer.Option(help="Standard deviation of the noise in log prices. Default: 0.00015 (equity), 0.005 (paper)."),
    ] = None,
    missing: Annotated[
        float | None, typer.Option(help="Non-synchronous trading: the chance that an asset skips a stamp. Default: 0.")
    ] = None,
    churn: Annotated[float | None, typer.Option(help="The share of assets that list or delist. Default: 0.")] = None,
    churn_days: Annotated[
        int | None, typer.Option(help="The churn falls in this many first days. Default: --days. Keep it to add days.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: Cluster = None,
    performance_report: PerformanceReport = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a market's intraday prices, as one Parquet file a day."""
    from svito_dist.pipelines.simulate import simulate

    simulate(
        out,
        market=market,
        assets=assets,
        days=days,
        bars=bars,
        seed=seed,
        noise=noise,
        missing=missing,
        churn=churn,
        churn_days=churn_days,
        workers=workers,
        scheduler=scheduler,
        cluster=cluster,
        performance_report=performance_report,
        overwrite=overwrite,
    )
