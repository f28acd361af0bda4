"""Splits and cash dividends, from tables in the shapes that vendors give."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from svito_dist.config.reading import TextOptions
from svito_dist.errors import DataError, quoted
from svito_dist.prices.names import asset_columns
from svito_dist.prices.vocabulary import read_table
from svito_dist.storage.location import Location
from svito_dist.tables.cells import cell_type
from svito_dist.tables.small import TextTable
from svito_dist.tables.typed import is_frame

log = logging.getLogger(__name__)

# Column names without case or marks, the likeliest first. The days of payment and of record are never the ex-date.
_COLUMNS = {
    "date": "exdate exdividenddate exdivdate exdt disexdt executiondate effectivedate splitdate date datetime "
    "timestamp day",
    "split": "split splits stocksplit stocksplits splitratio splitfactor splitcoefficient",
    "new": "splitto numerator newrate newshares tofactor",
    "old": "splitfrom denominator oldrate oldshares forfactor",
    "added": "facpr disfacpr",  # CRSP: the shares that one share gains
    "dividend": "dividend dividends cashdividend cashdividends cashamount dividendamount divcash divamt disdivamt "
    "exdividend div cash",
    "kind": "action actiontype corporateactiontype catype event eventtype type kind purpose subject",
    "value": "value amount rate",
    "ratio": "ratio",
}
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_RATIO = re.compile(rf"{_NUMBER}\s*(?::|/|-?\s*for\s*-?)\s*{_NUMBER}", re.IGNORECASE)
_FACE_VALUES = re.compile(rf"from\D*{_NUMBER}.*?to\D*{_NUMBER}", re.IGNORECASE)
_RUPEES = re.compile(r"\br[se]\.?\s*(\d+(?:\.\d+)?)", re.IGNORECASE)


class Action(NamedTuple):
    """From the open of `day`, one share is `split` shares, and each of those has been paid `dividend`."""

    day: np.datetime64
    asset: str
    split: float = 1.0
    dividend: float = 0.0


Actions = Sequence[Action]


def action_files(path: str) -> list[str]:
    """The file itself, or those in a folder."""
    folder = Location.of(path)
    names = [] if folder.is_file() else sorted(name for name in folder.list() if not name.startswith("."))
    return [str(folder / name) for name in names] or [path]


def read_actions(source: Any, options: TextOptions | None = None) -> list[Action]:
    """One action an asset and day, from a file, a folder of them or a frame.

    A row without a split or a dividend still says that the actions of its asset are known.
    """
    # The layout of the price files says nothing about this table.
    options = TextOptions(encoding=options.encoding, date_order=options.date_order) if options else None
    found: dict[tuple[np.datetime64, str], set[Action]] = defaultdict(set)  # overlapping downloads repeat rows
    for part in [source] if is_frame(source) else action_files(source):
        for action in _Table(read_table(part, options, what="table of actions")).actions():
            found[action.day, action.asset].add(action)
    actions = [
        Action(*key, math.prod(sorted({a.split for a in rows})), math.fsum({a.dividend for a in rows}))
        for key, rows in sorted(found.items())
    ]
    counts = sum(a.split != 1 for a in actions), sum(a.dividend > 0 for a in actions), len({a.asset for a in actions})
    log.info("Actions: %d splits and %d dividends of %d assets.", *counts)
    return actions


class _Table:
    def __init__(self, table: TextTable) -> None:
        self._table = table
        plain = [re.sub(r"\(.*\)|[\W_]+", "", name).casefold() for name in table.names]
        self._columns = {
            role: plain.index(found[0])
            for role, names in _COLUMNS.items()
            if (found := [name for name in names.split() if name in plain])
        }
        if "date" not in self._columns and table.header and not table.names[0] and table.holds_dates(0):
            self._columns["date"] = 0
        roles = self._columns.keys()
        if "ratio" in roles and not roles & {"split", "new"} and not {"kind", "value"} <= roles:
            self._columns["split"] = self._columns["ratio"]
        if "amount" in plain and "dividend" not in roles and ("kind" not in roles or roles & {"split", "new"}):
            self._columns["dividend"] = plain.index("amount")
        if "rate" in plain and "dividend" not in roles and "kind" not in roles and "exdate" in plain:
            self._columns["dividend"] = plain.index("rate")
        self._in_columns = bool(roles & {"split", "added", "dividend"}) or {"new", "old"} <= roles
        if "date" not in roles or not (self._in_columns or "kind" in roles):
            raise DataError(
                f"{table.path}: cannot tell the dates and actions in {quoted(table.header or table.rows[0])}. "
                "Name the columns asset, date, split (new shares for one old) and dividend (cash a share)."
            )

    def actions(self) -> Iterator[Action]:
        table, ignored = self._table, Counter[str]()
        for row, (day, asset) in enumerate(zip(table.dates(self._columns["date"]), self._assets(), strict=True)):
            found = self._from_columns(row) if self._in_columns else (1.0, 0.0)
            if found == (1.0, 0.0) and (kind := self._cell(row, "kind")):
                found = self._from_kind(row, kind)
                ignored[kind] += found == (1.0, 0.0)
            split, dividend = found
            if not (0 < split < math.inf and 0 <= dividend < math.inf):
                raise DataError(f"{table.where(row)}: a split must be above 0, and a dividend cannot be negative.")
            if found != (1.0, 0.0) and (np.isnat(day) or not asset):
                raise DataError(f"{table.where(row)}: this action has no {'ex-date' if asset else 'asset'}. Add it.")
            if asset:
                yield Action(np.datetime64(0, "D") if np.isnat(day) else day, asset, split, dividend)
        if ignored := +ignored:
            kinds = ", ".join(quoted(kind) for kind, _ in ignored.most_common(3))
            log.warning("%s: left out %d rows without a split or cash, such as %s.", table.path, ignored.total(), kinds)

    def _assets(self) -> list[str]:
        table = self._table
        if columns := [column for column in asset_columns(table) if column not in self._columns.values()]:
            return table.column(columns[0])
        stem = re.sub(r"(?i)(\.(csv|tsv|txt|parquet|gz|zip))+$", "", table.path.replace("\\", "/").rpartition("/")[2])
        name = re.sub(r"(?i)(^|[ _.-])(corporate[ _-]?)?(actions?|splits?|dividends?|divs?)($|[ _.-])", "", stem)
        if not name or stem == table.path:
            raise DataError(f"{table.path}: no column names the assets. Add 'asset', or name the file after it.")
        return [name] * len(table.rows)

    def _from_columns(self, row: int) -> tuple[float, float]:
        new, old = self._number(row, "new"), self._number(row, "old")
        if bool(new) != bool(old) and {"new", "old"} <= self._columns.keys():
            raise DataError(f"{self._table.where(row)}: a split needs both its new and its old shares.")
        # Vendors write 0 for no split. CRSP writes -1 for a delisting.
        added = self._number(row, "added")
        split = new / old if new and old else self._ratio(row, "split") or (1.0 + added if added > -1 else 1.0)
        if "bonus" in self._cell(row, "kind").casefold() and split != 1:
            split += 1.0
        return split, self._number(row, "dividend")

    def _from_kind(self, row: int, kind: str) -> tuple[float, float]:
        """A row that names its kind, with the size in another column or, as the NSE writes it, in the same text."""
        text, size = kind.casefold(), "value" if self._cell(row, "value") else "ratio"
        if "bonus" in text and not re.search("debenture|preference|ncrps", text):
            stated = _RATIO.search(text)
            return 1.0 + (_quotient(stated) if stated else self._ratio(row, size)), 0.0
        if re.search("split|consolidat|sub-?division", text) and "adr" not in text:
            stated = _FACE_VALUES.search(text) or _RATIO.search(text)
            if not (ratio := _quotient(stated) if stated else self._ratio(row, size)):
                raise DataError(f"{self._table.where(row)}: this split has no ratio. Give new shares for one old.")
            return min(ratio, 1 / ratio) if "reverse" in text else ratio, 0.0
        if re.search(r"(?<!stock.)(?<!stock)(?<!spinoff)div|cash", text) and not re.search("merger|acqui", text):
            return 1.0, sum(map(float, _RUPEES.findall(text))) or self._number(row, "value")
        return 1.0, 0.0

    def _ratio(self, row: int, role: str) -> float:
        stated = _RATIO.fullmatch(self._cell(row, role))
        return _quotient(stated) if stated else self._number(row, role)

    def _number(self, row: int, role: str) -> float:
        """0 for a blank."""
        if not (cell := self._cell(row, role)):
            return 0.0
        text = re.sub(r"^[$€£¥₹]\s*", "", cell)
        try:
            return float(text if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text) else text.replace(",", "."))
        except ValueError:
            where = f"{self._table.where(row)}: {quoted(cell)} in {self._table.label(self._columns[role])}"
            raise DataError(f"{where} is not a plain number. Write a split as 4 or 4:1, and cash as 0.25.") from None

    def _cell(self, row: int, role: str) -> str:
        cell = self._table.rows[row][self._columns[role]] if role in self._columns else ""
        return "" if cell_type(cell) == "blank" else cell


def _quotient(match: re.Match[str]) -> float:
    new, old = (float(part.replace(",", ".")) for part in match.groups())
    return new / old if new and old else math.inf
