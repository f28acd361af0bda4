"""What `svito simulate` takes."""

from typing import Literal, Self

from pydantic import Field, model_validator

from svito_dist.config.base import Settings

_MOST_PRICES_A_DAY = 200_000_000


class SimulateSettings(Settings):
    """`noise` is a standard deviation of log prices. `missing` is the chance that an asset skips a stamp.

    A share `churn` of the assets lists or delists within the first `churn_days` (by default, all the days).
    """

    market: Literal["equity", "paper"] = "equity"
    assets: int = Field(default=200, ge=1, le=50_000)
    days: int = Field(default=252, ge=1, le=12_600)
    bars: int = Field(default=390, ge=1, le=23_400)
    seed: int = Field(default=0, ge=0)
    noise: float | None = Field(default=None, ge=0, le=1)
    missing: float = Field(default=0.0, ge=0, lt=1)
    churn: float = Field(default=0.0, ge=0, lt=1)
    churn_days: int | None = Field(default=None, ge=2)

    @property
    def churn_horizon(self) -> int:
        return (self.churn_days or max(self.days, 2)) if self.churn else 0

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.market == "paper" and self.assets < 3:
            raise ValueError("The paper's market has 3 factors, so it needs at least 3 assets.")
        if self.assets * self.bars > _MOST_PRICES_A_DAY:
            raise ValueError(
                f"{self.assets:,} assets x {self.bars:,} bars exceed the limit of {_MOST_PRICES_A_DAY:,} prices a day. "
                "Use fewer assets or bars."
            )
        return self
