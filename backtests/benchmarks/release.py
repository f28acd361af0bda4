"""The release's own benchmarks, `cube`, `solver` and `origin`: it and this code take turns at their work."""

import subprocess
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from backtests.benchmarks.market import EXPOSURES, WINDOW, Market
from backtests.benchmarks.measure import Usage, show_turns
from backtests.benchmarks.sides import RELEASE, environment, python
from backtests.benchmarks.solver import problem

_ORIGINS = 24
_SOLVE = f"""
import statistics, sys, timeit, numpy
from svito_dist import min_variance
matrix = numpy.load(sys.argv[1])
print(statistics.median(timeit.repeat(lambda: min_variance(matrix, {EXPOSURES}), number=1, repeat=7)))
"""


def run(market: Market) -> None:
    market = replace(market, days=WINDOW + _ORIGINS)
    np.save(matrix := market.cube.with_name("forecast.npy"), problem(market)[2])
    print(f"The release reads {market.release_cube}.")

    def solve(release: bool) -> Usage:
        return Usage(float(subprocess.check_output([*python(), "-c", _SOLVE, matrix], env=environment(release))))

    _compare("11 exposures of a dense matrix", solve, 12)
    _compare(f"A cube of {market.days} days", partial(market.build, "turn.zarr", "--no-dense", "--workers", 1), 3)
    for model in ("sv-poet", "blend"):
        _compare(f"A backtest of {_ORIGINS} origins of {model}", partial(market.backtest, model, 1), 3)


def _compare(work: str, side: Callable[..., Usage], turns: int) -> None:
    ours, theirs = np.transpose([[side(release=release).seconds for release in (False, True)] for _ in range(turns)])
    show_turns(f"{work}, against {RELEASE}", ours, theirs, 1)
