"""Another cube on which forecasts and portfolios are scored."""

import numpy as np

from svito_dist.arrays import Dates
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError


def open_target(path: str, dates: Dates, assets: tuple[str, ...]) -> CubeReader:
    """The cube at `path`, narrowed to the days that are scored and to the study's assets, in their order."""
    cube = CubeReader.open(path)
    known = set(cube.assets)
    for kind, absent in (("day", np.setdiff1d(dates, cube.days)), ("asset", [a for a in assets if a not in known])):
        if len(absent):
            raise DataError(
                f"The target {cube.location} lacks the {kind} {absent[0]} ({len(absent)} in all). "
                "Build both cubes from the same prices and dates."
            )
    return cube.select(dates, assets)
