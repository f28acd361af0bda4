"""The settings of a backtest and of a forecast."""

import datetime as dt
import os
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from svito_dist.config.base import Date, Place, Settings, as_date, listed, setting
from svito_dist.config.reading import READING, TextOptions
from svito_dist.errors import quoted
from svito_dist.estimation.selection import Count, Criterion
from svito_dist.estimation.threshold import Threshold
from svito_dist.history.day import Period
from svito_dist.portfolio.frontier import check_exposures

DEFAULT_MODELS = {
    "open-to-close": ("sv-poet", "sv-poet-lse", "poet", "previous", "mean", "har-drd", "blend"),
    "close-to-close": ("hybrid", "sv-poet", "sv-poet-dynamic", "nonlinear-shrinkage", "dcc-nl"),
}
DEFAULT_MODEL = {"open-to-close": "blend", "close-to-close": "hybrid"}
DEFAULT_EXPOSURES = tuple(round(1 + step / 10, 1) for step in range(11))
RISK, MODELS, UNIVERSE, PORTFOLIOS = "Which risk", "Models", "Who may be held", "Portfolios"

WindowLength = Annotated[int, Field(ge=1)] | Literal["expanding"]
Share = Annotated[float, Field(ge=0)]
Rate = Annotated[float, Field(gt=0, le=1)]
Budget = Annotated[float, Field(ge=0, allow_inf_nan=False)]
#: A file, or a Python object that holds the same.
Source = Annotated[Any, BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)]


class ModelSettings(Settings):
    """What decides a day's forecast. Factors, lags, criterion and threshold apply to each model that has them."""

    period: Period = setting("open-to-close", "Close to close is what a holder bears, night included.", group=RISK)
    horizon: int = setting(1, "Forecast the risk of the next N trading days.", "N", RISK, ge=1, le=252)
    days_a_year: float | None = setting(
        None,
        "For annual figures. Default: 252, or 365 close to close if the cube trades on most weekends.",
        "N",
        RISK,
        gt=0,
        le=366,
    )
    end: Date | None = setting(None, "The last date of the cube to use.", "DATE", RISK)
    factors: Count = setting(3, "The number of factors; auto is the paper's rank rule.", "auto|R", MODELS)
    lags: Count = setting(1, "The number of lags; auto follows the lag criterion.", "auto|Q", MODELS)
    lag_criterion: Criterion = setting("bic", "Chooses the lags.", group=MODELS)
    threshold: Threshold | None = setting(
        None, "Of the residual. Default: sector if the cube has sectors, else soft.", group=MODELS
    )
    window: WindowLength = setting("expanding", "Models see all earlier days, or the last N.", "expanding|N", MODELS)
    min_history: int = setting(22, "Days that an asset needs before it is held.", "DAYS", UNIVERSE, ge=1)
    assets: Source = setting(None, "Use only these assets: names, or a file of names.", "A,B|FILE", UNIVERSE)
    exclude: Source = setting(None, "Leave these assets out: names, or a file of names.", "A,B|FILE", UNIVERSE)
    membership: Source = setting(None, "Rows of asset, from, to: who may be held when.", "FILE", UNIVERSE)
    top: int | None = setting(None, "Hold only the N assets with the largest traded value.", "N", UNIVERSE, ge=1)
    min_value: float | None = setting(None, "The least traded value a day, in money.", "X", UNIVERSE, gt=0)
    min_price: float | None = setting(None, "The lowest price.", "X", UNIVERSE, gt=0)
    max_stale: float | None = setting(
        None, "The largest share of bars without a new price.", "SHARE", UNIVERSE, ge=0, le=1
    )
    min_volatility: float | None = setting(
        None, "The lowest annual volatility: 0.05 leaves out funds that are like cash.", "X", UNIVERSE, gt=0, le=1
    )
    encoding: str | None = setting(None, "Of files that are not Unicode, such as cp1252 or gbk.", "NAME", READING)
    date_order: str | None = setting(None, "The order of dates such as 01/02/2024.", "dmy|mdy|ymd", READING)

    @property
    def text_options(self) -> TextOptions:
        return TextOptions.parse({"encoding": self.encoding, "date_order": self.date_order})

    @field_validator("factors", "lags", "window", mode="before")
    @classmethod
    def _count_or_word(cls, value: Any, info: Any) -> Any:
        word = "expanding" if info.field_name == "window" else "auto"
        if value != word and not (str(value).isdecimal() and int(value) >= 1):
            raise ValueError(
                f"{info.field_name} = {quoted(value)} is not valid. Give a whole number from 1, or '{word}'."
            )
        return value


