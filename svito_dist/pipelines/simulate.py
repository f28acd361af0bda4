"""Write a simulated market to a folder, day by day, on the cluster."""

import logging
from collections.abc import Sequence
from os import PathLike
from typing import Any

from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.config.simulation import SimulateSettings
from svito_dist.engine.executor import Job, open_executor
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import StoreError
from svito_dist.pipelines.output import Output
from svito_dist.simulation.observed import NEVER, Market, asset_names, listed_days, make_market, observed_log_prices
from svito_dist.simulation.price_files import TradingDay, parquet_bytes, price_table, trading_days
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

__all__ = ["SimulateSettings", "simulate"]

log = logging.getLogger(__name__)

_TASKS_A_SLOT = 3
_MEMORY_A_PRICE = 96
_DISK_A_PRICE = 10


def simulate(
    out: str | PathLike[str] | Location,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | PathLike[str] | None = None,
    performance_report: str | PathLike[str] | None = None,
    overwrite: bool = False,
    **values: Any,
) -> Location:
    """Write `out`/prices/DATE.parquet, sectors.csv and parameters.json, and return `out`.

    `values` are the fields of SimulateSettings. Days that are there already are kept, so more `days` only adds files.
    """
    settings = SimulateSettings.parse(values)
    compute = Compute.parse(
        {"workers": workers, "scheduler": scheduler, "cluster": cluster, "performance_report": performance_report}
    )
    folder, days = Location.of(out), trading_days(settings.days)
    market = make_market(settings)
    identity = settings.model_dump(exclude={"days"}) | {
        "noise": market.typical_noise if settings.noise is None else settings.noise,
        "churn_days": settings.churn_horizon,
    }
    output = Output(folder / "parameters.json", identity, [folder / "prices", folder / "sectors.csv"], overwrite)
    with locked(folder):
        output.check()
        missing = list(range(len(days))) if overwrite else _missing_days(folder / "prices", days)
        if not missing:
            _describe_market(output, market, settings)
        else:
            size = settings.assets * (settings.bars + 1)
            with open_executor(compute, seconds=len(missing) * (0.01 + 1e-6 * size)) as executor:
                disk = _DISK_A_PRICE * size * len(missing)
                executor.check(locations=[folder], memory=_MEMORY_A_PRICE * size, disk=disk, output=folder)
                _describe_market(output, market, settings)
                jobs = _jobs(folder / "prices", settings, days, missing, executor.slots)
                for _ in executor.run("simulate", _write_days, jobs, token=fingerprint(str(folder), identity)):
                    pass
    log.info(
        "Simulated the %s market in %s: %d assets, %d bars, %d days from %s to %s (%d were there already).",
        *(settings.market, folder / "prices", settings.assets, settings.bars, len(days)),
        *(days[0].day, days[-1].day, len(days) - len(missing)),
    )
    return folder


def _describe_market(output: Output, market: Market, settings: SimulateSettings) -> None:
    names, (first, stop) = asset_names(settings.assets), listed_days(settings)
    output.begin(
        assets=names,
        **market.parameters(),
        days_before_listing={name: int(day) for name, day in zip(names, first, strict=True) if day},
        days_before_delisting={name: int(day) for name, day in zip(names, stop, strict=True) if day != NEVER},
    )
    rows = (f"{name},{sector}\n" for name, sector in zip(names, market.sectors, strict=True))
    (output.manifest.parent / "sectors.csv").write_bytes("".join(["asset,sector\n", *rows]).encode())


def _missing_days(prices: Location, days: Sequence[TradingDay]) -> list[int]:
    present = {name for name in prices.list() if name.endswith(".parquet")}
    if extra := present - {day.file_name for day in days}:
        raise StoreError(
            f"{prices} holds {max(extra)}, which is not among the {len(days)} days asked for. "
            "Ask for more --days, choose another --out, or replace it with --overwrite."
        )
    return [index for index, day in enumerate(days) if day.file_name not in present]


def _jobs(
    prices: Location, settings: SimulateSettings, days: Sequence[TradingDay], missing: Sequence[int], slots: int
) -> list[Job]:
    """Runs of days, since a task first replays the volatilities and closing prices of the days before its own."""
    length = -(-len(missing) // (_TASKS_A_SLOT * slots))
    runs = [missing[start : start + length] for start in range(0, len(missing), length)]
    return [Job((prices, settings, {index: days[index] for index in run}), len(run)) for run in runs]


def _write_days(prices: Location, settings: SimulateSettings, days: dict[int, TradingDay]) -> None:
    names, start = asset_names(settings.assets), min(days)
    for index, log_prices in zip(range(start, max(days) + 1), observed_log_prices(settings, start), strict=False):
        if day := days.get(index):
            content = parquet_bytes(price_table(log_prices, names, day))
            raise_if_cancelled()  # Ends the task if its run is over, before it can write into the next one.
            (prices / day.file_name).write_bytes(content)
            advance()
