"""Origins at 3,000 assets of 78 bars with listings and delistings, as one task of a ten-year study on 100 workers."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import svito_dist as sv
from backtests.benchmarks.market import WINDOW, Market
from backtests.benchmarks.measure import Usage, require_agreement, show_ratio, svito
from svito_dist.pipelines.backtest.sizing import split

_ORIGINS = 24
_TEN_YEARS = 2520
_WORKERS = 100


@dataclass(frozen=True)
class _Task:
    results: xr.Dataset
    origin: float  # mean CPU seconds from one day's results to the next
    warm_up: float  # CPU seconds before the first day's results, less one origin. Includes the command's start
    usage: Usage


def sv_poet(market: Market) -> None:
    """Beside the release, whose forecast is a dense matrix, and beside a universe that does not change."""
    market = _market(market)
    released, ours = (_task(market, market.release_cube, "sv-poet", release) for release in (True, False))
    show_ratio("An origin of sv-poet with sectors", ours.origin, released.origin, 3, "Forecast, losses, 11 exposures.")
    print(f"  ours: {ours.usage}\n  the release: {released.usage}")
    for name in ("loss", "risk", "predicted_risk"):
        difference = np.abs(ours.results[name].values / released.results[name].values - 1).max()
        require_agreement(f"relative difference in {name}", difference, 1e-6)
    require_agreement(
        "difference in weights", float(abs(ours.results["weights"] - released.results["weights"]).max()), 1e-6
    )

    fixed = replace(market, assets=int(ours.results["universe_size"].mean()), churn=0.0)
    steady = _task(fixed, fixed.cube, "sv-poet").origin
    print(f"With {fixed.assets} assets that never change: {steady:.3f} s. Churn costs {ours.origin / steady:.2f}x.")


def hundred_workers(market: Market) -> None:
    """An estimate: the planner's own tasks, at the times of one measured task."""
    market = _market(market)
    lengths = np.array([len(run) for run in split(range(_TEN_YEARS - WINDOW), 1, _WORKERS)])
    print(f"{lengths.sum()} origins make {len(lengths)} independent tasks of {lengths.min()} to {lengths.max()} days.")
    day_bytes = sum(file.stat().st_size for file in (market.cube / "root").rglob("*")) / market.days
    print(
        f"A task reads {(WINDOW + lengths.max()) * day_bytes / 2**20:.0f} MiB of roots. The window before its first "
        f"day is {WINDOW / (WINDOW + lengths.mean()):.0%} of that, or {len(lengths) * WINDOW * day_bytes / 2**30:.0f} "
        "GiB for all tasks."
    )
    for models in ("sv-poet", "hybrid", "sv-poet,hybrid"):
        task = _task(market, market.cube, models)
        alone, together = (task.warm_up + origins * task.origin for origins in (lengths.sum(), lengths.max()))
        print(
            f"{models}: {task.warm_up:.1f} s to start and warm up, then {task.origin:.2f} s an origin. Estimate: "
            f"{together:.0f} s on {_WORKERS} workers, an efficiency of {alone / together / _WORKERS:.0%}."
        )


def _market(market: Market) -> Market:
    return replace(market, assets=3000, days=WINDOW + _ORIGINS, bars=78, churn=0.1)


def _task(market: Market, cube: Path, models: str, release: bool = False) -> _Task:
    out = market.fresh(f"{models}-{'release' if release else 'ours'}")
    flags = ["--models", models, "--window", WINDOW, "--origins", WINDOW, "--workers", 1 if release else 0]
    days, clock = out / "results.zarr/weights/c/0", []
    with ThreadPoolExecutor(1) as pool:
        command = pool.submit(svito, "backtest", cube, "--out", out, *flags, release=release)
        while not wait([command], timeout=0.02).done:
            if (written := len(list(days.glob("*")))) > len(clock):
                busiest = max(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))
                clock += [busiest] * (written - len(clock))
    usage = command.result()
    # The last day also describes the fit for the report.
    origin = (clock[_ORIGINS - 2] - clock[0]) / (_ORIGINS - 2)
    return _Task(sv.open_results(out).load(), origin, clock[0] - origin, usage)
