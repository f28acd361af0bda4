"""Which assets were only partly seen on a day, so that its variance would pass for low risk.

An asset is judged against its own last whole days, so a stock that trades a few times a day is not marked for that.
"""

from collections import deque

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.prices.activity import MOST_SLOTS, Activity

_ACTIVE, _MOVES, _VARIANCE = range(3)
# A mark takes a fall to this share of the usual, by each measure, and to well below the asset's own spread of days.
_LEAST_FALL = np.log([0.8, 1 / 3, 1 / 25]).astype(np.float32)
_LEAST_FALL_OF_FEW = np.log(1 / 400)  # the variance of a few moves is often tiny by chance
_QUARTILE_RANGES = 3.0
_FEWEST_LOST_SLOTS = 3
_THIN_MOVES = 8  # with fewer a day, long silences are nothing odd
_STEADY = 0.9  # a price that moves in this share of the slots has no silences of its own
# A short day passes for a calm one only below this multiple of its expected variance. Weaker signs need a lower one.
_CALM_IF_CUT, _CALM_IF_PAUSED, _CALM_IF_SPARSE = np.log([2.0, 0.6, 0.25])
_FEWEST_PEERS = 3
_LOG_CHANCE = np.log([5e-5, 1e-3])  # the second is of an upper bound

_USUAL_DAYS = 20
_FEWEST_DAYS = 3
# After so many marked days in a row, that is how the asset, or the whole market, trades now.
_ASSET_PATIENCE = 40
_MARKET_PATIENCE = 10

_NEARLY_WHOLE = 0.95
_SHORT_SPAN = 0.8
# Evidence of other hours is a running sum of -log p less a toll, with p the chance of so short a span by accident.
_TOLL, _MOST_A_DAY, _ENOUGH_EVIDENCE = 2.0, 6.0, 10.0
_PLAIN_AT_ONCE = 20.0  # one such day is enough for an asset that has no others to go by
_LOG_FACTORIALS = np.log(np.arange(MOST_SLOTS + 1).clip(1)).cumsum()


