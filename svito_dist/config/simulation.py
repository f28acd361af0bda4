"""What `svito simulate` takes."""

from typing import Literal, Self

from pydantic import model_validator

from svito_dist.config.base import Settings, setting

_MOST_PRICES_A_DAY = 200_000_000


class SimulateSettings(Settings):
    market: Literal["equity", "paper"] = setting("equity", "Like US stocks, or the paper's study.")
    assets: int = setting(200, "The number of assets.", "N", ge=1, le=50_000)
    days: int = setting(252, "XNYS trading days from 2015-01-02.", "N", ge=1, le=12_600)
    bars: int = setting(390, "Returns in a whole day.", "N", ge=1, le=23_400)
    seed: int = setting(0, "Of the random numbers.", "N", ge=0)
    noise: float | None = setting(
        None, "Standard deviation of the noise in log prices. Default: 0.00015 (equity), 0.005 (paper).", ge=0, le=1
    )
    missing: float = setting(0.0, "The chance that an asset skips a timestamp.", "SHARE", ge=0, lt=1)
    churn: float = setting(0.0, "The share of assets that list or delist.", "SHARE", ge=0, lt=1)
    churn_days: int | None = setting(
        None, "The churn falls in this many first days. Keep it the same to add days. Default: all.", "N", ge=2
    )
    lag: float = setting(
        0.0, "The time in which the median asset's price takes in half of any news.", "MINUTES", ge=0, le=100_000
    )
    price_limit: float | None = setting(
        None, "Prices stay within this share of the last close, such as 0.05.", "SHARE", gt=0, lt=1
    )

    @property
    def churn_horizon(self) -> int:
        return (self.churn_days or max(self.days, 2)) if self.churn else 0

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.market == "paper" and self.assets < 3:
            raise ValueError("The paper's market has 3 factors, so it needs at least 3 assets.")
        if self.market == "paper" and (self.lag or self.price_limit):
            raise ValueError("The paper's market has no lag and no price limit. Use the equity market.")
        if self.assets * self.bars > _MOST_PRICES_A_DAY:
            raise ValueError(
                f"{self.assets:,} assets x {self.bars:,} bars exceed the limit of {_MOST_PRICES_A_DAY:,} prices a day. "
                "Use fewer assets or bars."
            )
        return self
