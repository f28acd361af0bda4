"""Another cube to score on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from svito_dist.arrays import Dates, Ints
from svito_dist.cube.day import CubeDay
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError


@dataclass(frozen=True)
class Target:
    """A cube matched by label to the days that are forecast and to the assets of the cube that the models see."""

    cube: CubeReader
    rows: Ints
    columns: Ints

    @classmethod
    def match(cls, path: str, dates: Dates, assets: tuple[str, ...]) -> Self:
        cube = CubeReader.open(path)
        places = {asset: index for index, asset in enumerate(cube.assets)}
        for kind, absent in (
            ("day", np.setdiff1d(dates, cube.days)),
            ("asset", [a for a in assets if a not in places]),
        ):
            if len(absent):
                raise DataError(
                    f"The target {cube.location} lacks the {kind} {absent[0]} ({len(absent)} in all). "
                    "Build both cubes from the same prices and dates."
                )
        return cls(cube, np.searchsorted(cube.days, dates), np.array([places[asset] for asset in assets]))

    def read(self, row: int) -> CubeDay:
        day = self.cube.read_day(int(self.rows[row]))
        kept = self.columns
        return replace(day, root=day.root[:, kept], traded=day.traded[kept], open_to_close=day.open_to_close[kept])
