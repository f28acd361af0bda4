"""Columns of numbers, however they are written."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from svito_dist.arrays import Floats
from svito_dist.tables.cells import CURRENCY, PADDING, cell_type
from svito_dist.tables.reader import BadCell

DECIMAL_POINT = re.compile(r"\d+\.(?:\d\d?|\d{4,})")  # three decimals may be thousands

_OTHER_MARK = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_SPACES = "[ '’\xa0\u2009\u202f]"
_PROBE = 500
_TEXT = (pa.string(), pa.large_string(), pa.string_view())
_MULTIPLES = {"k": 3, "m": 6, "b": 9, "万": 4, "亿": 8}


class NumberParser:
    """Reads the numbers of one file, all by one decimal mark."""

    def __init__(self, mark: str | None, separator: str, other_cells: Callable[[], list[str]]) -> None:
        """`other_cells` gives a sample of the whole table, for when the columns read leave the mark open."""
        self.mark, self._separator, self._other_cells = mark, separator, other_cells

    def read(self, values: pa.Array) -> Floats:
        """NaN for a blank, or for words such as NA. A cell with digits that is no number raises BadCell."""
        if pa.types.is_dictionary(values.type):
            values = values.dictionary_decode()
        if values.type not in _TEXT:
            if pa.types.is_temporal(values.type) or pa.types.is_nested(values.type) or pa.types.is_boolean(values.type):
                raise BadCell(0, str(values.type), "is not a type of number. Choose another column.")
            return _floats(values)
        values = values.cast(pa.large_string()) if values.type == pa.string_view() else values
        self.mark = self.mark or self._decide(values)
        try:
            if self.mark != ",":
                return _floats(values)
            if not _count(values, r"\."):
                return _floats(pc.replace_substring(values, ",", "."))
        except pa.ArrowInvalid:
            pass
        return self._read_decorated(values)

    def read_leniently(self, values: pa.Array) -> Floats:
        """Counts such as volumes, which settle no decimal mark: 1.2K is 1200, and what is no number is NaN."""
        reader = NumberParser(self.mark or ".", self._separator, list)
        try:
            return reader.read(values)
        except (BadCell, pa.ArrowException):
            if pa.types.is_dictionary(values.type):
                values = values.dictionary_decode()
            if values.type not in _TEXT:
                return np.full(len(values), np.nan)
        texts = values.cast(pa.large_string())
        for letter, power in _MULTIPLES.items():
            texts = pc.replace_substring_regex(texts, rf"(?i)(\d) ?{letter}\s*$", rf"\1e{power}")
        return reader._read_decorated(texts, strict=False)

    def _read_decorated(self, values: pa.Array, *, strict: bool = True) -> Floats:
        mark = self.mark or "."
        group = f"(?:[{_OTHER_MARK[mark]}]|{_SPACES})"
        bare = pc.utf8_normalize(values, "NFKC")  # full-width digits
        bare = pc.replace_substring_regex(bare, f"{CURRENCY}[{PADDING}]*", "")
        bare = pc.replace_substring(pc.utf8_trim(bare, PADDING + "\"'="), "−", "-")
        bare = pc.replace_substring_regex(bare, r"^\((.*)\)$", r"-\1")
        whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
        has_digit = pc.and_not(pc.match_substring_regex(bare, r"\pN"), pc.starts_with(bare, "#"))  # not #DIV/0!
        valid = pc.and_(has_digit, pc.match_substring_regex(bare, rf"^[-+]?{whole}(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?$"))
        row = pc.index(pc.and_not(has_digit, valid), True).as_py()
        if strict and row >= 0:
            problem = (
                f"is not a number with a decimal {_NAMES[mark]}. Correct it, or pass --decimal if the mark is wrong."
            )
            raise BadCell(row, values[row].as_py(), problem)
        plain = pc.replace_substring(pc.replace_substring_regex(bare, group, ""), mark, ".")
        return _floats(pc.if_else(valid, plain, None))

    def _decide(self, values: pa.Array) -> str | None:
        """None while there are only whole numbers."""
        if len(values) and DECIMAL_POINT.fullmatch(values[0].as_py() or ""):
            return "."
        if mark := _proven(values.slice(0, _PROBE)) or _proven(values):
            return mark
        row = pc.index(pc.match_substring_regex(values, r"\d[.,]\d{3}\D*$"), True).as_py()
        if row < 0:
            return None
        others = pa.array([cell for cell in self._other_cells() if cell_type(cell) == "number"], pa.string())
        if mark := _proven(others):
            return mark

        # Every mark has three digits after it, and may as well set off thousands.
        value = values[row].as_py()
        mark = "," if "," in value else "."
        usual = "," if self._separator == ";" else "."
        crosses_thousand = _count(values, r"^\D*\d{3}\D*$") and _count(values, r"^\D*\d[.,]\d{3}\D*$")
        never_grouped = _count(others, r"^\d{4,7}$")
        if not _count(values, f"[{_OTHER_MARK[mark]}]") and not crosses_thousand and (mark == usual or never_grouped):
            return mark
        raise BadCell(
            row,
            value,
            f"may have a decimal {_NAMES[mark]} or a thousands separator, and no other number in the file settles it. "
            "Pass --decimal point or --decimal comma.",
        )


def _proven(values: pa.Array) -> str | None:
    """The mark of the numbers that can be read one way only, such as 1,5 and 0.125 and 1.234,567."""
    counts = {
        mark: _count(
            values,
            rf"[{mark}](?:\d\d?|\d{{4,}})\D*$|[{mark}]\d+[eE]|^[^\d.,]*(?:0|\d{{4,}})?[{mark}]\d"
            rf"|\d[{other}]\d{{3}}[.,]\d|\d{_SPACES}\d{{3}}[{mark}]",
        )
        for mark, other in _OTHER_MARK.items()
    }
    return max(counts, key=lambda mark: counts[mark]) if any(counts.values()) else None


def _count(values: pa.Array, pattern: str) -> int:
    return pc.sum(pc.match_substring_regex(values, pattern)).as_py() or 0


def _floats(values: pa.Array) -> Floats:
    numbers = (values if values.type == pa.float64() else values.cast(pa.float64(), safe=False)).to_numpy(
        zero_copy_only=False
    )
    infinite = np.isinf(numbers)
    return np.where(infinite, np.nan, numbers) if infinite.any() else numbers
