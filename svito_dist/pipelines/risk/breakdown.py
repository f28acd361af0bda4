"""A book's risk by asset, sector and factor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.arrays import Floats, Ints
from svito_dist.backtesting.forecaster import Prediction
from svito_dist.cube.reader import CubeReader
from svito_dist.pipelines.backtest.next_day import NextDay
from svito_dist.pipelines.risk.plan import ACTIVE, BOOK, RiskRequest
from svito_dist.scoring.contributions import principal_factors, variance_by_factor

NO_SECTOR = "no sector"
_EXAMPLES = 3


@dataclass(frozen=True)
class Breakdown:
    """The last day's forecast, as far as the portfolios need it. Variances are daily."""

    marginals: Floats  # (portfolios, cube's assets): the covariance of each asset with each portfolio
    variances: Floats  # (cube's assets,)
    by_factor: dict[str, Floats]  # (portfolios,)
    factor_assets: list[str]
    status: str
    reason: str


def break_down(request: NextDay, prediction: Prediction, weights: Floats) -> Breakdown:
    """`weights` is (portfolios, the assets that are forecast)."""
    covariance, cube, assets = request.required(prediction), request.study.cube, request.assets
    marginals, variances = np.zeros((len(weights), len(cube.assets))), np.full(len(cube.assets), np.nan)
    marginals[:, assets], variances[assets] = covariance.times(weights.T).T, covariance.variances
    factors = principal_factors(covariance)
    by_factor = variance_by_factor(covariance, factors, weights)
    examples = [_closest(cube, assets, column) for column in factors.correlations.T[: len(by_factor)]]
    return Breakdown(marginals, variances, by_factor, examples, prediction.status, prediction.reason)


def _closest(cube: CubeReader, assets: Ints, correlations: Floats) -> str:
    """What a statistical factor stands for: the assets that move most with it, and most against it."""
    order = np.argsort(-correlations, kind="stable")
    strong = np.abs(correlations) > 0.5 * np.abs(correlations).max()
    sides = (
        [i for i in side[:_EXAMPLES] if strong[i] and sign * correlations[i] > 0]
        for sign, side in ((1, order), (-1, order[::-1]))
    )
    return " against ".join(", ".join(cube.assets[assets[i]] for i in side) for side in sides if side)


def contribution_tables(request: RiskRequest, breakdown: Breakdown, scale: Floats) -> xr.Dataset:
    """By asset, sector and factor: each adds up to the volatility, and its active twin to the tracking error."""
    study, book, benchmark = request.next_day.study, request.book, request.benchmark
    sides = [
        pd.DataFrame({"weight": holdings.weights[-1], "column": holdings.columns}, holdings.names).query("weight != 0")
        for holdings in (book, benchmark)
        if holdings
    ]
    column = pd.concat(sides)["column"].groupby(level=0).max()
    weight, *other = (side["weight"].reindex(column.index, fill_value=0.0) for side in sides)
    mapped, sectors = column.to_numpy() >= 0, dict(zip(study.cube.assets, study.cube.sectors or (), strict=False))
    assets = pd.DataFrame(
        {"weight": weight, "contribution": weight * mapped * scale[BOOK] * breakdown.marginals[BOOK, column]}
    )
    factors = pd.DataFrame(
        {"contribution": {name: scale[BOOK] * part[BOOK] for name, part in breakdown.by_factor.items()}}
    )
    if other:
        assets["active_weight"] = weight - other[0]
        assets["active_contribution"] = (
            assets["active_weight"] * mapped * scale[ACTIVE] * breakdown.marginals[ACTIVE, column]
        )
        factors["active_contribution"] = [scale[ACTIVE] * part[ACTIVE] for part in breakdown.by_factor.values()]
    sector = [
        sectors.get(name) or (place >= 0 and sectors.get(study.cube.assets[place])) or NO_SECTOR
        for name, place in column.items()
    ]
    by_sector = assets.groupby(np.array(sector, dtype=object)).sum()
    assets["asset_sector"] = np.array(sector, dtype=object)
    assets["asset_volatility"] = np.where(mapped, np.sqrt(study.days_a_year * breakdown.variances[column]), np.nan)
    factors["assets"] = [
        breakdown.factor_assets[n] if name[-1].isdigit() else "" for n, name in enumerate(factors.index)
    ]
    order = "active_contribution" if other and not assets["contribution"].any() else "contribution"
    tables = {
        "asset": assets.sort_values(order, key=abs, ascending=False, kind="stable"),
        "sector": by_sector.sort_values(order, key=abs, ascending=False, kind="stable").add_prefix("sector_"),
        "factor": factors.add_prefix("factor_"),
    }
    return xr.Dataset(
        {name: (dim, values.to_numpy()) for dim, table in tables.items() for name, values in table.items()},
        {dim: table.index.to_numpy(dtype=object) for dim, table in tables.items()},
    )
