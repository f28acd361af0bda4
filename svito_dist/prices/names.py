"""Assets' names as users give them: lists of them, and those that match no asset."""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.vocabulary import could_be_ticker, read_table, role_of
from svito_dist.tables.cells import tidy
from svito_dist.tables.small import TextTable
from svito_dist.tables.typed import is_frame

_FILE = re.compile(r"^s3://|\.(csv|tsv|txt|parquet|gz|zip)$")
_SHOWN = 6


def read_names(source: Any, known: Collection[str] = (), options: TextOptions | None = None) -> tuple[str, ...]:
    """Names once each, in the order given: from 'A,B', a file, a frame, or a collection of names and files.

    A text that is among the `known` names is that name, even if it holds a comma or a file is called so. A dict or
    Series of booleans gives the names that are true.
    """
    if is_frame(source) and not isinstance(source, pd.Series):
        return names_in(read_table(source, options, what="table of names"), known)
    if isinstance(source, Mapping | pd.Series) and pd.api.types.infer_dtype([*dict(source).values()]) == "boolean":
        source = [name for name, chosen in source.items() if chosen]
    names: list[str] = []
    known = set(known)
    for entry in source if isinstance(source, Iterable) and not isinstance(source, str) else [source]:
        text = str(entry.item() if hasattr(entry, "item") else entry)
        if isinstance(entry, os.PathLike) or (text not in known and _is_file(text)):
            names += names_in(read_table(text, options, worded=True), known)
        else:
            names += [text] if text in known else map(tidy, text.split(","))
    return tuple(name for name in dict.fromkeys(names) if name)


def framed(source: Any) -> Any:
    """A dict of columns, such as {"asset": [...], "sector": [...]}, as a frame. Anything else stays as it is."""
    if isinstance(source, Mapping) and all(map(pd.api.types.is_list_like, source.values())):
        roles = {role_of(str(key)) for key in source}
        if "asset" in roles and roles & {"sector", "from", "to", "start", "end"}:
            columns = {key: list(values) for key, values in source.items()}
            if len({*map(len, columns.values())}) > 1:
                raise DataError(f"The columns {quoted(list(columns))} differ in length.")
            return pd.DataFrame(columns)
    return source


def names_in(table: TextTable, known: Collection[str] = ()) -> tuple[str, ...]:
    """The column of assets, or else every cell."""
    if table.header and (columns := asset_columns(table)):
        names = table.column(columns[0])
    elif table.header and table.width > 1:
        raise DataError(f"{table.path}: no column is known to name the assets. Call it 'asset'.")
    else:
        names = []
        for row in zip(*map(table.column, range(table.width)), strict=True):
            whole = " ".join(row).strip()  # such as AAPL US Equity
            names += [whole] if whole in known else row[:1] if row[0] in known and row[-1] not in known else row
        # A list's header may stand under a title.
        for index, name in enumerate([] if table.header else names[:30]):
            if name not in known and role_of(name) in ("asset", "label") and (index == 0 or not could_be_ticker(name)):
                del names[: index + 1]
                break
    return tuple(name for name in dict.fromkeys(names) if name)


def asset_columns(table: TextTable) -> list[int]:
    """The columns that may name assets, the likeliest first. Pandas leaves an index of tickers without a name."""
    is_index = table.header is not None and not table.names[0] and not table.holds_numbers(0)
    return table.named("asset") or ([0] if is_index and not table.holds_dates(0) else table.named("label"))


def near_matches(names: Iterable[str], assets: Iterable[str]) -> dict[str, str | None]:
    """Each of `names` that is no asset, with an asset that differs only in case, marks, zeros or an exchange's code."""
    known = dict.fromkeys(assets)
    missing = [name for name in dict.fromkeys(names) if name not in known]
    if not missing:
        return {}
    by_key = {key: asset for spell in (_root, plain_name) for asset in reversed(known) if (key := spell(asset))}
    return {name: by_key.get(plain_name(name)) or by_key.get(_root(name)) for name in missing}


def unmatched_message(names: Iterable[str], assets: Iterable[str], where: str) -> str | None:
    """One sentence on the `names` that are no asset, with what may have been meant. None if all match.

    `where` is what holds the names, such as "the membership" or a file's path.
    """
    names, assets = list(dict.fromkeys(names)), list(assets)
    missing = near_matches(names, assets)
    if not missing:
        return None
    shown = []
    for name in sorted(missing, key=lambda name: missing[name] is None)[:_SHOWN]:
        near = missing[name] or next(iter(difflib.get_close_matches(name[:80].upper(), assets, 1, 0.75)), None)
        shown.append(quoted(str(name)) + (f" (did you mean {quoted(str(near))}?)" if near else ""))
    more = f" and {len(missing) - _SHOWN:,} more" if len(missing) > _SHOWN else ""
    verb = "matches" if len(missing) == 1 else "match"
    return f"Of the names in {where}, {len(missing):,} of {len(names):,} {verb} no asset: {', '.join(shown)}{more}."


def lookalikes(rows: Mapping[str, int]) -> list[tuple[str, str]]:
    """Each name that may be a misspelling of another with more `rows`, and that other; those with the fewest first.

    They are not merged: some vendors write a preferred share as BCpC, beside the company BCPC.
    """
    usual: dict[str, str] = {}
    pairs = []
    for name in sorted(rows, key=lambda name: (-rows[name], name)):
        other = usual.setdefault(plain_name(name) or name, name)
        # Marks in other places, as in AB-C beside ABC, make another ticker, unless it has next to no rows.
        parts = [re.findall(r"[^\W_]+", text.casefold().lstrip("0")) for text in (name, other)]
        if other != name and (parts[0] == parts[1] or 100 * rows[name] < rows[other]):
            pairs.append((name, other))
    return pairs[::-1]


def plain_name(name: str) -> str:
    """What is left of a name without case, marks and leading zeros: BRK.B, brk-b and 'BRK B' are one."""
    return re.sub(r"[\W_]+", "", name).casefold().lstrip("0")


def _root(name: str) -> str:
    """Without an exchange's code, as in NASDAQ:AAPL, AAPL.US, AAPL US Equity and sh600000."""
    return plain_name(re.sub(r"(?i)^\w+:|^(sh|sz|bj)\.?(?=\d)|(\.[a-z]{1,4}| [a-z]{2}( equity)?|-eq)$", "", name))


def _is_file(text: str) -> bool:
    try:
        return _FILE.search(text) is not None or Path(text).expanduser().is_file()
    except (OSError, RuntimeError):  # too long for a path, or no such home
        return False
