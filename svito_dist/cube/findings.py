"""What the review of a cube's days found, as warnings: each kind once, with its worst assets."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.storage.layout import Layout

_NAMED = 5
_LONGEST_NAME = 40

_MOVES = {
    "suspected_split": (
        "Overnight moves flagged as likely unadjusted splits: {}. They count as no move, which is a guess. "
        "Give --actions to settle them."
    ),
    "unit_change": "Jumps within a day taken for a change of units, and left out of the returns: {}.",
    "jump": "Jumps of several times the price, or like a split, that were kept as real returns: {}. Check them.",
    "unseen_action": (
        "Splits or dividends of --actions that the prices do not show, and that were not applied: {}. The prices may "
        "be adjusted already, or the date or the ratio may be wrong: a split is new shares for one old."
    ),
}


class Findings:
    def __init__(self, layout: Layout, unknown_names: Sequence[str]) -> None:
        self._layout, self._unknown_names = layout, unknown_names
        self._moves: dict[str, list[tuple[float, int, int]]] = defaultdict(list)
        self._partial_count, self._latest_partial = np.zeros((2, len(layout.assets)), np.int64)
        self._short_days: list[int] = []

    def add(self, day: int, kind: str, found: Bools, moves: Floats) -> None:
        self._moves[kind] += [(float(moves[asset]), day, asset) for asset in np.flatnonzero(found).tolist()]

    def add_partial(self, day: int, partial: Bools, traded: Bools) -> None:
        if mostly_partial(partial, traded):
            self._short_days.append(day)
        else:
            self._partial_count[: len(partial)] += partial
            self._latest_partial[: len(partial)][partial] = day

    def count(self, kind: str) -> int:
        return len(self._moves[kind])

    def warnings(self) -> list[str]:
        lines = [text.format(self._largest(self._moves[kind])) for kind, text in _MOVES.items() if self._moves[kind]]
        if self._short_days:
            days = [self._layout.days[day] for day in reversed(self._short_days)]
            last = " The last day is one of them." * (days[0] == self._layout.days[-1])
            lines.append(
                f"Days that were only partly seen for most assets: {_counted(len(days), days)}.{last} Models leave "
                "them out. If they are half days, give --calendar."
            )
        if total := int(self._partial_count.sum()):
            worst = np.lexsort((-self._latest_partial, -self._partial_count))[: np.count_nonzero(self._partial_count)]
            lines.append(
                "Days on which an asset was only partly seen, as when its feed stops, it is halted or locked, or it "
                f"keeps other hours: {_counted(total, [self._partly_seen(asset) for asset in worst])}. Models take "
                "them as days on which it did not trade."
            )
        if names := [_short(name) for name in self._unknown_names]:
            lines.append(f"Names in --actions that match no asset of the cube: {_counted(len(names), names)}.")
        return lines

    def _largest(self, moves: Sequence[tuple[float, int, int]]) -> str:
        by_asset: dict[int, tuple[float, int]] = {}
        for move, day, asset in sorted(moves, key=lambda found: -abs(found[0])):
            by_asset.setdefault(asset, (move, day))
        cases = [
            f"{_short(self._layout.assets[asset])} {_ratio(move)}on {self._layout.days[day]}"
            for asset, (move, day) in by_asset.items()
        ]
        return _counted(len(moves), cases)

    def _partly_seen(self, asset: int) -> str:
        count, latest = self._partial_count[asset], self._layout.days[self._latest_partial[asset]]
        return f"{_short(self._layout.assets[asset])} on {f'{count:,} days up to ' * int(count > 1)}{latest}"


def mostly_partial(partial: Bools, traded: Bools) -> bool:
    """Whether a day was only partly seen for over half of the assets that traded."""
    return bool(2 * partial.sum() > traded.sum())


def _counted(total: int, cases: Sequence[str]) -> str:
    more = f", and {len(cases) - _NAMED:,} more" if len(cases) > _NAMED else ""
    return f"{total:,} ({', '.join(cases[:_NAMED])}{more})"


def _ratio(move: float) -> str:
    factor = np.exp(abs(move))
    return "" if factor < 1.1 else f"{'x' if move > 0 else '/'}{factor:,.{int(factor < 9.95)}f} "


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."
