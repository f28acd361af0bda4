"""Matrices in a text or Parquet table: a day a row, an entry a row, or a matrix's row a row."""

import re
from dataclasses import replace

import numpy as np

from svito_dist.arrays import Floats, Ints
from svito_dist.config.importing import ImportSettings
from svito_dist.cube.importing import flat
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
from svito_dist.cube.importing.matrices import HeldStack, Matrices
from svito_dist.errors import DataError
from svito_dist.tables.small import TextTable

MOST_ENTRIES = 500_000_000
_VALUE_NAME = re.compile(r"r?cov(ariance)?|values?|rc|realized.*")
_ASSET_NAME = re.compile(r"(asset|ticker|symbol|stock|permno|id)[ _.]?\w?|row|col(umn)?|i|j")


def read_matrix_table(path: str, settings: ImportSettings) -> Matrices:
    table = read_numbers(path, settings)
    day = DayColumns.of(table)
    if not day.others:
        raise DataError(f"{path} has dates and nothing else. Check the file, and --separator.")
    if day.repeat and (name_column := _row_names(table, day)) is not None:
        return _stacked(table, day, name_column)
    if day.repeat and table.header:
        assets, values = (named_like(table, day.others, pattern) for pattern in (_ASSET_NAME, _VALUE_NAME))
        if (len(assets), len(values)) == (2, 1):
            return _long(table, replace(day, others=assets + values))
    if day.repeat and len(day.others) == 3 and not all(holds_fractions(table, column) for column in day.others):
        return _long(table, day)
    return _day_a_row(table, day, settings)


def _day_a_row(table: TextTable, day: DayColumns, settings: ImportSettings) -> Matrices:
    if day.dates is not None and not day.repeat:
        day = replace(day, others=without_words(table, day.others))
    if not table.holds_numbers(day.others[0]) and any(table.column(day.others[0])):
        raise DataError(
            f"{table.path}: the column that starts with '{table.rows[0][day.others[0]]}' holds neither dates nor "
            "covariances. Give a day a row, or the columns date, asset, asset, value."
        )
    rows = table.numbers(day.others)
    labels = [table.header[column] for column in day.others] if table.header else None
    if day.numbers is not None:
        rows = rows[np.argsort(day.numbers, kind="stable")]
    labelled = flat.from_labels(labels, table.path) if labels else None
    if labelled is None:
        labelled = flat.from_values(rows[flat.sample_rows(*rows.shape)], settings.triangle, table.path), ()
    flattening, assets = labelled
    layout = f"{table.layout}; a day a row, as {flattening.description}"
    return Matrices(HeldStack(flattening.matrices(rows)), flattening.n_assets, day.dates, assets or None, layout)


def _row_names(table: TextTable, day: DayColumns) -> int | None:
    """The column that names assets which also head other columns, as pandas writes `groupby(day).cov()`."""
    heads = {table.header[column] for column in day.others} - {""} if table.header else set()
    return next((column for column in day.others if table.rows[0][column] in heads), None)


def _stacked(table: TextTable, day: DayColumns, name_column: int) -> Matrices:
    assert table.header is not None
    value_columns = without_words(table, [column for column in day.others if column != name_column])
    heads = [table.header[column] for column in value_columns]
    assets, coded = codes([*heads, *check_named(table, name_column)])
    if len(assets) > len(set(heads)):
        raise DataError(f"{table.path}: {assets[-1]} has rows but no column. Give each asset both.")
    first, second = coded[len(heads) :, None], coded[None, : len(heads)]
    return _assemble(table, day, assets, first, second, table.numbers(value_columns), "a row of a matrix a row")


def _long(table: TextTable, day: DayColumns) -> Matrices:
    fractions = (column for column in day.others if holds_fractions(table, column))
    value_column = (named_like(table, day.others, _VALUE_NAME) or list(fractions) or day.others)[-1]
    left, right = (check_named(table, column) for column in day.others if column != value_column)
    assets, coded = codes([name for pair in zip(left, right, strict=True) for name in pair])
    first, second = coded[0::2, None], coded[1::2, None]
    return _assemble(table, day, assets, first, second, table.numbers([value_column]), "an entry a row")


def _assemble(
    table: TextTable, day: DayColumns, assets: tuple[str, ...], first: Ints, second: Ints, values: Floats, form: str
) -> Matrices:
    assert day.keys is not None
    keys, days = np.unique(day.keys, return_inverse=True)
    shape = (len(keys), len(assets), len(assets))
    if (size := len(keys) * len(assets) ** 2) > MOST_ENTRIES:
        raise DataError(
            f"{table.path} has {len(keys):,} days of {len(assets):,} assets, beyond the {MOST_ENTRIES:,} entries that "
            "a table may span. Save the matrices as .npy, NetCDF or Zarr, which are read a day at a time."
        )
    places = (days[:, None] * len(assets) + first) * len(assets) + second
    stack = HeldStack(scatter(table, places, values, size).reshape(shape))
    return Matrices(
        stack,
        len(assets),
        None if day.dates is None else keys.astype("datetime64[D]"),
        assets,
        f"{table.layout}; {form}",
    )
