"""A tiny cube and backtest, whose time is nearly all start-up: in process, against the release on its own cluster."""

import compileall
import resource
import shutil
from dataclasses import replace

from backtests.benchmarks.market import Market
from backtests.benchmarks.measure import show_ratio, svito
from backtests.benchmarks.sides import environment

_REPEATS = 3


def run(market: Market) -> None:
    market = replace(market, assets=10, days=40, bars=78)
    cube, study = market.folder / "start.zarr", market.folder / "start"
    commands = {
        "cube": (market.prices, "--out", cube, "--calendar", "XNYS"),
        "backtest": (cube, "--out", study, "--origins", 30),
    }
    times: dict[tuple[str, bool], list[tuple[float, float]]] = {}
    for release in [False, True] * _REPEATS:
        compileall.compile_dir(f"{environment(release)['PYTHONPATH']}/svito_dist", quiet=1)  # As an install does.
        for folder in (cube, study):
            shutil.rmtree(folder, ignore_errors=True)
        for name, arguments in commands.items():
            before = _cpu_seconds()
            usage = svito(name, *arguments, *(() if release else ("--workers", 0)), release=release)
            times.setdefault((name, release), []).append((usage.seconds, _cpu_seconds() - before))
    for name in commands:
        (ours, our_cpu), (theirs, their_cpu) = min(times[name, False]), min(times[name, True])
        show_ratio(f"{name} of 10 assets and 40 days", ours, theirs, 3, f"CPU: {our_cpu:.1f} s, {their_cpu:.1f} s.")


def _cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
