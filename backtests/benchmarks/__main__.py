"""Usage: python -m backtests.benchmarks [NAME ...]. Without a name, the ratios at 2,000 assets are measured."""

import argparse
import os
from pathlib import Path


def main() -> None:
    # One thread on each side. BLAS reads these when NumPy is first imported.
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    from backtests.benchmarks import cube, growth, machine, origin, scale, solver
    from backtests.benchmarks.market import Market

    ratios = {"machine": machine.run, "cube": cube.run, "solver": solver.run, "origin": origin.run}
    others = {
        "scale": scale.study,
        "dense": scale.dense_cube,
        "days": growth.in_days,
        "assets": growth.in_assets,
        "tasks": growth.ten_years_of_tasks,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ratios | others))
    parser.add_argument("--assets", type=int, default=2000)
    parser.add_argument("--origins", type=int, default=252)
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="Keeps the simulated prices between runs.")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - (ratios | others).keys():
        parser.error(f"unknown benchmark {unknown.pop()}")

    market = Market(arguments.out.resolve(), arguments.assets, 252 + arguments.origins)
    for name in arguments.names or ratios:
        print(f"\n== {name}", flush=True)
        (ratios | others)[name](market)


if __name__ == "__main__":
    main()
