"""Whole runs at thousands of assets."""

import shutil
from pathlib import Path

import numpy as np
import xarray as xr

import svito_dist as sv
from backtests.benchmarks.market import Market
from backtests.benchmarks.measure import GIB, require_agreement, svito, watched
from svito_dist.config.compute import Compute
from svito_dist.engine.executor import open_executor

_DENSE_DAYS = 40


def study(market: Market) -> None:
    """backtests/scale.toml, from nothing to the report."""
    out = market.root / "scale"
    shutil.rmtree(out, ignore_errors=True)
    usage = svito("run", Path(__file__).parents[1] / "scale.toml", "--out", out)
    results = sv.open_results(out)
    print(usage)
    print({path.name: f"{_bytes(path) / 2**20:,.1f} MiB" for path in sorted(out.iterdir())})
    print(f"Days by status: {results['status'].to_series().value_counts().to_dict()}")
    print(f"Portfolios left to cvxpy: {int(results['solver_fallbacks'].sum())}")
    print(f"Universe: {int(results['universe_size'].min())} to {int(results['universe_size'].max())} assets")


def dense_cube(market: Market) -> None:
    """A dense cube, reduced by plain xarray on two workers."""
    last = sorted(market.prices.iterdir())[_DENSE_DAYS - 1].name[:10]
    usage = market.build("dense.zarr", "--dense", "--end", last, "--workers", 2)
    path = market.folder / "dense.zarr"
    print(f"Written: {_DENSE_DAYS} days of {market.assets} assets, {_bytes(path) / GIB:.2f} GiB, in {usage}")
    with open_executor(Compute(workers=2)), watched() as usage:
        mean = xr.open_zarr(path, consolidated=False)["covariance"].mean("day").values
    print(f"Its mean over days: {usage}")
    roots = sv.open_cube(path)["root"].values.reshape(-1, market.assets)
    require_agreement(
        "difference from the roots", np.abs(roots.T @ roots / _DENSE_DAYS - mean).max() / mean.max(), 1e-12
    )
    shutil.rmtree(path)


def _bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in [path, *path.rglob("*")] if file.is_file())
