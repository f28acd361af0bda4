"""How cost grows with days, with assets, and over many workers."""

from dataclasses import replace

import numpy as np

import svito_dist as sv
from backtests.benchmarks.market import WINDOW, Market
from backtests.benchmarks.measure import GIB
from svito_dist.config.backtest import BacktestSettings
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.backtest.run import plan_legs

_SHORT_WINDOW = 30
_FEW_ORIGINS = 20


def in_days(market: Market) -> None:
    """Ten days do not fill a task of the cube, so its memory reaches its bound only at the second size."""
    for days in (10, 100, 1000):
        sized = replace(market, assets=1000, days=days)
        print(f"{days} days, cube: {sized.build_cube(workers=2)}")
    for origins in (97, 970):
        usage = sized.backtest("sv-poet", 2, window=_SHORT_WINDOW, origin=sized.days - origins)
        print(f"{origins} origins, rolling {_SHORT_WINDOW} days: {usage}")
    for origin in (290, 990):
        shorter = replace(sized, days=origin + 10)
        print(f"10 origins after {origin} days, expanding: {shorter.backtest('sv-poet', 2, 'expanding', origin)}")


def in_assets(market: Market) -> None:
    """A short window keeps this quick. A longer one adds a cost that is linear in the assets."""
    for assets in (300, 1000, 3000, 5000):
        sized = replace(market, assets=assets, days=_SHORT_WINDOW + _FEW_ORIGINS)
        print(f"{assets} assets, cube of {sized.days} days: {sized.build_cube(workers=2)}")
        usage = sized.backtest("sv-poet", 2, window=_SHORT_WINDOW, origin=_SHORT_WINDOW)
        print(f"{assets} assets, {_FEW_ORIGINS} origins of sv-poet: {usage}")


def ten_years_of_tasks(market: Market) -> None:
    """The tasks that the planner really makes for 100 workers. They do not depend on the assets, so 4 stand in."""
    days, workers, assets, rank = 2520, 100, 3000, 97
    returns = np.random.default_rng(0).normal(0, 0.003, (days, 10, 4))
    cube = market.root / "ten-years.zarr"
    sv.import_matrices(returns.transpose(0, 2, 1) @ returns, cube, workers=2)
    plan = Plan.of(cube, BacktestSettings(models=("sv-poet", "blend"), window=WINDOW))
    legs = plan_legs(plan, plan.fingerprints(), workers, 4 * GIB)
    lengths = np.array([len(leg.rows) for leg in legs])
    print(f"{len(plan.days)} origins make {len(legs)} independent tasks of {lengths.min()} to {lengths.max()} days.")
    print(f"Each first reads a window of {WINDOW} days: {WINDOW / (WINDOW + lengths.mean()):.0%} of its reading.")
    size = (WINDOW + lengths.max()) * assets * rank * 8
    print(f"At {assets} assets and rank {rank} a task reads {size / 2**20:.0f} MiB.")
