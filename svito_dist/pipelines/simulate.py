"""Write a simulated market to a folder, day by day, on the cluster."""

import logging
from collections.abc import Sequence

from svito_dist.config.compute import Compute
from svito_dist.config.simulation import SimulateSettings
from svito_dist.engine.executor import open_executor
from svito_dist.engine.progress import advance, raise_if_cancelled
from svito_dist.errors import StoreError
from svito_dist.pipelines.output import Output
from svito_dist.pipelines.resume import find_due, run_in_blocks
from svito_dist.simulation.observed import NEVER, Market, asset_names, listed_days, make_market, observed_log_prices
from svito_dist.simulation.price_files import TradingDay, parquet_bytes, price_table, trading_days
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

log = logging.getLogger(__name__)

_MEMORY_A_PRICE = 96
_DISK_A_PRICE = 10


def simulate(folder: Location, settings: SimulateSettings, compute: Compute, *, overwrite: bool) -> None:
    """Write prices/DATE.parquet for the days that `folder` lacks, sectors.csv and parameters.json."""
    prices, days = folder / "prices", trading_days(settings.days)
    market = make_market(settings)
    identity = settings.model_dump(exclude={"days"}) | {
        "noise": market.typical_noise if settings.noise is None else settings.noise,
        "churn_days": settings.churn_horizon,
    }
    with locked(folder):
        contents = [prices, folder / "sectors.csv"]
        output = Output.claim(folder / "parameters.json", contents, identity, settings.defaults(), overwrite=overwrite)
        wanted = dict.fromkeys(range(len(days)))
        due = find_due(wanted, {} if overwrite else dict.fromkeys(_stored_days(prices, days)))
        size = settings.assets * (settings.bars + 1)
        with open_executor(compute if due else Compute(workers=0), seconds=len(due) * (0.01 + 1e-6 * size)) as executor:
            disk = _DISK_A_PRICE * size * len(due)
            executor.check(locations=[folder], memory=_MEMORY_A_PRICE * size, disk=disk, output=folder)
            _describe_market(output, market, settings)
            run_in_blocks(
                executor, "simulate", _write_days, due, lambda block: (prices, settings, {i: days[i] for i in block})
            )
    log.info(
        "Simulated the %s market in %s: %d assets, %d bars, %d days from %s to %s.",
        *(settings.market, prices, settings.assets, settings.bars, len(days), days[0].day, days[-1].day),
    )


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


def _stored_days(prices: Location, days: Sequence[TradingDay]) -> list[int]:
    present = {name for name in prices.list() if name.endswith(".parquet")}
    if extra := present - {day.file_name for day in days}:
        raise StoreError(
            f"{prices} holds {max(extra)}, which is not among the {len(days)} days asked for. "
            "Ask for more --days, choose another --out, or replace it with --overwrite."
        )
    return [index for index, day in enumerate(days) if day.file_name in present]


def _write_days(prices: Location, settings: SimulateSettings, days: dict[int, TradingDay]) -> None:
    """First replays the volatilities and closing prices of the days before its own."""
    names, start = asset_names(settings.assets), min(days)
    for index, log_prices in zip(range(start, max(days) + 1), observed_log_prices(settings, start), strict=False):
        if day := days.get(index):
            content = parquet_bytes(price_table(log_prices, names, day))
            raise_if_cancelled()  # Ends the task if its run is over, before it can write into the next one.
            (prices / day.file_name).write_bytes(content)
            advance()
