from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from svito_dist.covariance.forecast import Forecast
from svito_dist.errors import DataError
from tests.covariance.forms import FORMS, random_forecast

NAMES = ["A", "B", "C", "7203", "E"]
PLAIN = random_forecast("diagonal", 5, factors=2)
MATRIX = pd.DataFrame(PLAIN.matrix(), NAMES, NAMES)
LOADINGS = pd.DataFrame(PLAIN.loadings, NAMES, ["x", "y"])
FACTORS = pd.DataFrame(PLAIN.factor_covariance, ["x", "y"], ["x", "y"])
SPECIFIC = pd.Series(PLAIN.residual, NAMES)
REVERSED = MATRIX.iloc[::-1, ::-1]


def with_coordinates(**coordinates):
    along_rows = {name: ("i", list(values)) for name, values in coordinates.items()}
    return xr.DataArray(REVERSED.to_numpy(), dims=["i", "j"], coords=along_rows)


@pytest.mark.parametrize(
    "parts",
    [
        (None, None, MATRIX.iloc[::-1, ::-1]),
        (None, None, MATRIX.iloc[[1, 0, 2, 4, 3], ::-1]),
        (None, None, MATRIX.iloc[::-1, ::-1].reset_index(drop=True)),
        (None, None, pd.DataFrame(PLAIN.matrix())),
        (None, None, MATRIX.rename(index={"7203": 7203}).iloc[::-1]),
        (None, None, xr.DataArray(MATRIX.iloc[::-1], dims=["asset", "other"])),
        (LOADINGS.iloc[::-1], FACTORS.iloc[::-1, ::-1], SPECIFIC.iloc[[2, 0, 1, 4, 3]]),
        (LOADINGS, PLAIN.factor_covariance, PLAIN.residual),
        (None, None, pl.from_pandas(REVERSED)),
        (None, None, pa.Table.from_pandas(REVERSED, preserve_index=False)),
        (None, None, pl.DataFrame(PLAIN.matrix())),
        (None, None, pa.Table.from_pandas(pd.DataFrame(PLAIN.matrix()))),
        (pl.from_pandas(LOADINGS), pl.from_pandas(FACTORS.iloc[::-1, ::-1]), pl.Series(PLAIN.residual)),
        (None, None, with_coordinates(ticker=NAMES[::-1])),
        (None, None, with_coordinates(ticker=NAMES[::-1], i=range(5), size=np.ones(5))),
        (None, None, with_coordinates(sector="vwxyz", asset=NAMES[::-1])),
        (None, None, xr.DataArray(PLAIN.matrix())),
    ],
)
def test_labelled_parts_are_matched_by_name(parts):
    np.testing.assert_allclose(replace(Forecast(*parts), lags=1).aligned(NAMES).matrix(), PLAIN.matrix())


@pytest.mark.parametrize("form", FORMS)
def test_assets_that_are_not_asked_for_are_left_out(form):
    forecast = replace(random_forecast(form, 5), assets=NAMES)
    np.testing.assert_allclose(forecast.aligned(["E", "B"]).matrix(), forecast.matrix()[np.ix_([4, 1], [4, 1])])


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((None, None, MATRIX.iloc[2:, 2:]), "'A' and 1 more cannot be found"),
        ((None, None, MATRIX.rename(index={"B": "A"}, columns={"B": "A"})), "'A' is repeated"),
        ((LOADINGS, FACTORS, SPECIFIC.rename({"C": "Z"})), "'C' cannot be found in the residual"),
        ((LOADINGS.rename(columns={"y": "z"}), FACTORS, SPECIFIC), "'z' cannot be found in the factor_covariance"),
        ((LOADINGS.iloc[::-1], FACTORS, PLAIN.residual), "Label both"),
        ((None, None, pl.from_pandas(REVERSED).rename({"C": "Z"})), "'C' cannot be found"),
        ((None, None, with_coordinates(ticker=NAMES[::-1], sector="vwxyz")), "Choose one with swap_dims"),
    ],
)
def test_labels_that_do_not_fit_are_refused(parts, message):
    with pytest.raises(DataError, match=message):
        Forecast(*parts).aligned(NAMES)
