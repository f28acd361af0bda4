"""The settings of `svito replicate`."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from svito_dist.config.base import Settings, listed, setting, unknown_name
from svito_dist.models.model import Model
from svito_dist.models.registry import MODELS
from svito_dist.simulation import published


class ReplicateSettings(Settings):
    """The defaults are the paper's."""

    days: tuple[Annotated[int, Field(ge=1, le=12_600)], ...] = setting(
        published.DAYS, "Sample lengths.", "N,N", min_length=1
    )
    bars: tuple[Annotated[int, Field(ge=9, le=23_400)], ...] = setting(
        published.BARS, "Returns a day.", "M,M", min_length=1
    )
    repeats: int = setting(500, "A rerun with more keeps those that are done.", "N", ge=1, le=100_000)
    models: tuple[str, ...] = setting(published.MODELS, "Built-in names.", "A,B", min_length=1)
    assets: int = setting(published.ASSETS, "The number of assets.", "N", ge=4, le=5000)
    seed: int = setting(0, "Of the random numbers.", "N", ge=0)

    def forecasters(self) -> dict[str, Model]:
        """The backtest's own models, with the paper's hard threshold."""
        kinds = {name: MODELS[name] for name in self.models}
        return {
            name: kind.parse({"threshold": "hard"} if "threshold" in kind.model_fields else {})
            for name, kind in kinds.items()
        }

    @field_validator("days", "bars", "models", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return listed(value)

    @field_validator("days", "bars")
    @classmethod
    def _in_order(cls, numbers: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(set(numbers)))

    @field_validator("models")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name not in MODELS:
                raise ValueError(unknown_name("model", name, MODELS))
        return tuple(dict.fromkeys(names))

    @model_validator(mode="after")
    def _enough_days(self) -> Self:
        for name, model in self.forecasters().items():
            if self.days[0] < model.min_days:
                raise ValueError(f"{name} needs at least {model.min_days} days, not {self.days[0]}. Raise --days.")
        return self
