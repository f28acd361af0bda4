"""Which columns of a table of weights hold the dates, the assets and the amounts."""

import re

from svito_dist.errors import DataError, quoted
from svito_dist.prices.names import asset_columns
from svito_dist.prices.weight_dates import likeliest_date
from svito_dist.tables.small import TextTable

PERCENT = re.compile(r"[%％]|percent|pct|prozent", re.IGNORECASE)
WEIGHT = re.compile(r"weight|^wg?t?$|fraction|allocation|gewicht|anteil|poids|peso|вес|доля|权重", re.IGNORECASE)
MONEY = re.compile(r"value|^mv$|notional|exposure|amount|wert|стоимость|市值", re.IGNORECASE)
_SHARE = re.compile(
    r"([\W_]|of|the|net|nav|portfolio|assets|book|total|fund|aum|account|holdings?|position)*", re.IGNORECASE
)
"""What may stand beside the percent sign in the title of a weight, unlike in 'Change %'."""
_NO_AMOUNT = re.compile(
    r"shares|quantity|qty|units|lots|contracts|price|cost|change|return|gain|p[&n/]l|yield|stück|количество|数量",
    re.IGNORECASE,
)


def find_columns(table: TextTable, known: set[str], in_money: bool) -> tuple[int | None, int | None, list[int]]:
    """The column of dates, that of assets unless each has its own, and those of amounts."""
    everything, named = range(table.width), asset_columns(table)
    numeric = [column for column in everything if table.holds_numbers(column)]
    dates = [c for c in table.named("time") if table.names[c] not in known and table.holds_dates(c)] + [
        c
        for c in everything
        if table.holds_dates(c) and (c not in numeric or (c == 0 and table.width > 2 and not named))
    ]
    date = likeliest_date(table, dates)
    rest = [c for c in everything if c != date and (table.names[c] or not table.header or c not in numeric)]
    worded = [c for c in rest if c not in numeric and c not in dates and any(row[c] for row in table.rows)]
    titled_by_assets = 2 * sum(table.names[column] in known for column in rest) > len(rest)
    if table.header and (titled_by_assets or not (named or worded)) and (dates or len(table.rows) == 1):
        return date, None, rest
    candidates = [c for c in dict.fromkeys([*named, *worded]) if c != date] or rest[:1]
    asset = max(candidates, key=lambda column: sum(row[column] in known for row in table.rows), default=None)
    amounts = [c for c in rest if c != asset and not _NO_AMOUNT.search(table.names[c])]
    money, weight = ([c for c in amounts if title.search(table.names[c])] for title in (MONEY, WEIGHT))
    percent = [c for c in amounts if PERCENT.search(table.names[c])]
    share = [c for c in percent if _SHARE.fullmatch(PERCENT.sub("", table.names[c]))]
    money = [c for c in money if c not in percent] or money
    found = (money if in_money else []) or weight or share or money or [c for c in amounts if c in numeric]
    found = [c for c in found if table.names[c].casefold() == "weight"] or found
    if asset is None or len(found) != 1:
        raise DataError(
            f"{table.path}: cannot tell the asset and its weight in {quoted(table.header or table.rows[0])}. Call the "
            "columns 'asset' and 'weight', or 'value' for money. Multiply numbers of shares by their prices first."
        )
    return date, asset, found
