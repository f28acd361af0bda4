"""The settings of `svito import`."""

import datetime
import os
from typing import Any, Literal

from pydantic import Field, field_validator

from svito_dist.config.reading import ReadOptions, TextOptions

Units = Literal["decimal", "percent"]
Triangle = Literal["columns", "rows"]

RETURN_SCALE = {"decimal": 1.0, "percent": 0.01}


class ImportSettings(TextOptions):
    units: Units = "decimal"
    returns: str | None = None
    return_units: Units | None = None
    bars: int = Field(default=78, ge=1, le=10_000_000)
    sectors: str | None = None
    sector_columns: tuple[str, str] | None = None
    dense: bool | None = None
    projection: bool | None = None
    triangle: Triangle | None = None
    variable: str | None = None
    assets: tuple[str, ...] | None = None
    first_day: datetime.date | None = None

    @field_validator("returns", "sectors", mode="before")
    @classmethod
    def _path_as_text(cls, path: Any) -> Any:
        return os.fspath(path) if isinstance(path, os.PathLike) else path

    @field_validator("assets", "sector_columns", mode="before")
    @classmethod
    def _list_of_names(cls, names: Any) -> Any:
        return [name.strip() for name in names.split(",")] if isinstance(names, str) else names

    @property
    def other_files(self) -> ReadOptions:
        """How to read the returns and the sectors. The line of the matrices' header says nothing about them."""
        shared = {*TextOptions.model_fields, "sector_columns"} - {"header_line"}
        return ReadOptions.parse(self.model_dump(include=shared))

    def identity(self) -> dict[str, Any]:
        """What must be equal for a stored cube to be brought up to date, instead of replaced."""
        given = {"projection": bool(self.projection), "returns": self.returns is not None}
        return {"estimator": "imported", "units": self.units, "bars": self.bars, **given}
