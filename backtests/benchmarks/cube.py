"""A day of the prvm cube, from Parquet to the store, beside NumPy in memory and beside the release."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import svito_dist as sv
from backtests.benchmarks.market import Market
from backtests.benchmarks.measure import require_agreement, show_ratio, show_turns, svito, timed
from backtests.benchmarks.sides import RELEASE
from svito_dist.arrays import Floats

_BASELINE_DAYS = 3
_FEW_DAYS, _MORE_DAYS, _TURNS = 4, 80, 6


def run(market: Market) -> None:
    usage = market.build_cube(workers=1)
    cube, weights, seconds, difference = sv.open_cube(market.cube), prvm_weights(390), [], 0.0
    for day, file in enumerate(sorted(market.prices.iterdir())[:_BASELINE_DAYS]):
        prices = pd.read_parquet(file).pivot(index="timestamp", columns="asset", values="price")
        returns = np.diff(np.log(prices[cube["asset"].values].to_numpy()), axis=0)
        taken, expected = timed(lambda returns=returns: projected(returns.T @ weights @ returns))
        seconds.append(taken)
        difference = max(difference, np.abs(cube["covariance"][day].values - expected).max() / expected.max())
    note = f"Ours is all of `svito cube` over {market.days} days; the baseline is timed on {_BASELINE_DAYS}."
    show_ratio("A day of the cube", usage.seconds / market.days, float(np.median(seconds)), 10, note)
    print(f"  {usage}")
    require_agreement("largest relative difference", difference, 1e-9)
    two = market.build_cube(workers=2)
    show_ratio("The cube on two workers", two.seconds, usage.seconds, 1.7, f"Whole commands: {two}")


def prvm_weights(bars: int) -> Floats:
    window = int(np.sqrt(bars))
    shape = np.minimum(np.arange(window + 1), np.arange(window, -1, -1)) / window
    weights = np.zeros((bars, bars))
    for start in range(bars - window + 1):
        block = slice(start, start + window)
        weights[block, block] += np.outer(shape[1:], shape[1:]) - np.diag(np.diff(shape) ** 2) / 2
    return weights * bars / np.trace(weights)


def projected(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def against_release(market: Market) -> None:
    """The cost of one more day, so that start-up counts for neither side."""
    market = replace(market, days=_FEW_DAYS + _MORE_DAYS)
    end = sorted(market.prices.iterdir())[_FEW_DAYS - 1].stem
    few = market.fresh("few")
    few.mkdir()
    for file in market.prices.iterdir():
        if file.stem <= end:
            (few / file.name).hardlink_to(file)

    def cost(prices: Path, release: bool) -> tuple[float, float]:
        out, before = market.fresh(f"side-{int(release)}.zarr"), os.times()
        usage = svito("cube", prices, "--out", out, "--calendar", "XNYS", "--no-dense", "--workers", 1, release=release)
        return usage.seconds, sum(os.times()[2:4]) - sum(before[2:4])

    turns = [[[cost(prices, side) for prices in (few, market.prices)] for side in (False, True)] for _ in range(_TURNS)]
    (ours, our_cpu), (theirs, their_cpu) = np.diff(turns, axis=2)[:, :, 0].transpose(1, 2, 0) / _MORE_DAYS
    note = f"In CPU time: {their_cpu.sum() / our_cpu.sum():.2f}x."
    show_turns(f"A day of the cube at {market.assets:,} assets, against {RELEASE}", ours, theirs, 1.5, note)
    new, old = (sv.open_cube(market.folder / f"side-{side}.zarr")["covariance"][-1].values for side in (0, 1))
    require_agreement("largest relative difference", np.abs(new - old).max() / old.max(), 1e-9)
