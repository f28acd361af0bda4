"""A user's own portfolio, matched to a cube's assets and followed from day to day."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from svito_dist.arrays import Dates, Floats, Ints
from svito_dist.errors import DataError, quoted
from svito_dist.portfolio.trading import drift
from svito_dist.prices.names import near_matches
from svito_dist.prices.weights import Weights

log = logging.getLogger(__name__)

ANY = "*"
"""In a table of proxies, every holding that cannot be forecast."""
_SHOWN = 10


@dataclass(frozen=True, eq=False)
class Holdings:
    """`weights` (days, names) are held during each day, of which the last is the one forecast; NaN before the first.

    `columns` are the cube's assets that bear each name's risk: its own, a proxy, or -1 for none.
    """

    names: tuple[str, ...]
    columns: Ints
    weights: Floats
    as_held: bool
    proxies: dict[str, str]
    #: For each name that counts as cash: its `weight`, and the `reason`.
    left_out: dict[str, dict[str, float | str]]

    @classmethod
    def of(
        cls,
        table: Weights,
        assets: Sequence[str],
        dates: Dates,
        returns: Floats,
        unforecast: Mapping[str, str],
        *,
        proxy: Mapping[str, str],
        leave_out: bool,
    ) -> Self:
        """`returns` (days, assets) are those of all `dates` but the last. `unforecast` says why each asset that has no
        forecast for the last date has none. Refuses a holding without a forecast, unless it is proxied or left out.
        """
        if len(table.dates) > 1 and table.dates[0] > dates[-1]:
            raise DataError(f"{table.source} starts on {table.dates[0]}, after {dates[-1]}, the day that is forecast.")
        places = {asset: column for column, asset in enumerate(assets)}
        proxies = {name: proxy[name] for name in table.assets if name in proxy}
        proxies |= {name: proxy[ANY] for name in table.assets if ANY in proxy and name not in {*places, *proxies}}
        for stand_in in set(proxy.values()):
            if why := unforecast.get(stand_in, "" if stand_in in places else "not in the cube"):
                raise DataError(f"The proxy {quoted(stand_in)} has no forecast for {dates[-1]}: {why}. Choose another.")
        columns = np.array([places.get(proxies.get(name, name), -1) for name in table.assets])
        weights = _follow(table, dates, np.where(columns >= 0, returns[:, columns], 0.0))
        if np.isnan(weights[-1]).any():
            raise DataError(f"{table.source}: held as given, the book has lost its whole value by {dates[-1]}.")

        missing: dict[str, dict[str, float | str]] = {}
        for place, name in enumerate(table.assets):
            held = np.nan_to_num(weights[:, place])
            if columns[place] < 0 and held.any():
                reason = unforecast.get(name, "not in the cube") + ("" if held[-1] else "; held earlier")
                missing[name] = {"weight": float(held[-1] or held[np.abs(held).argmax()]), "reason": reason}
            elif held[-1] and name in unforecast and name not in proxies:
                if ANY in proxy:
                    proxies[name], columns[place] = proxy[ANY], places[proxy[ANY]]
                else:
                    missing[name] = {"weight": float(held[-1]), "reason": unforecast[name]}
                    columns[place] = columns[place] if len(table.dates) > 1 else -1
        if missing:
            message = f"{table.source}: {_missing_message(missing, assets, dates[-1])}"
            if not np.delete(weights[-1], [table.assets.index(name) for name in missing]).any() and weights[-1].any():
                raise DataError(f"{message} That is all of it. Check that the names are written as in the cube.")
            if not leave_out:
                raise DataError(
                    f"{message} Correct the names, give stand-ins with --proxy HOLDING=ASSET, or pass "
                    "--leave-out-missing to count them as cash."
                )
            log.warning("%s They count as cash.", message)
        proxies = {
            name: asset for name, asset in proxies.items() if np.nansum(np.abs(weights[:, table.assets.index(name)]))
        }
        return cls(table.assets, columns, weights, len(table.dates) > 1, proxies, missing)

    def on(self, columns: Ints) -> Floats:
        """(days, columns): the weights in these ascending assets of the cube, which include all that are held."""
        result, mapped = np.zeros((len(self.weights), len(columns))), self.columns >= 0
        np.add.at(result.T, np.searchsorted(columns, self.columns[mapped]), self.weights[:, mapped].T)
        return result


def _follow(table: Weights, dates: Dates, returns: Floats) -> Floats:
    """A single row is held throughout. Of several, each is bought on its date and drifts until the next."""
    if len(table.dates) == 1:
        return np.tile(table.values, (len(dates), 1))
    weights = np.full((len(dates), len(table.assets)), np.nan)
    rows = np.searchsorted(table.dates, dates, side="right") - 1
    for day, row in enumerate(rows):
        if row >= 0:
            is_new = day == 0 or row != rows[day - 1]
            weights[day] = table.values[row] if is_new else drift(weights[day - 1], returns[day - 1])
    return weights


def _missing_message(missing: Mapping[str, Mapping[str, float | str]], assets: Sequence[str], date: object) -> str:
    sizes = {name: abs(float(entry["weight"])) for name, entry in missing.items()}
    largest = sorted(sizes, key=lambda name: -sizes[name])[:_SHOWN]
    near = near_matches(largest, assets)
    shown = [
        f"{quoted(name)} ({missing[name]['weight']:.2%}, {missing[name]['reason']}"
        + (f"; did you mean {quoted(str(near[name]))}?)" if near.get(name) else ")")
        for name in largest
    ]
    more = f" and {len(missing) - _SHOWN:,} more" if len(missing) > _SHOWN else ""
    count = "1 holding" if len(missing) == 1 else f"{len(missing):,} holdings"
    return f"{count}, {sum(sizes.values()):.2%} of the value, cannot be forecast for {date}: {', '.join(shown)}{more}."
