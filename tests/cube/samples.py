"""Small made-up cubes. What an asset does on a date depends on nothing else, so two runs can be compared."""

import zlib

import numpy as np

from svito_dist.cube.writer import CubeWriter
from svito_dist.history.day import Day

REASONS = ("outside hours", "spike")
DATES = np.datetime64("2024-01-01") + np.arange(400)


def names(count):
    return [f"S{number:04d}" for number in range(count)]


def sample_day(date, assets, listed=None, rank=3):
    return measured_day(date, assets, listed, rank)[0]


def measured_day(date, assets, listed=None, rank=3):
    """The day and its measures. `listed` gives the first date of the assets that do not trade from the start."""
    traded = np.array([date >= (listed or {}).get(asset, date) for asset in assets])
    draws = np.array([np.random.default_rng(zlib.crc32(f"{date}{a}".encode())).normal(size=rank + 2) for a in assets]).T
    opening = np.where(traded, 4 + 0.01 * draws[0], np.nan)
    change = np.where(traded, 0.01 * draws[1], np.nan)
    dropped = np.array([traded * 2, traded * (draws[0] > 1)])
    root = 0.01 * draws[2:] * traded
    measures = {"open_price": opening, "close_price": opening + change, "stale_bars": traded * 39, "dropped": dropped}
    return Day(root, np.ones(rank), traded, change, 78), measures


def write_cube(path, dates, assets, listed=None, *, rank=3, sectors=None, **options):
    """Build or update a cube as an engine would. Returns the dates that it computed."""
    writer = CubeWriter.open(path, **{"identity": {"estimator": "rc"}, "reasons": REASONS, **options})
    writer = writer.arrange(dates, assets, rank)
    stored, damaged = writer.stored(), writer.damaged_days()
    computed = []
    for index, date in enumerate(dates):
        digest = str(sorted(asset for asset in assets if date >= (listed or {}).get(asset, date)))
        if stored.get(index) != digest or index in damaged:
            day, measures = measured_day(date, assets, listed, rank)
            writer.write_day(index, day, digest, measures)
            computed.append(date)
    writer.finish(attrs={"settings": {"estimator": "rc"}}, sectors=sectors)
    return computed
