"""`svito forecast`."""

from typing import Annotated

import typer

from svito_dist.cli import model_flags, read_flags
from svito_dist.cli.model_flags import portfolio_flag
from svito_dist.cli.options import Cluster, Overwrite, PerformanceReport, Scheduler, Workers

_SHOWN = 10


def command(
    cube: Annotated[str, typer.Argument(help="A cube from `svito cube` or `svito import`.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Gets weights.csv, covariance.csv and forecast.json.")],
    model: Annotated[str | None, typer.Option(metavar="NAME", help="Any of `svito backtest`. Default: blend.")] = None,
    window: model_flags.Window = None,
    factors: model_flags.Factors = None,
    lags: model_flags.Lags = None,
    lag_criterion: model_flags.LagCriterion = None,
    threshold: model_flags.Threshold = None,
    exposure: Annotated[
        float | None, portfolio_flag("C", "The limit on gross exposure. Default: 1, long only.")
    ] = None,
    max_weight: model_flags.MaxWeight = None,
    sector_limit: model_flags.SectorLimit = None,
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
    """Forecast the covariance and the minimum-variance weights of the trading day after the cube's last."""
    flags = dict(locals())
    from svito_dist.api.forecasting import forecast

    result = forecast(**flags)
    weights = result["weights"].to_series()
    held = weights[weights != 0]
    print(f"{result.attrs['settings']['model']} for {result.attrs['day']} holds {len(held)} of {len(weights)} assets.")
    print(f"Predicted open-to-close risk: {result.attrs['predicted_risk']:.2%} a year. The largest positions:")
    for asset in held.abs().nlargest(_SHOWN).index:
        print(f"  {held[asset]:8.2%}  {asset}")
    print(f"Weights and covariance: {out}")
