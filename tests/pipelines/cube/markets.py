"""Small price tables and helpers for the tests of build_cube."""

import numpy as np
import pandas as pd

from svito_dist.cube.reader import CubeReader

DAYS = pd.bdate_range("2025-03-03", "2025-03-14")  # the clocks change on the 9th


def bar_table(assets=("AAA", "BBB", "CCC"), days=DAYS, hours=(("09:30", "16:00"),), step="5min", seed=0):
    """Start-stamped bars. An asset's prices on a day depend only on its name, the day and the seed."""
    tables = []
    for day in pd.DatetimeIndex(days):
        edges = [[day + pd.Timedelta(f"{time}:00") for time in part] for part in hours]
        stamps = np.concatenate([pd.date_range(*part, freq=step, inclusive="left", unit="ns") for part in edges])
        for asset in assets:
            random = np.random.default_rng([seed, day.toordinal(), *asset.encode()])
            prices = np.round(100 * np.exp(np.cumsum(random.normal(0, 2e-3, len(stamps) + 1))), 4)
            tables.append(pd.DataFrame({"time": stamps, "symbol": asset, "open": prices[:-1], "close": prices[1:]}))
    return pd.concat(tables, ignore_index=True)


def write_by_asset(table, folder):
    """Writes only the files whose content would change, as a vendor's nightly job does."""
    folder.mkdir(exist_ok=True)
    for asset, rows in table.groupby("symbol"):
        file, text = folder / f"{asset}.csv", rows.drop(columns="symbol").to_csv(index=False)
        if not file.exists() or file.read_text() != text:
            file.write_text(text)
    return folder


def write_by_day(table, folder):
    folder.mkdir(exist_ok=True)
    for day, rows in table.groupby(table["time"].dt.date):
        if not (file := folder / f"{day}.parquet").exists():
            rows.sort_values("time").to_parquet(file, index=False)
    return folder


def literal_rc(table, day):
    rows = table[table["time"].dt.normalize() == day]
    closes, opens = (rows.pivot(index="time", columns="symbol", values=name).to_numpy() for name in ("close", "open"))
    returns = np.diff(np.log(np.r_[opens[:1], closes]), axis=0)
    return returns.T @ returns


def assert_same_cube(left, right):
    """Equal to the last bit, as are the digests by which a backtest knows its days."""
    first, second = CubeReader.open(left), CubeReader.open(right)
    assert first.assets == second.assets
    np.testing.assert_array_equal(first.days, second.days)
    for index in range(len(first.days)):
        one, other = first.read_day(index), second.read_day(index)
        for name in ("root", "sign", "traded", "open_to_close", "bars"):
            np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    for name in ("overnight", "suspected_split"):
        np.testing.assert_array_equal(*(cube.read_variable(name, 0, len(first.days)) for cube in (first, second)))
    assert list(first.digests) == list(second.digests)
