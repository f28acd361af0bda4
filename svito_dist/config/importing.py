"""The settings of `svito import`."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from svito_dist.config.base import Date, Place, setting
from svito_dist.config.reading import READING, ReadOptions, TextOptions

Units = Literal["decimal", "percent"]
Triangle = Literal["columns", "rows"]

RETURN_SCALE = {"decimal": 1.0, "percent": 0.01}
_UNLABELLED = "For input that does not say"


class ImportSettings(TextOptions):
    units: Units = setting("decimal", "Of the returns behind the matrices.")
    returns: Place | None = setting(None, "Daily log returns, which some models need.", "FILE")
    return_period: Literal["open-to-close", "close-to-close"] = setting("open-to-close", "What those returns span.")
    return_units: Units | None = setting(None, "Of that file. Default: as the matrices.")
    bars: int = setting(78, "The intraday returns behind each matrix.", "N", ge=1, le=10_000_000)
    sectors: Place | None = setting(None, "A table of assets and their sectors.", "FILE")
    sector_columns: tuple[str, str] | None = setting(
        None, "The two columns to use of the sectors file.", "ASSET,SECTOR", READING
    )
    dense: bool | None = setting(None, "Also store full matrices. Default: if they take under 2 GiB.")
    projection: bool | None = setting(
        None, "Set negative eigenvalues to 0, or keep them. Default: keep them, but refuse a negative variance."
    )
    triangle: Triangle | None = setting(None, "The order of the lower triangle. Default: what fits.", group=_UNLABELLED)
    variable: str | None = setting(None, "The array of a NetCDF or Zarr dataset.", "NAME", _UNLABELLED)
    assets: tuple[str, ...] | None = setting(None, "The assets' names, in order.", "A,B", _UNLABELLED)
    first_day: Date | None = setting(None, "The first of consecutive weekdays.", "DATE", _UNLABELLED)

    @field_validator("assets", "sector_columns", mode="before")
    @classmethod
    def _list_of_names(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @model_validator(mode="after")
    def _period_has_returns(self) -> Self:
        if self.return_period == "close-to-close" and self.returns is None:
            raise ValueError("--return-period describes the file of --returns. Give that too.")
        return self

    @property
    def other_files(self) -> ReadOptions:
        """How to read the returns and the sectors. The line of the matrices' header says nothing about them."""
        shared = {*TextOptions.model_fields, "sector_columns"} - {"header_line"}
        return ReadOptions.parse(self.model_dump(include=shared))

    def identity(self) -> dict[str, Any]:
        """What must be equal for a stored cube to be brought up to date, instead of replaced."""
        given: dict[str, Any] = {"projection": bool(self.projection), "returns": self.returns is not None}
        given |= self.without_defaults({"return_period": self.return_period})
        return {"estimator": "imported", "units": self.units, "bars": self.bars, **given}
