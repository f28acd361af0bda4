"""The settings of a backtest and of a forecast."""

import datetime as dt
import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, field_validator

from svito_dist.config.base import Settings
from svito_dist.estimation.selection import Count, Criterion
from svito_dist.estimation.threshold import Threshold
from svito_dist.portfolio.frontier import check_exposures

DEFAULT_MODELS = ("sv-poet", "sv-poet-lse", "poet", "previous", "mean", "har-drd", "blend")
DEFAULT_EXPOSURES = tuple(round(1 + step / 10, 1) for step in range(11))

WindowLength = Annotated[int, Field(ge=1)] | Literal["expanding"]
Place = Annotated[str, BeforeValidator(lambda place: os.fspath(place) if isinstance(place, os.PathLike) else place)]


def listed(value: Any) -> list[Any]:
    """One value, a collection, or text with commas, as a list."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    if isinstance(value, Iterable) and not isinstance(value, Mapping | Settings):
        return [item.item() if isinstance(item, np.number) else item for item in value]
    return [value]


class CommonSettings(Settings):
    """What decides a day's forecast and portfolio. The first four apply to each model that has such a setting."""

    factors: Count = 3
    lags: Count = 1
    lag_criterion: Criterion = "bic"
    threshold: Threshold | None = None
    window: WindowLength = "expanding"
    min_history: int = Field(22, ge=1)
    membership: Place | None = None
    encoding: str | None = None
    date_order: str | None = None
    max_weight: float | None = Field(None, gt=0)
    sector_limit: Annotated[float, Field(ge=0)] | dict[str, Annotated[float, Field(ge=0)]] | None = None

    @field_validator("factors", "lags", "window", mode="before")
    @classmethod
    def _count_or_word(cls, value: Any, info: Any) -> Any:
        word = "expanding" if info.field_name == "window" else "auto"
        if value != word and not (str(value).isdecimal() and int(value) >= 1):
            raise ValueError(f"{info.field_name} = {value!r} is not valid. Give a whole number from 1, or '{word}'.")
        return value

    @field_validator("sector_limit", mode="before")
    @classmethod
    def _limits_by_name(cls, value: Any) -> Any:
        if isinstance(value, str) and "=" in value:
            return {name.strip(): limit for name, _, limit in (part.rpartition("=") for part in listed(value))}
        return value


class BacktestSettings(CommonSettings):
    models: tuple[Any, ...] = DEFAULT_MODELS
    origins: tuple[int | dt.date, ...] | None = None
    exposures: tuple[float, ...] = DEFAULT_EXPOSURES
    target: Place | None = None
    rebalance: int = Field(1, ge=1)
    cost: float = Field(0.0, ge=0, lt=0.1)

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
    model: Any = "blend"
    exposure: float = 1.0

    @field_validator("exposure")
    @classmethod
    def _reachable(cls, exposure: float) -> float:
        return check_exposures([exposure])[0]


def _origin(origin: Any) -> int | dt.date:
    text = str(origin)
    try:
        return int(text) if text.lstrip("-").isdecimal() else dt.date.fromisoformat(text[:10])
    except ValueError:
        raise ValueError(f"The origin '{text}' is neither a count of days nor a date such as 2025-11-06.") from None
