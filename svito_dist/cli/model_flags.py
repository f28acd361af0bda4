"""The flags that decide a day's forecast and portfolio, shared by `backtest` and `forecast`."""

from typing import Annotated, Any

import typer


def _model(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Models")


def portfolio_flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Portfolios")


Window = Annotated[str | None, _model("expanding|N", "All earlier days (the default), or the last N.")]
Factors = Annotated[str | None, _model("auto|R", "Default: 3. auto is the paper's rank rule.")]
Lags = Annotated[str | None, _model("auto|Q", "Default: 1. auto follows --lag-criterion.")]
LagCriterion = Annotated[str | None, _model("aic|bic", "Default: bic.")]
Threshold = Annotated[str | None, _model("sector|soft|hard", "Default: sector if the cube has sectors, else soft.")]
MinHistory = Annotated[int | None, portfolio_flag("DAYS", "Days an asset needs before it is held. Default: 22.")]
Membership = Annotated[str | None, portfolio_flag("FILE", "Rows of asset, from, to: who may be held when.")]
MaxWeight = Annotated[float | None, portfolio_flag("W", "A cap on each asset's absolute weight, such as 0.05.")]
SectorLimit = Annotated[
    str | None, portfolio_flag("W|NAME=W,...", "A cap on the absolute net weight of every sector, or of those named.")
]
