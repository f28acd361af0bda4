"""The hours that the data covers, for when neither a calendar nor hours are given."""

import math

import numpy as np

from svito_dist.arrays import Bools
from svito_dist.prices.clocks import MINUTE
from svito_dist.prices.hours import Market, Session
from svito_dist.prices.intervals import Spacing
from svito_dist.prices.rows import Style

_RECENT_DAYS = 20
_BREAK_MINUTES = (30, 240)
_SHORTEST_PART_MINUTES = 60


def covered_sessions(records: np.ndarray, market: Market, spacing: Spacing, interval: int) -> list[Session]:
    """Each day runs from its first stamp to its last, less a lunch break that most recent days have too.

    Only the day and the days before it count, so later data never changes a session.
    """
    step = spacing.step or 0
    before = step if spacing.style == Style.END_BAR else 0
    after = step if spacing.style == Style.START_BAR else 0
    unit = math.gcd(interval, 5 * MINUTE)
    schedule = market.schedule(records["day"][0], records["day"][-1])
    sessions = []
    for index, record in enumerate(records):
        edges = [int(record["earliest"]), int(record["latest"])]
        recent = np.unpackbits(records["minutes"][max(0, index - _RECENT_DAYS) : index + 1], axis=1)
        usual = recent[-1].view(bool) | (2 * recent.sum(axis=0) >= len(recent))
        if gap := _lunch_break(usual, max(1, step // MINUTE)):
            midnight = int(schedule.bounds[record["day"] - schedule.first])
            # A stamp may lie anywhere in its minute, unless bars are whole minutes long.
            pause = midnight + gap[0] * MINUTE + (0 if step >= MINUTE else MINUTE - after)
            resume = midnight + gap[1] * MINUTE
            if edges[0] < pause and resume < edges[1]:
                edges[1:1] = [pause, resume]
        parts = zip(edges[::2], edges[1::2], strict=True)
        sessions.append(
            tuple(((start - before) // unit * unit, -((-stop - after) // unit) * unit) for start, stop in parts)
        )
    return sessions


def holds_two_sessions(record: np.void) -> bool:
    """Whether a day has stamps in its first and last hour, and between them a gap too long for a lunch break."""
    seen = np.flatnonzero(np.unpackbits(record["minutes"]))
    return bool(seen[0] < 60 and seen[-1] >= 23 * 60 and np.diff(seen).max() > _BREAK_MINUTES[1])


def _lunch_break(minutes: Bools, step: int) -> tuple[int, int] | None:
    """The last minute before and the first after the longest gap, if trading is long and steady on both sides."""
    seen = np.flatnonzero(minutes)
    if len(seen) < 4:
        return None
    longest = int(np.diff(seen).argmax())
    morning, afternoon = seen[: longest + 1], seen[longest + 1 :]
    if not max(_BREAK_MINUTES[0], step) <= afternoon[0] - morning[-1] - step <= _BREAK_MINUTES[1]:
        return None
    for part in (morning, afternoon):
        length = part[-1] - part[0] + step
        if len(part) < 2 or length < _SHORTEST_PART_MINUTES or len(part) * step < 0.8 * length:
            return None
    return int(morning[-1]), int(afternoon[0])