class CommonSettings(ModelSettings):
    """What also decides a day's portfolio."""

    max_weight: float | None = setting(
        None, "A cap on each asset's absolute weight: 0.05 is 5%.", "W", PORTFOLIOS, gt=0
    )
    sector_limit: Share | dict[str, Share] | None = setting(
        None, "A cap on the absolute net weight of every sector, or of those named.", "W|NAME=W,...", PORTFOLIOS
    )
    rebalance: int | None = setting(
        None, "Trade every K days, and drift between. Default: the horizon.", "K", PORTFOLIOS, ge=1
    )
    trade_rate: tuple[Rate, ...] = setting(
        (), "Go this share of the way to the target. A backtest can compare several.", "X", PORTFOLIOS
    )
    max_turnover: tuple[Budget, ...] = setting(
        (),
        "Trade at most this much at a rebalance, purchases plus sales. A backtest can compare several.",
        "X",
        PORTFOLIOS,
    )

    @field_validator("trade_rate", "max_turnover", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        return listed(value)

    @field_validator("sector_limit", mode="before")
    @classmethod
    def _limits_by_name(cls, value: Any) -> Any:
        if hasattr(value, "to_dict"):
            return value.to_dict()
        if isinstance(value, str) and "=" in value:
            return {name.strip(): limit for name, _, limit in (part.rpartition("=") for part in listed(value))}
        return value


class BacktestSettings(CommonSettings):
    models: tuple[Any, ...] | None = setting(
        None,
        "Built-in names, or your own as file.py:Name. A setting follows a colon, as in ewma:decay=0.9. Default: "
        + "; ".join(f"{period.replace('-', ' ')}, {', '.join(names)}" for period, names in DEFAULT_MODELS.items())
        + ".",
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
    cost: float = setting(0.0, "Paid on all that is traded: 0.001 is 10 bp.", "RATE", PORTFOLIOS, ge=0, lt=0.1)

    @property
    def chosen_models(self) -> tuple[Any, ...]:
        return DEFAULT_MODELS[self.period] if self.models is None else self.models

    @property
    def may_leave_out_models(self) -> bool:
        """Whether a model that cannot run is left out with a message. One that was asked for never is."""
        return self.models is None and self.period == "close-to-close"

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
    model: Any = setting(None, "Any model of a backtest. Default: blend, or hybrid close to close.", "NAME", MODELS)
    calibration_days: int = setting(
        60, "Close to close, correct the predicted risk by this many earlier days; 0 for none.", "DAYS", RISK, ge=0
    )
    exposure: float = setting(1.0, "The limit on gross exposure: 1 is long only.", "C", PORTFOLIOS)
    holdings: Source = setting(None, "The weights that are held now. Trades start from them.", "FILE", PORTFOLIOS)
    book_value: float | None = setting(None, "The book's value, if holdings are in money.", "X", PORTFOLIOS, gt=0)
    covariance: bool = setting(True, "Write covariance.csv, which has a cell for each pair of assets.", group="Output")
    factor_format: Literal["csv", "parquet"] = setting("csv", "Of the files of the factor form.", group="Output")

    @property
    def chosen_model(self) -> Any:
        return DEFAULT_MODEL[self.period] if self.model is None else self.model

    @model_validator(mode="after")
    def _one_way_to_trade(self) -> Self:
        if len(self.trade_rate) + len(self.max_turnover) > 1:
            raise ValueError("A forecast takes one trade_rate or one max_turnover. Compare several in a backtest.")
        if (self.trade_rate or self.max_turnover or self.book_value) and self.holdings is None:
            raise ValueError("trade_rate, max_turnover and book_value need `holdings`, from which the trades start.")
        return self

    @field_validator("exposure")
    @classmethod
    def _reachable(cls, exposure: float) -> float:
        return check_exposures([exposure])[0]


def _origin(origin: Any) -> int | dt.date:
    text = str(origin)
    try:
        return int(text) if text.lstrip("-").isdecimal() and len(text) != 8 else as_date(origin)
    except ValueError:
        raise ValueError(f"The origin {quoted(text)} is neither a count of days nor a date like 2025-11-06.") from None
