"""Write a simulated market to a folder, day by day, on the cluster."""

import logging
from collections.abc import Sequence
from os import PathLike
from typing import Any

from svito_dist.engine.cluster.connect import connect
from svito_dist.engine.cluster.preflight import check_cluster, worker_slots
from svito_dist.engine.cluster.settings import Compute
from svito_dist.engine.progress import advance
from svito_dist.engine.tasks import Job, run_tasks
from svito_dist.errors import StoreError
from svito_dist.settings import fingerprint
from svito_dist.simulation.observed import NEVER, asset_names, listed_days, make_market, observed_log_prices
from svito_dist.simulation.output import claim_output
from svito_dist.simulation.price_files import TradingDay, parquet_bytes, price_table, trading_days
from svito_dist.simulation.settings import SimulateSettings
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
    with locked(folder):
        _describe_market(folder, settings, overwrite)
        missing = _missing_days(folder / "prices", days)
        if missing:
            _write_on_cluster(folder, settings, days, missing, compute)
    log.info(
        "Simulated the %s market in %s: %d assets, %d bars, %d days from %s to %s (%d were there already).",
        *(settings.market, folder / "prices", settings.assets, settings.bars, len(days)),
        *(days[0].day, days[-1].day, len(days) - len(missing)),
    )
    return folder


def _describe_market(folder: Location, settings: SimulateSettings, overwrite: bool) -> None:
    market, names = make_market(settings), asset_names(settings.assets)
    identity = settings.model_dump(exclude={"days"}) | {
        "noise": market.typical_noise if settings.noise is None else settings.noise,
        "churn_days": settings.churn_horizon,
    }
    first, stop = listed_days(settings)
    details = {
        "assets": names,
        **market.parameters(),
        "days_before_listing": {name: int(day) for name, day in zip(names, first, strict=True) if day},
        "days_before_delisting": {name: int(day) for name, day in zip(names, stop, strict=True) if day != NEVER},
    }
    contents = [folder / "prices", folder / "sectors.csv"]
    claim_output(folder / "parameters.json", identity, contents, overwrite=overwrite, details=details)
    rows = (f"{name},{sector}\n" for name, sector in zip(names, market.sectors, strict=True))
    (folder / "sectors.csv").write_bytes("".join(["asset,sector\n", *rows]).encode())


def _missing_days(prices: Location, days: Sequence[TradingDay]) -> list[int]:
    prices.sweep()
    present = {name for name in prices.list() if name.endswith(".parquet")}
    if extra := present - {day.file_name for day in days}:
        raise StoreError(
            f"{prices} holds {max(extra)}, which is not among the {len(days)} days asked for. "
            "Ask for more --days, choose another --out, or replace it with --overwrite."
        )
    return [index for index, day in enumerate(days) if day.file_name not in present]


def _write_on_cluster(
    folder: Location, settings: SimulateSettings, days: Sequence[TradingDay], missing: Sequence[int], compute: Compute
) -> None:
    prices_a_day = settings.assets * (settings.bars + 1)
    with connect(compute) as client:
        disk = _DISK_A_PRICE * prices_a_day * len(missing)
        check_cluster(client, locations=[folder], memory=_MEMORY_A_PRICE * prices_a_day, disk=disk, output=folder)
        length = -(-len(missing) // (_TASKS_A_SLOT * worker_slots(client)))
        runs = [missing[start : start + length] for start in range(0, len(missing), length)]
        jobs = [Job((folder / "prices", settings, {index: days[index] for index in run}), len(run)) for run in runs]
        token = fingerprint(str(folder), settings.model_dump())
        for _ in run_tasks(client, "simulate", _write_days, jobs, token=token):
            pass


def _write_days(prices: Location, settings: SimulateSettings, days: dict[int, TradingDay]) -> None:
    names, start = asset_names(settings.assets), min(days)
    for index, log_prices in zip(range(start, max(days) + 1), observed_log_prices(settings, start), strict=False):
        if day := days.get(index):
            (prices / day.file_name).write_bytes(parquet_bytes(price_table(log_prices, names, day)))
            advance()
