"""The machine's matrix-multiply rate, and the share of it that the kernels reach."""

import multiprocessing
import os
import platform
from collections.abc import Callable

import numpy as np
import psutil

from backtests.benchmarks.market import Market
from backtests.benchmarks.measure import GIB, timed
from svito_dist.covariance.linalg import add_squares, cholesky
from svito_dist.realized.daily import daily_root


def run(market: Market) -> None:
    size, rng = market.assets, np.random.default_rng(0)
    peak = multiply_rate(size)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        together = sum(pool.map(multiply_rate, [size, size], chunksize=1))
    print(f"{platform.machine()}, {os.cpu_count()} cores, {psutil.virtual_memory().total / GIB:.0f} GiB")
    print(f"Matrix multiply: {peak / 1e9:.1f} GFlop/s on one thread, {together / peak:.2f} times that on two.")

    returns, total = rng.standard_normal((390, size)), np.zeros((size, size))
    root, matrix = daily_root(returns, "prvm").root, returns.T @ returns + np.eye(size)
    rank, stack, portfolios = len(root), np.tile(root, (252, 1)), rng.standard_normal((size, 3))
    kernels = {
        "a day's prvm root": (lambda: daily_root(returns, "prvm"), 390**2 * size + 2 * 390 * rank * size + 9 * 390**3),
        "a day into a running sum": (lambda: add_squares(total, root, np.ones(rank)), rank * size**2),
        "Cholesky of a forecast": (lambda: cholesky(matrix), size**3 / 3),
        "a window onto 3 factors": (lambda: [part @ portfolios for part in np.split(stack, 252)], 6 * stack.size),
    }
    for name, (kernel, operations) in kernels.items():
        seconds = _best(kernel)
        print(f"{name}: {1e3 * seconds:.1f} ms, {operations / seconds / peak:.0%} of that rate")


def multiply_rate(size: int) -> float:
    left, right, product = np.random.default_rng(0).standard_normal((3, size, size))
    return 2 * size**3 / _best(lambda: np.matmul(left, right, out=product))


def _best(kernel: Callable[[], object]) -> float:
    return min(timed(kernel)[0] for _ in range(5))
