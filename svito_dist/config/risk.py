"""The settings of `svito risk`."""

from typing import Any

from pydantic import field_validator

from svito_dist.config.backtest import DEFAULT_MODEL, MODELS, RISK, ModelSettings, Source
from svito_dist.config.base import listed, setting
from svito_dist.errors import quoted
from svito_dist.history.day import Period

BOOK = "The book"


class RiskSettings(ModelSettings):
    period: Period = setting("close-to-close", "Close to close is what a holder bears, night included.", group=RISK)
    model: Any = setting(None, "Any model of a backtest. Default: hybrid, or blend open to close.", "NAME", MODELS)
    calibration_days: int = setting(
        60, "Close to close, correct the predicted risk by this many earlier days; 0 for none.", "DAYS", RISK, ge=0
    )
    book_value: float | None = setting(
        None, "The book's value, cash included. Bare numbers are then money.", "X", BOOK, gt=0, allow_inf_nan=False
    )
    benchmark: Source = setting(None, "Weights or one asset, for the tracking error.", "FILE|ASSET", BOOK)
    benchmark_value: float | None = setting(
        None, "The benchmark's value, if its weights are money.", "X", BOOK, gt=0, allow_inf_nan=False
    )
    at_close: bool = setting(False, "Dated weights are those at their date's close, not at its start.", group=BOOK)
    leave_out_missing: bool = setting(False, "Count a holding that cannot be forecast as cash.", group=BOOK)
    proxy: dict[str, str] | None = setting(
        None, "Give a holding the risk of another asset. * is every one that cannot be forecast.", "A=B,...", BOOK
    )

    @property
    def chosen_model(self) -> Any:
        return DEFAULT_MODEL[self.period] if self.model is None else self.model

    @field_validator("proxy", mode="before")
    @classmethod
    def _pairs(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        pairs = [[name.strip() for name in pair.split("=", 1)] for pair in listed(value)]
        if not all(len(pair) == 2 and all(pair) for pair in pairs):
            raise ValueError(f"proxy = {quoted(value)} is not valid. Write HOLDING=ASSET, as in GOOG=GOOGL,*=SPY.")
        return dict(pairs)