class PartialDays:
    """Takes the days in order, so that none can use a later one.

    Unless the hours are known to be `regular`, a few assets may trade long after the rest, and set no standard.
    """

    def __init__(self, n_assets: int, regular: bool) -> None:
        self._standard = 0.9 if regular else 0.5
        # Row 0 is the market as a whole, which shows a short day even if every asset is thin.
        self._recent = np.full((n_assets + 1, 3, _USUAL_DAYS), np.nan, np.float32)
        self._whole_days, self._marked_days = np.zeros((2, n_assets + 1), np.int64)
        self._evidence = np.zeros(n_assets)
        self._market_days = 0
        self._coverages: deque[float] = deque(maxlen=_USUAL_DAYS)

    def advance(self, activity: Activity, variance: Floats, length: float = 1.0) -> Bools:
        """The next day's marks for the leading assets. `length` is the session's, if only the data sets it."""
        slots, traded = int(activity.slots.max(initial=0)), activity.moves > 0
        if not slots:
            return traded
        moves, span, pause = (values.astype(np.float64) for values in activity[1:])
        usual_span = np.quantile(span[traded], self._standard, method="higher")
        elsewhere = self._in_other_hours(moves, span, int(usual_span))
        assets = np.c_[span - pause, moves, variance]
        market = [usual_span, min(moves.sum(), usual_span), np.nan]
        return self._judge(np.vstack([market, assets]), slots, length, elsewhere)

    def cuts_the_session(self, coverage: Floats) -> bool:
        """Whether no asset's prices span the next day's hours, in a market where some nearly always do."""
        today, recent = float(np.nan_to_num(coverage).max(initial=0)), sorted(self._coverages)
        self._coverages.append(today)
        return len(recent) >= _FEWEST_DAYS and recent[len(recent) // 10] == 1 and today < _NEARLY_WHOLE

    def advance_by_count(self, fresh: Floats, bars: int, length: float = 1.0) -> Bools:
        """As `advance`, for a day of which only each asset's number of bars with a price is known, 0 if not traded.

        Bars that are missing here and there do no harm, and cannot be told from a gap. So it takes a larger fall.
        """
        counts = np.r_[np.quantile(fresh[fresh > 0], self._standard, method="higher") if fresh.any() else 0, fresh]
        unknown = np.full(len(counts), np.nan)
        return self._judge(np.c_[np.sqrt(counts * bars), counts, unknown], bars, length, np.zeros(len(fresh), bool))

    def _judge(self, measures: Floats, slots: int, length: float, elsewhere: Bools) -> Bools:
        rows, slot = np.flatnonzero(measures[:, _MOVES] > 0), length / max(slots, 1)
        marks = np.r_[False, elsewhere]
        if not len(rows):
            return elsewhere
        today = np.log(measures[rows] * [slot, slot, 1.0])
        low, usual, high = self._quartiles(rows)
        falls = (today < usual + _LEAST_FALL) & (today < low - _QUARTILE_RANGES * (high - low))

        known = self._whole_days[rows] >= _FEWEST_DAYS
        liquid = known & (np.exp(usual[:, _MOVES]) >= min(_THIN_MOVES, slots / 2) * slot)
        lost = np.exp(usual[:, :_VARIANCE]) - np.exp(today[:, :_VARIANCE]) > (_FEWEST_LOST_SLOTS - 0.5) * slot
        unlikely = _beyond_chance(np.exp(usual[:, :_VARIANCE]) / slot, measures[rows, :_VARIANCE], slots)
        shorter, sparser = (liquid[:, None] & falls[:, :_VARIANCE] & lost & unlikely).T
        short, change = shorter | sparser, today - usual
        # On a wild day, the variance of an hour can be that of a usual day and still be the lowest of all.
        peers = change[known & ~short & np.isfinite(change[:, _VARIANCE]), _VARIANCE]
        excess = change[:, _VARIANCE] - (np.median(peers) if len(peers) >= _FEWEST_PEERS else 0.0)
        steady = usual[:, _MOVES] >= np.log(_STEADY) + usual[:, _ACTIVE]
        cut = shorter & (steady | (change[:, _ACTIVE] < np.log(0.5)))
        calm = np.select([cut, shorter], [_CALM_IF_CUT, _CALM_IF_PAUSED], _CALM_IF_SPARSE)
        few = np.exp(usual[:, _MOVES]) < _THIN_MOVES * slot
        still = known & falls[:, _VARIANCE] & ~(few & (change[:, _VARIANCE] > _LEAST_FALL_OF_FEW))
        marked = (short & ~(np.fmin(excess, change[:, _VARIANCE]) > calm)) | still

        if everyone := marked[0] or 2 * np.count_nonzero((marked & liquid)[1:]) > max(liquid[1:].sum(), 1):
            marked |= marked[0] | short | ~liquid
        marks[rows] |= marked
        self._learn(rows, today, marks[rows], bool(everyone))
        return marks[1:]

    def _quartiles(self, rows: np.ndarray) -> Floats:
        """(3, rows, measures), of the recent whole days."""
        ordered = np.sort(self._recent[rows], axis=2)  # NaN sorts last
        last = np.clip(self._whole_days[rows], 1, _USUAL_DAYS) - 1
        places = np.array([last // 4, (last + 1) // 2, last - last // 4])
        return ordered[np.arange(len(rows)), :, places]

    def _learn(self, rows: np.ndarray, today: Floats, marked: Bools, everyone: bool) -> None:
        whole = rows[~marked]
        self._recent[whole, :, self._whole_days[whole] % _USUAL_DAYS] = today[~marked]
        self._whole_days[whole] += 1
        self._marked_days[rows] = (self._marked_days[rows] + 1) * marked
        self._market_days = (self._market_days + 1) * everyone
        settled = self._marked_days >= (_MARKET_PATIENCE if self._market_days >= _MARKET_PATIENCE else _ASSET_PATIENCE)
        self._recent[settled], self._whole_days[settled], self._marked_days[settled] = np.nan, 0, 0

    def _in_other_hours(self, moves: Floats, span: Floats, widest: int) -> Bools:
        """Assets whose moves crowd into a part of the session day after day, and so have no whole day to go by."""
        evidence = self._evidence[: len(moves)]
        short = (moves > 0) & (span < _SHORT_SPAN * widest)
        evidence[(moves > 0) & ~short] = 0.0
        count, width = moves[short], span[short]
        # The ways to place the moves within that width, anywhere in the session, against all ways to place them.
        ways = _log_choose(width - 1, count - 1) + np.log(widest - width + width / count)
        surprise = _log_choose(widest, count) - ways
        gain = np.minimum(surprise - _TOLL, _MOST_A_DAY)
        # The trades of a thin asset come in bursts. An unbroken run tells a little even on a grid of hours.
        gain = np.where((2 * count > width) | (count > 2 * _THIN_MOVES), gain, -_TOLL)
        gain = np.where((count == width) & (count > 1), np.maximum(gain, 1.0), gain)
        new = self._whole_days[1 : len(moves) + 1][short] < _FEWEST_DAYS
        gain[new & (surprise > _PLAIN_AT_ONCE) & (count >= _STEADY * width)] = _ENOUGH_EVIDENCE
        evidence[short] = np.clip(evidence[short] + gain, 0, 2 * _ENOUGH_EVIDENCE)
        return short & (evidence >= _ENOUGH_EVIDENCE)


def _beyond_chance(usual: Floats, today: Floats, slots: int) -> Bools:
    """Whether the (assets, 2) active slots and moves are too few for a price that skips slots at random, as usual."""
    total = np.fmax(usual[:, _ACTIVE], slots)
    rate, share = (np.clip(counts[:, _MOVES] / total, 1e-3, 0.99) for counts in (usual, today))
    # The silent slots lie in three runs: at the start, at the end, and anywhere between.
    silent = total - today[:, _ACTIVE]
    of_runs = np.log(total * rate**2 * (silent + 1) * (silent + 2) / 2) + silent * np.log1p(-rate)
    of_count = total * (share * np.log(rate / share) + (1 - share) * np.log((1 - rate) / (1 - share)))  # Chernoff
    return np.asarray(np.c_[of_runs, of_count] < _LOG_CHANCE)


def _log_choose(total: Floats | int, chosen: Floats) -> Floats:
    whole, part, rest = (_LOG_FACTORIALS[np.asarray(count, int)] for count in (total, chosen, total - chosen))
    return np.asarray(whole - part - rest)
