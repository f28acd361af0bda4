"""The settings of a backtest and of a forecast."""

import datetime as dt
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from svito_dist.config.base import Place, Settings, as_date, listed, setting
from svito_dist.config.reading import READING
from svito_dist.errors import quoted
from svito_dist.estimation.selection import Count, Criterion
from svito_dist.estimation.threshold import Threshold
from svito_dist.portfolio.frontier import check_exposures

DEFAULT_MODELS = ("sv-poet", "sv-poet-lse", "poet", "previous", "mean", "har-drd", "blend")
DEFAULT_EXPOSURES = tuple(round(1 + step / 10, 1) for step in range(11))
MODELS, UNIVERSE, PORTFOLIOS = "Models", "Who may be held", "Portfolios"

WindowLength = Annotated[int, Field(ge=1)] | Literal["expanding"]
Share = Annotated[float, Field(ge=0)]


class CommonSettings(Settings):
    """What decides a day's forecast and portfolio. The first four apply to each model that has such a setting."""

    factors: Count = setting(3, "The number of factors; auto is the paper's rank rule.", "auto|R", MODELS)
    lags: Count = setting(1, "The number of lags; auto follows the lag criterion.", "auto|Q", MODELS)
    lag_criterion: Criterion = setting("bic", "Chooses the lags.", group=MODELS)
    threshold: Threshold | None = setting(
        None, "Of the residual. Default: sector if the cube has sectors, else soft.", group=MODELS
    )
    window: WindowLength = setting("expanding", "Models see all earlier days, or the last N.", "expanding|N", MODELS)
    min_history: int = setting(22, "Days that an asset needs before it is held.", "DAYS", UNIVERSE, ge=1)
    membership: Place | None = setting(None, "Rows of asset, from, to: who may be held when.", "FILE", UNIVERSE)
    max_weight: float | None = setting(None, "A cap on each asset's absolute weight.", "W", PORTFOLIOS, gt=0)
    sector_limit: Share | dict[str, Share] | None = setting(
        None, "A cap on the absolute net weight of every sector, or of those named.", "W|NAME=W,...", PORTFOLIOS
    )
    encoding: str | None = setting(None, "Of files that are not Unicode, such as cp1252 or gbk.", "NAME", READING)
    date_order: str | None = setting(None, "The order of dates such as 01/02/2024.", "dmy|mdy|ymd", READING)

    @field_validator("factors", "lags", "window", mode="before")
    @classmethod
    def _count_or_word(cls, value: Any, info: Any) -> Any:
        word = "expanding" if info.field_name == "window" else "auto"
        if value != word and not (str(value).isdecimal() and int(value) >= 1):
            raise ValueError(
                f"{info.field_name} = {quoted(value)} is not valid. Give a whole number from 1, or '{word}'."
            )
        return value

    @field_validator("sector_limit", mode="before")
    @classmethod
    def _limits_by_name(cls, value: Any) -> Any:
        if isinstance(value, str) and "=" in value:
            return {name.strip(): limit for name, _, limit in (part.rpartition("=") for part in listed(value))}
        return value


class BacktestSettings(CommonSettings):
    models: tuple[Any, ...] = setting(
        DEFAULT_MODELS,
        "Built-in names, or your own as file.py:Name. A setting follows a colon, as in ewma:decay=0.9.",
        "A,B",
        MODELS,
    )
    origins: tuple[int | dt.date, ...] | None = setting(
        None,
        "Each is the last day before forecasts begin, as a count of days or a date. "
        "Default: one rolling window, else 125, or half of a shorter cube.",
        "H,H",
    )
    target: Place | None = setting(None, "Score risk and losses on this cube.", "CUBE")
    exposures: tuple[float, ...] = setting(
        DEFAULT_EXPOSURES, "Limits on gross exposure: 1 is long only, inf none.", "C,C", PORTFOLIOS
    )
    rebalance: int = setting(1, "Trade every K days, and drift between.", "K", PORTFOLIOS, ge=1)
    cost: float = setting(0.0, "Paid on all that is traded: 0.001 is 10 bp.", "RATE", PORTFOLIOS, ge=0, lt=0.1)

    @field_validator("models", "exposures", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return listed(value)

    @field_validator("exposures")
    @classmethod
    def _reachable(cls, exposures: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(dict.fromkeys(check_exposures(exposures)))

    @field_validator("origins", mode="before")
    @classmethod
    def _counts_or_dates(cls, value: Any) -> Any:
        if not (origins := listed(value)):
            raise ValueError("No origin was given. Give a count of days or a date, or leave origins out.")
        return [_origin(origin) for origin in origins]


class ForecastSettings(CommonSettings):
    model: Any = setting("blend", "Any model of a backtest.", "NAME", MODELS)
    exposure: float = setting(1.0, "The limit on gross exposure: 1 is long only.", "C", PORTFOLIOS)

    @field_validator("exposure")
    @classmethod
    def _reachable(cls, exposure: float) -> float:
        return check_exposures([exposure])[0]


def _origin(origin: Any) -> int | dt.date:
    text = str(origin)
    try:
        return int(text) if text.lstrip("-").isdecimal() else as_date(origin)
    except ValueError:
        raise ValueError(f"The origin {quoted(text)} is neither a count of days nor a date like 2025-11-06.") from None
