"""Cubes made straight from days in memory, and backtests of them without a report."""

import zlib

import numpy as np

from svito_dist.config.backtest import BacktestSettings
from svito_dist.config.compute import Compute
from svito_dist.cube.reader import CubeReader
from svito_dist.cube.writer import CubeWriter
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.backtest.run import run_backtest
from svito_dist.results.view import open_results
from svito_dist.storage.location import Location

DATES = np.busday_offset("2024-01-01", np.arange(400))


def write_cube(path, days, sectors=None, gaps=None, identity=None):
    """`gaps` are (days, assets) overnight log returns. Assets are called A00, A01 and so on."""
    assets = [f"A{number:02d}" for number in range(len(days[0].traded))]
    writer = CubeWriter.open(path, identity=identity or {}, reasons=())
    writer = writer.arrange(DATES[: len(days)], assets, max(len(day.sign) for day in days))
    price = np.zeros(len(assets))
    for index, day in enumerate(days):
        opening = price + (0 if gaps is None else gaps[index])
        price = np.where(day.traded, opening + day.open_to_close, price)
        ends = np.where(day.traded, [opening, price], np.nan)
        digest = str(zlib.crc32(day.root[:, day.traded].tobytes()))
        writer.write_day(index, day, digest, {"open_price": ends[0], "close_price": ends[1]})
    writer.finish(attrs={}, sectors=sectors and dict(zip(assets, sectors, strict=True)))
    return path


def run(cube, out, overwrite=False, **settings):
    plan = Plan.of(CubeReader.open(cube), BacktestSettings.parse({"origins": 30, "exposures": "1,1.6", **settings}))
    run_backtest(plan, Location.of(out), Compute(), overwrite)
    return open_results(out).compute(scheduler="synchronous")


def assert_same(first, second, tolerance=1e-7):
    assert set(first.data_vars) == set(second.data_vars)
    for name, values in first.data_vars.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(values, second[name], rtol=tolerance, atol=tolerance, err_msg=name)
        else:
            np.testing.assert_array_equal(values, second[name], err_msg=name)


def nights(n_days, n_assets, seed=1):
    """Overnight log returns that move together."""
    rng = np.random.default_rng(seed)
    return 0.004 * (rng.standard_normal((n_days, 1)) + rng.standard_normal((n_days, n_assets)))


def churn(n_days, n_assets):
    """Who trades when: a delisting, a five-day pause and a late listing."""
    traded = np.ones((n_days, n_assets), dtype=bool)
    traded[36:, 0] = False
    traded[32:37, 1] = False
    traded[:13, -1] = False
    return traded
