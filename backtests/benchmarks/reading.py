"""The read stage on a CSV file for each asset, beside pyarrow's parse of the same files."""

import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.csv

from backtests.benchmarks.market import Market
from backtests.benchmarks.measure import require_agreement
from svito_dist.config.cube import CubeSettings
from svito_dist.pipelines.cube.manifests import ReadManifest
from svito_dist.pipelines.cube.read_stage import Reading, Wanted, read_files
from svito_dist.prices.scan import record_type
from svito_dist.prices.sources import find_sources
from svito_dist.storage.location import Location

_DAYS, _BARS = 63, 78
_TASK_FILES = 200
_TARGET = 2.5


def run(market: Market) -> None:
    """The two sides take turns, a task's files at a time, so that both meet the same load."""
    folder, settings = bar_files(market.root, market.assets), CubeSettings.parse({"calendar": "XNYS"})
    shutil.rmtree(scratch := market.root / "read-stage", ignore_errors=True)
    reading = Reading(settings.read_options, settings.market, None, *(Location.of(scratch / name) for name in "ab"))
    wanted, serial = Wanted(*settings.day_range, np.zeros(0, np.int64)), pyarrow.csv.ReadOptions(use_threads=False)
    read_files(reading, "warm-up", find_sources(folder)[:1], wanted)  # a worker builds its calendar once

    started = time.process_time()
    sources = find_sources(folder)
    ours, theirs, parsed, staged = time.process_time() - started, 0.0, 0, 0
    for first in range(0, len(sources), _TASK_FILES):
        task, started = sources[first : first + _TASK_FILES], time.process_time()
        parsed += sum(pyarrow.csv.read_csv(source.path, serial).num_rows for source in task)
        between = time.process_time()
        read_files(reading, str(first), task, wanted)
        ours, theirs = ours + time.process_time() - between, theirs + between - started
        manifest = ReadManifest.decode((reading.manifests / str(first)).read_bytes(), record_type(settings.market))
        staged += sum(scan.days["inside"].sum() for scans in manifest.scans.values() for scan in scans)
    shutil.rmtree(scratch)
    print(
        f"Reading {len(sources):,} files with {parsed:,} rows: {ours:.2f} s of CPU, {ours / theirs:.2f} times "
        f"pyarrow's {theirs:.2f} s (target at most {_TARGET}, {'met' if ours <= _TARGET * theirs else 'MISSED'})."
    )
    require_agreement("difference in rows", abs(parsed - staged), 0)


def bar_files(root: Path, assets: int) -> Path:
    """A quarter of 5-minute bars for each asset, written on first use."""
    folder = root / f"bars-{assets}"
    days = pd.bdate_range("2024-07-08", periods=_DAYS, freq="C", holidays=["2024-09-02"])
    stamps = [str(day + pd.Timedelta(minutes=570 + 5 * bar)) for day in days for bar in range(_BARS)]
    folder.mkdir(parents=True, exist_ok=True)
    for asset in range(assets):
        if (file := folder / f"A{asset:05d}.csv").exists():
            continue
        random = np.random.default_rng(asset)
        path = random.uniform(10, 300) * np.exp(np.cumsum(random.normal(0, 0.002, len(stamps) + 1)))
        edges = np.stack([path[:-1], path[1:]])
        prices = np.round([path[:-1], edges.max(axis=0) * 1.001, edges.min(axis=0) * 0.999, path[1:]], 4)
        columns = [stamps, *prices, random.integers(100, 200_000, len(stamps))]
        with (partial := file.with_suffix(".partial")).open("wb") as stream:
            stream.write(b"datetime,open,high,low,close,volume\n")
            plain = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
            pyarrow.csv.write_csv(pyarrow.table(columns, names=list("tohlcv")), stream, plain)
        partial.rename(file)
    return folder
