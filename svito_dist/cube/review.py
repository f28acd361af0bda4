"""One pass over a cube's days in order, for the variables that depend on earlier days."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from svito_dist.arrays import Bools
from svito_dist.cube.entries import PRICES
from svito_dist.cube.findings import Findings
from svito_dist.cube.overnight import Overnights
from svito_dist.cube.partial import PartialDays
from svito_dist.prices.actions import Actions
from svito_dist.prices.activity import Activity
from svito_dist.prices.jumps import SEVERAL_TIMES, stands_alone
from svito_dist.storage.days import Record
from svito_dist.storage.layout import Layout


class Review:
    """`attrs` are the cube's. Each day's result rests on that day's record and on earlier ones alone."""

    def __init__(self, layout: Layout, attrs: Mapping[str, Any], actions: Actions = ()) -> None:
        self._dates = layout.dates
        self._columns = {asset: column for column, asset in enumerate(layout.assets)}
        self._actions = deque(sorted(action for action in actions if action.asset in self._columns))
        named = {action.asset for action in actions}
        self._overnights = Overnights(len(layout.assets), np.array([asset in named for asset in layout.assets]))
        settings = attrs.get("settings", {})
        self._partial = PartialDays(len(layout.assets), regular=bool(settings.get("calendar")))
        self._has_hours = bool(settings.get("calendar") or settings.get("hours"))
        # Without given hours, a day that ends early has a short session, which its prices then fill.
        self._bars_are_hours = not self._has_hours and settings.get("sampling") != "refresh-time"
        self.findings = Findings(layout, sorted(named - self._columns.keys()))

    def advance(self, record: Record) -> dict[str, NDArray[Any]]:
        """The next day's derived variables at its record's width: those that its record allows."""
        small, unknown = record.small, np.full(record.width, np.nan)
        traded, (opens, closes) = small["traded"], (small.get(name, unknown) for name in PRICES)
        while self._actions and self._actions[0].day <= self._dates[record.index]:
            action = self._actions.popleft()
            self._overnights.declare(self._columns[action.asset], action.split, action.dividend)
        night = self._overnights.advance(traded, opens, closes)
        arrays: dict[str, NDArray[Any]] = {"overnight": night.overnight, "suspected_split": night.suspected_split}
        if "close_to_close" in small:
            arrays["close_to_close"] = small["close_to_close"]
        if "stale_bars" in small:
            arrays["partial"] = self._partly_seen(record)

        unit_change = np.nan_to_num(small.get("unit_change", unknown))
        overnight, within = np.nan_to_num(night.overnight), np.where(traded, closes - opens - unit_change, 0.0)
        moves = np.nan_to_num([small.get("jump", unknown), within, overnight * ~night.suspected_split])
        jump = moves[np.abs(moves).argmax(axis=0), np.arange(record.width)]
        jump = np.where(np.abs(jump) >= SEVERAL_TIMES, jump, np.where(night.unexplained, overnight, 0.0))
        if "coverage" in small:
            arrays |= {
                "close": _price(closes),
                "traded_value": small["traded_value"],
                "coverage": np.nan_to_num(small["coverage"]),
                "stale": np.where(traded, small["stale_bars"] / max(record.facts["bars"], 1), closes * 0 + 1),
                "unit_change": unit_change,
                "jump": jump,
            }
        self.findings.add(record.index, "suspected_split", night.suspected_split, overnight)
        self.findings.add(record.index, "unit_change", np.isfinite(small.get("unit_change", unknown)), unit_change)
        self.findings.add(record.index, "jump", jump != 0, jump)
        self.findings.add(record.index, "unseen_action", night.unseen_action, overnight)
        self.findings.add_partial(record.index, arrays.get("partial", traded & False), traded)
        if "jump" in small:
            # It may be real, so the holder bears it. But one such matrix would own every model that is fitted to it.
            arrays["partial"] = arrays["partial"] | stands_alone(small["jump"], small["variance"], small["moves"])
        return arrays

    def _partly_seen(self, record: Record) -> Bools:
        small, bars = record.small, record.facts["bars"]
        length = bars if self._bars_are_hours else 1.0
        if "coverage" not in small:
            return self._partial.advance_by_count(small["traded"] * (bars - small["stale_bars"]), bars, length)
        marks = self._partial.advance(Activity(*(small[name] for name in Activity._fields)), small["variance"], length)
        return small["traded"] if self._has_hours and self._partial.cuts_the_session(small["coverage"]) else marks


def _price(log_price: NDArray[Any]) -> NDArray[Any]:
    """To 13 digits, which undoes the logarithm's rounding: a close of 5 must pass a screen at 5."""
    scale = 10.0 ** np.clip(12 - np.floor(log_price / np.log(10)), 0, 22)
    return np.asarray(np.round(np.exp(log_price) * scale) / scale)
