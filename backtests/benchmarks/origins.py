"""Origins at thousands of assets of 78 bars with listings and delistings, each timed within one task of a study."""

from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import svito_dist as sv
from backtests.benchmarks.market import WINDOW, Market
from backtests.benchmarks.measure import GIB, Usage, require_agreement, show_turns, svito
from svito_dist.arrays import Floats
from svito_dist.pipelines.backtest.sizing import split

_ORIGINS = 24
_TURNS = 3
_WORK = "Forecast, losses, 11 exposures."
_TEN_YEARS = 2520
_WORKERS = 100
_SHORT_WINDOW = 100


@dataclass(frozen=True)
class _Task:
    results: xr.Dataset
    origin: float  # mean CPU seconds from one day's results to the next
    warm_up: float  # CPU seconds before the first day's results, less one origin. Includes the command's start
    usage: Usage


def sv_poet(market: Market) -> None:
    """Beside the release, whose forecast is a dense matrix, and beside a universe that does not change."""
    market = _market(market)
    turns = [[_task(market, market.release_cube, "sv-poet", side) for side in (False, True)] for _ in range(_TURNS)]
    (ours, released), seconds = turns[-1], _origins(turns)
    show_turns("An origin of sv-poet with sectors", seconds[0], seconds[1], 3, _WORK)
    print(f"  ours: {ours.usage}\n  the release: {released.usage}")
    for name in ("loss", "risk", "predicted_risk"):
        difference = np.abs(ours.results[name].values / released.results[name].values - 1).max()
        require_agreement(f"relative difference in {name}", difference, 1e-6)
    require_agreement(
        "difference in weights", float(abs(ours.results["weights"] - released.results["weights"]).max()), 1e-6
    )

    fixed = replace(market, assets=int(ours.results["universe_size"].mean()), churn=0.0)
    for side, churning, release in zip(("ours", "the release"), seconds.mean(axis=1), (False, True), strict=True):
        steady = _task(fixed, fixed.release_cube, "sv-poet", release).origin
        added = f"Churn adds {churning - steady:.3f} s, for {churning / steady:.2f} times as long"
        print(f"With {fixed.assets} assets that never change, {side}: {steady:.3f} s. {added}.")


def hybrid(market: Market) -> None:
    """Beside the release's blend, which needs 8 GiB here. hybrid runs close to close, which costs it more."""
    market = replace(market, assets=7500, days=_SHORT_WINDOW + 5, bars=78, churn=0.01)
    turns = [
        [_hybrid_task(market), _task(market, market.release_cube, "blend", True, _SHORT_WINDOW), _hybrid_task(market)]
        for _ in range(_TURNS)
    ]
    (ours, released, _), (before, baseline, after) = turns[-1], _origins(turns)
    show_turns("An origin of hybrid", (before + after) / 2, baseline, 10, _WORK)
    print(f"  ours: {ours.usage} (target 2.5 GiB)\n  the release's blend: {released.usage}")


def hybrid_growth(market: Market) -> None:
    markets = [replace(market, assets=size, days=_SHORT_WINDOW + 10, bars=78, churn=0.01) for size in (1000, 10_000)]
    turns = [[_hybrid_task(each) for each in markets] for _ in range(2 * _TURNS)]
    small, large = turns[-1]
    for name, unit, low, high, target in (
        ("An origin of hybrid", "s", *_origins(turns).mean(axis=1), 15),
        ("A worker's peak memory", "GiB", small.usage.worker / GIB, large.usage.worker / GIB, 10),
    ):
        verdict = f"target {target}x at most, {'met' if high <= target * low else 'MISSED'}"
        print(f"{name}: {low:.2f} {unit} at 1,000 assets, {high:.2f} at 10,000 = {high / low:.1f}x ({verdict}).")


def _origins(turns: list[list[_Task]]) -> Floats:
    """(sides, turns): the seconds of an origin."""
    return np.array([[task.origin for task in turn] for turn in turns]).T


def _hybrid_task(market: Market) -> _Task:
    return _task(market, market.cube, "hybrid", False, _SHORT_WINDOW, "--period", "close-to-close")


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


def _task(market: Market, cube: Path, models: str, release: bool = False, window: int = WINDOW, *more: str) -> _Task:
    out = market.fresh(f"{models}-{'release' if release else 'ours'}")
    flags = ["--models", models, "--window", window, "--origins", window, "--workers", 1, *more]
    days, clock = out / "results.zarr/weights/c/0", []
    with ThreadPoolExecutor(1) as pool:
        command = pool.submit(svito, "backtest", cube, "--out", out, *flags, release=release)
        while not wait([command], timeout=0.02).done:
            if (written := len(list(days.glob("*")))) > len(clock):
                busiest = max(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))
                clock += [busiest] * (written - len(clock))
    usage = command.result()
    # The last day also describes the fit for the report.
    timed = market.days - window - 2
    origin = (clock[timed] - clock[0]) / timed
    return _Task(sv.open_results(out).load(), origin, clock[0] - origin, usage)
