"""Usage: python -m backtests.benchmarks [NAME ...]. Without a name, the ratios at 2,000 assets are measured."""

import argparse
import os
from pathlib import Path
from pkgutil import resolve_name

from backtests.benchmarks.sides import ONE_THREAD

#: Each is a function of this package, which is given the `Market` that the flags describe.
BENCHMARKS = {
    "machine": "machine:run",
    "cube": "cube:run",
    "read": "reading:run",
    "cube-day": "cube:against_release",
    "start": "start:run",
    "solver": "solver:run",
    "origin": "origin:run",
    "release": "release:run",
    "sv-poet": "origins:sv_poet",
    "hybrid": "origins:hybrid",
    "hybrid-growth": "origins:hybrid_growth",
    "frontier": "portfolios:frontier",
    "budget": "portfolios:budget",
    "scale": "scale:study",
    "dense": "scale:dense_cube",
    "days": "growth:in_days",
    "assets": "growth:in_assets",
    "tasks": "origins:hundred_workers",
}
DEFAULT = ("machine", "cube", "solver", "origin")


def main() -> None:
    os.environ.update(ONE_THREAD)  # BLAS reads these when NumPy is first imported.
    from backtests.benchmarks.market import Market

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--assets", type=int, default=2000)
    parser.add_argument("--origins", type=int, default=252)
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="Keeps the simulated prices between runs.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"unknown benchmark {unknown.pop()}")

    market = Market(arguments.out.resolve(), arguments.assets, 252 + arguments.origins)
    for name in arguments.names or DEFAULT:
        print(f"\n== {name}", flush=True)
        resolve_name(f"backtests.benchmarks.{BENCHMARKS[name]}")(market)


if __name__ == "__main__":
    main()
