"""One way in for matrices and their returns, with every day and asset given a label."""

import datetime
import os
from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from svito_dist.arrays import Dates, Floats
from svito_dist.config.importing import RETURN_SCALE, ImportSettings
from svito_dist.cube.importing.arrays import ArrayFile, pick_variable, read_array, read_array_file
from svito_dist.cube.importing.matrices import Matrices, Stack
from svito_dist.cube.importing.returns import Returns, read_returns
from svito_dist.cube.importing.tables import read_matrix_table
from svito_dist.errors import DataError, SettingsError
from svito_dist.storage.location import Location

Input = str | os.PathLike[str] | np.ndarray | xr.DataArray | xr.Dataset

MOST_ASSETS = 20_000
_FIRST_DAY = datetime.date(2000, 1, 3)


@dataclass(frozen=True)
class Labelled:
    """Days are in the input's order, and may repeat. `returns` are (days, assets) decimals, NaN where unknown."""

    source: str
    location: Location | None
    layout: str
    stack: Stack
    days: Dates
    assets: tuple[str, ...]
    returns: Floats | None
    notes: tuple[str, ...]
    dated: bool

    def day_name(self, row: int) -> str:
        """For messages, in terms that the input's owner can look up."""
        return str(self.days[row]) if self.dated else f"day {row + 1:,}"


def read_input(given: Input, settings: ImportSettings) -> Labelled:
    location = None
    if isinstance(given, np.ndarray | xr.DataArray | xr.Dataset):
        source, data = "The array", xr.DataArray(given) if isinstance(given, np.ndarray) else given
        matrices = read_array(pick_variable(data, settings.variable, source), settings, source)
    elif isinstance(given, str | os.PathLike):
        location = Location.of(given)
        source, file = str(location), ArrayFile.at(location, settings.variable)
        matrices = read_matrix_table(source, settings) if file is None else read_array_file(file, settings)
    else:
        raise SettingsError(f"Give matrices as a path, a NumPy array or an xarray object, not {type(given).__name__}.")
    if matrices.n_assets > MOST_ASSETS:
        raise DataError(f"{source} has {matrices.n_assets:,} assets, and the limit is {MOST_ASSETS:,}. Import fewer.")

    returns = read_returns(settings.returns, settings) if settings.returns else None
    days, day_notes = _days(matrices, returns, settings, source)
    assets, asset_notes = _assets(matrices, returns, settings, source)
    scale = RETURN_SCALE[settings.return_units or settings.units]
    aligned = None if returns is None else scale * returns.aligned(days, assets)
    notes, dated = day_notes + asset_notes, matrices.days is not None
    return Labelled(source, location, matrices.layout, matrices.stack, days, assets, aligned, notes, dated)


def _days(
    matrices: Matrices, returns: Returns | None, settings: ImportSettings, source: str
) -> tuple[Dates, tuple[str, ...]]:
    n_days = len(matrices.stack)
    if matrices.days is not None:
        if settings.first_day is not None:
            raise SettingsError(f"{source} has its own dates. Leave out --first-day.")
        if returns is not None and returns.days is None and np.any(np.diff(matrices.days) <= np.timedelta64(0, "D")):
            raise DataError(f"{returns.path} has no dates, and the matrices are not in date order. Add the dates.")
        return matrices.days, ()
    if settings.first_day is None and returns is not None and returns.days is not None:
        if len(returns.days) != n_days or np.any(np.diff(returns.days) <= np.timedelta64(0, "D")):
            raise DataError(
                f"{source} has {n_days:,} days without dates, which cannot be paired with the {len(returns.days):,} of "
                f"{returns.path}. Add dates to the matrices, or give returns for the same days, oldest first."
            )
        return returns.days, ("The matrices have no dates, and take those of the returns, row by row.",)
    days = np.busday_offset(np.datetime64(settings.first_day or _FIRST_DAY), np.arange(n_days), roll="forward")
    return days, (f"The matrices have no dates. They are taken as oldest first, on weekdays from {days[0]}.",)


def _assets(
    matrices: Matrices, returns: Returns | None, settings: ImportSettings, source: str
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    count, notes = matrices.n_assets, tuple[str, ...]()
    if settings.assets is not None and matrices.assets not in (None, settings.assets):
        raise SettingsError(f"{source} names its own assets. Leave out --assets.")
    assets = matrices.assets or settings.assets
    if assets is None and returns is not None and returns.assets is not None and len(returns.assets) == count:
        assets, notes = returns.assets, ("The matrices name no assets, and take those of the returns, in order.",)
    if assets is None:
        assets = tuple(f"A{number:04d}" for number in range(1, count + 1))
        notes = (f"The matrices name no assets. They are called {assets[0]} to {assets[-1]}; --assets gives names.",)
    if len(assets) != count:
        raise SettingsError(f"--assets gives {len(assets):,} names, and {source} has {count:,} assets. Name each once.")
    name, times = Counter(assets).most_common(1)[0]
    if times > 1 or "" in assets:
        raise DataError(f"{source}: {f'{name} names {times} assets' if times > 1 else 'a name is blank'}. Rename them.")
    return assets, notes
