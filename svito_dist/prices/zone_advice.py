"""Which time zone would put stamps inside the trading hours."""

from dataclasses import replace

import numpy as np

from svito_dist.arrays import Ints
from svito_dist.prices.clocks import MINUTE, SECOND
from svito_dist.prices.hours import Market
from svito_dist.prices.scan import NO_OFFSET

# Where vendors and their servers keep their clocks. The first that fits wins.
_ZONES = (
    "UTC",
    "America/New_York",
    "America/Chicago",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "Europe/Moscow",
    "Asia/Kolkata",
    "Asia/Shanghai",
    "Asia/Tokyo",
    "Australia/Sydney",
    "America/Los_Angeles",
    "America/Denver",
    "America/Sao_Paulo",
    "Asia/Dubai",
    "Asia/Bangkok",
    "Africa/Johannesburg",
    "Pacific/Auckland",
)
_SLACK = 5 * MINUTE  # closing auctions print a little late


def better_zone(stamps: Ints, market: Market) -> str | None:
    """A sentence naming the option under which nearly all `stamps` (clock times, offsets) fall within the hours."""
    if market.zone is not None:
        choices = {f"--stamp-zone {zone}": replace(market, stamp_zone=zone) for zone in (market.zone, *_ZONES)}
    elif (stamps[1] != NO_OFFSET).all():
        choices = {f"--timezone {zone}": replace(market, zone=zone) for zone in _ZONES}
    else:
        return None
    now = _share_inside(stamps, market)
    shares = {option: _share_inside(stamps, choice) for option, choice in choices.items()}
    best = max(shares.values())
    if best < 0.75 or 1 - best > 0.5 * (1 - now) or best - now < 0.03:
        return None
    option = next(option for option, share in shares.items() if share >= best - 0.01)
    return f"With {option}, about {shares[option]:.0%} would fall inside."


def _share_inside(stamps: Ints, market: Market) -> float:
    clock, offsets = stamps
    times = market.times(clock, None)
    if market.zone is not None and market.stamp_zone is None:
        times = np.where(offsets == NO_OFFSET, times, clock - offsets * SECOND)
    schedule = market.schedule_around(int(times.min()), int(times.max()))
    parts = schedule.parts[np.searchsorted(schedule.bounds[1:], times, side="right")]
    return float(((times[:, None] >= parts[:, :, 0]) & (times[:, None] <= parts[:, :, 1] + _SLACK)).any(axis=1).mean())
