"""Daily returns to go with imported matrices."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from svito_dist.arrays import Dates, Floats, Ints
from svito_dist.config.importing import ImportSettings
from svito_dist.cube.importing.arrays import ArrayFile
from svito_dist.cube.importing.columns import (
    DayColumns,
    check_named,
    codes,
    holds_fractions,
    named_like,
    read_numbers,
    scatter,
    without_words,
)
from svito_dist.errors import DataError
from svito_dist.storage.location import Location

_RETURN_NAME = re.compile(r"(log[ _.]?)?(r|ret|returns?)|values?|(open|close)[ _.]?to[ _.]?close")


@dataclass(frozen=True)
class Returns:
    """`values` is (days, assets), in the file's units."""

    path: str
    values: Floats
    days: Dates | None
    assets: tuple[str, ...] | None

    def aligned(self, days: Dates, assets: Sequence[str]) -> Floats:
        """In the matrices' order, by label where this file has labels and else by position. NaN where it has none."""
        own_days = None if self.days is None else self.days.astype(str).tolist()
        rows = self._places("day", own_days, days.astype(str).tolist(), axis=0)
        columns = self._places("asset", self.assets, assets, axis=1)
        padded = np.pad(self.values, (0, 1), constant_values=np.nan)
        return padded[np.ix_(rows, columns)]

    def _places(self, noun: str, own: Sequence[str] | None, wanted: Sequence[str], axis: int) -> Ints:
        if own is None:
            if self.values.shape[axis] != len(wanted):
                raise DataError(
                    f"{self.path} has {self.values.shape[axis]:,} unlabelled {noun}s, and the matrices have "
                    f"{len(wanted):,}. Label the {noun}s in both, or make the counts equal."
                )
            return np.arange(len(wanted))
        index = {label: place for place, label in enumerate(own)}
        if len(folded := {label.casefold(): place for label, place in index.items()}) == len(index):
            index = {label: folded.get(label.casefold(), -1) for label in wanted} | index
        places = np.array([index.get(label, -1) for label in wanted])
        if np.all(places < 0):
            raise DataError(
                f"{self.path} shares no {noun} with the matrices: it starts with {own[0]}, and they with {wanted[0]}. "
                f"Label the {noun}s alike in both."
            )
        for place, label in enumerate(own):
            if place != index[label] and not np.array_equal(
                self.values.take(place, axis), self.values.take(index[label], axis), equal_nan=True
            ):
                raise DataError(f"{self.path} has the {noun} {label} twice, with different returns. Remove one.")
        return places


def read_returns(path: str, settings: ImportSettings) -> Returns:
    """From a table with a column an asset, a table of date, asset and return, or a (days, assets) .npy."""
    file = ArrayFile.at(Location.of(path))
    returns = _from_table(path, settings) if file is None else _from_npy(file)
    if np.isinf(returns.values).any():
        row = np.argwhere(np.isinf(returns.values))[0, 0]
        day = f"day {row + 1}" if returns.days is None else returns.days[row]
        raise DataError(f"{path} has an infinite return on {day}. Correct it, or leave it blank.")
    return returns


def _from_npy(file: ArrayFile) -> Returns:
    with file.opened() as array:
        if file.format != "npy" or array.ndim != 2:
            raise DataError(f"{file.location}: give returns as a table, or as a .npy of shape (days, assets).")
        return Returns(str(file.location), np.array(array, dtype=np.float64), None, None)


def _from_table(path: str, settings: ImportSettings) -> Returns:
    table = read_numbers(path, settings.other_files)
    if not (day := DayColumns.of(table)).others:
        raise DataError(f"{path} holds no returns. Check the file, and --separator.")
    if day.repeat and len(day.others) > 2:
        names, numbers = table.named("asset") or table.named("label"), named_like(table, day.others, _RETURN_NAME)
        if names and len(numbers) == 1:
            day = replace(day, others=[names[0], numbers[0]])
    elif day.dates is not None and not day.repeat:
        day = replace(day, others=without_words(table, day.others))
    if day.repeat and len(day.others) == 2:
        assert day.keys is not None
        name_column, value_column = sorted(day.others, key=lambda column: holds_fractions(table, column))
        keys, rows = np.unique(day.keys, return_inverse=True)
        assets, columns = codes(check_named(table, name_column))
        places = (rows * len(assets) + columns)[:, None]
        values = scatter(table, places, table.numbers([value_column]), len(keys) * len(assets))
        return Returns(
            path, values.reshape(len(keys), -1), None if day.dates is None else keys.astype("datetime64[D]"), assets
        )
    values = table.numbers(day.others)
    if day.numbers is not None:
        values = values[np.argsort(day.numbers, kind="stable")]
    return Returns(path, values, day.dates, tuple(table.header[c] for c in day.others) if table.header else None)
