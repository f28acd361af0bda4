"""Who may be held on each day, from a file of spells: asset, from, to."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from svito_dist.arrays import Bools, Dates
from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError
from svito_dist.tables.files import PathLike
from svito_dist.tables.small import TextTable, read_table

log = logging.getLogger(__name__)

# Databases mark a spell that has not ended with a day far in the future.
_OPEN = re.compile(r"present|current|now|today|open|ongoing|active|(.*\D)?(2[2-9]99|9999)(\D.*|1231)?", re.IGNORECASE)


@dataclass(frozen=True)
class Membership:
    """One entry a spell; an asset may have several. Both ends count, and NaT leaves an end open."""

    assets: tuple[str, ...]
    first: Dates
    last: Dates

    def mask(self, days: Dates, assets: Sequence[str]) -> Bools:
        """(day, asset): whether the asset is a member. One that the file does not list never is."""
        days = np.asarray(days).astype("M8[D]")
        columns = {asset: column for column, asset in enumerate(assets)}
        mask = np.zeros((len(days), len(assets)), dtype=bool)
        for asset, first, last in zip(self.assets, self.first, self.last, strict=True):
            if asset in columns:
                mask[:, columns[asset]] |= ~(days < first) & ~(days > last)  # a comparison with NaT is False
        return mask


def read_membership(path: PathLike, options: TextOptions | None = None) -> Membership:
    table = read_table(path, (options or TextOptions()).model_copy(update={"header_line": None}), worded=True)
    asset, start, end = _columns(table)
    cells = [row[column] if column is not None else "" for row in table.rows for column in (start, end)]
    first, last = table.read_dates(["" if _OPEN.fullmatch(cell) else cell for cell in cells], 2).reshape(-1, 2).T
    assets = table.column(asset)
    for row, line in enumerate(table.lines):
        if not assets[row]:
            raise DataError(f"{table.path}, line {line}: a spell names no asset. Fill it in, or remove the line.")
        if first[row] > last[row]:
            raise DataError(
                f"{table.path}, line {line}: the spell of '{assets[row]}' ends on {last[row]}, before it starts on "
                f"{first[row]}. Correct it, or pass --date-order."
            )
    log.info("Membership: %s; %d spells of %d assets.", table.layout, len(assets), len(set(assets)))
    return Membership(tuple(assets), first, last)


def _columns(table: TextTable) -> tuple[int, int, int | None]:
    assets = table.named("asset") or table.named("label")
    starts, ends = table.named("from") or table.named("start"), table.named("to") or table.named("end")
    if assets and starts and (ends or table.width == 2):
        return assets[0], starts[0], ends[0] if ends else None
    in_order = assets in ([], [0]) and starts in ([], [1]) and ends in ([], [2]) and not table.holds_dates(0)
    # Under an unknown name, a lone date may as well be a day of leaving or of a snapshot.
    complete = table.width == 3 or (table.width == 2 and table.header is None)
    if in_order and complete and (table.holds_dates(1) or not any(row[1] for row in table.rows)):
        return 0, 1, 2 if table.width == 3 else None
    raise DataError(
        f"{table.path}: cannot tell the asset and the first and last day in {table.header or table.rows[0]}. "
        "Name the columns 'asset', 'from' and 'to'."
    )
