"""The models as a covariance estimator of skfolio."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from svito_dist.api.datasets import Cube, read_cube
from svito_dist.arrays import Dates
from svito_dist.backtesting.universe import Standing
from svito_dist.config.backtest import ModelSettings
from svito_dist.config.compute import Compute
from svito_dist.cube.reader import CubeReader
from svito_dist.errors import DataError, SettingsError
from svito_dist.history.day import Period
from svito_dist.pipelines.backtest.next_day import NextDay, last_prediction
from svito_dist.prices.names import unmatched_message

try:
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data
except ModuleNotFoundError:  # `from svito_dist import *` must work without the extra.

    class BaseCovariance:  # type: ignore[no-redef]
        def __init__(self, **_: Any) -> None:
            raise ModuleNotFoundError("SkfolioCovariance needs skfolio. Install it with: pip install '.[skfolio]'")


class SkfolioCovariance(BaseCovariance):
    """A forecast from a cube, for skfolio's optimisers and its walk-forward.

    `fit(X)` takes the assets from the columns of X and the date from its last row. The model sees the cube up to that
    date and no further. That includes days before X begins, so use it with `WalkForward`, and not with K-fold splits.

    Args:
        cube: A path, or the Dataset from `build_cube` or `open_cube`.
        model: Any model of a backtest. Its settings follow a colon, as in "sv-poet:factors=5".
        period: Which risk is forecast.
        horizon: The trading days that the forecast covers. Default: those between two rows of X.
        window: The model sees all earlier days, or the last N.
        min_history: Days that an asset needs before it is forecast.
        unavailable: For an asset that cannot be forecast on that date, "raise" an error, or give it "nan", which
            skfolio's optimisers leave out.

    Attributes:
        covariance_: (assets, assets), of the return of one row of X, in decimals. It is not calibrated.
    """

    def __init__(
        self,
        cube: Cube,
        model: Any = "hybrid",
        *,
        period: Period = "close-to-close",
        horizon: int | None = None,
        window: int | Literal["expanding"] = "expanding",
        min_history: int = 22,
        unavailable: Literal["raise", "nan"] = "raise",
    ) -> None:
        super().__init__(nearest=False)
        self.cube, self.model, self.period, self.horizon = cube, model, period, horizon
        self.window, self.min_history, self.unavailable = window, min_history, unavailable

    def fit(self, X: pd.DataFrame, y: None = None, **fit_params: Any) -> Self:
        """Forecast the days after the last row of X, which has a row for each date and a column for each asset."""
        if self.unavailable not in ("raise", "nan"):
            raise SettingsError(f"unavailable = {self.unavailable!r} is not valid. Choose 'raise' or 'nan'.")
        cube = read_cube(self.cube)
        dates, names = _dates(X, cube), [str(name) for name in X.columns]
        if message := unmatched_message(names, cube.assets, "the columns of X"):
            raise DataError(f"{message} Correct or drop them.")
        returns = validate_data(self, X, ensure_all_finite="allow-nan")
        steps = np.diff(np.searchsorted(cube.days, dates[dates >= cube.days[0]], side="right"))
        days_a_row = max(1, round(np.median(steps))) if len(steps) else 1

        chosen = {"assets": names, "end": dates[-1], "horizon": self.horizon or days_a_row}
        request = NextDay.of(cube, self.model, ModelSettings.among(self.get_params(deep=False) | chosen))
        standings = dict(zip(request.study.cube.assets, map(Standing, request.universe[-1]), strict=True))
        missing = [f"{name} ({standings[name].label})" for name in names if standings[name] != Standing.ELIGIBLE]
        if missing and self.unavailable == "raise":
            raise DataError(
                f"{len(missing)} assets cannot be forecast from the days up to {dates[-1]}: {', '.join(missing[:6])}. "
                "Drop them from X, or pass unavailable='nan'."
            )
        [prediction] = request.map(last_prediction, Compute(workers=0))
        forecast = [request.study.cube.assets[asset] for asset in request.assets]
        matrix = pd.DataFrame(days_a_row * request.required(prediction).matrix(), forecast, forecast)
        self.location_ = np.zeros(returns.shape[1])
        self._set_covariance(matrix.reindex(index=names, columns=names).to_numpy(copy=True))
        return self


def _dates(returns: Any, cube: CubeReader) -> Dates:
    index = getattr(returns, "index", None)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    if (
        not isinstance(returns, pd.DataFrame)
        or index is None
        or index.inferred_type not in ("datetime64", "date", "datetime")
    ):
        raise DataError("X must be a DataFrame with dates as its index, since its last date decides what is seen.")
    dates = pd.DatetimeIndex(index).tz_localize(None).to_numpy().astype("datetime64[D]")
    if not len(dates) or not (dates[1:] > dates[:-1]).all():
        raise DataError("X must have one row a date at most, in increasing order.")
    if np.busday_offset(dates[-1], 0, roll="backward") > cube.days[-1]:
        raise DataError(f"X ends on {dates[-1]}, and {cube.location} on {cube.days[-1]}. Bring the cube up to date.")
    return dates
