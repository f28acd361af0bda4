"""The type of a single cell of text. This is for samples: whole columns go to `numerals` and `timestamps`."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from svito_dist.tables.dates import DATE_PATTERN, TIME_PATTERN

CellType = Literal["blank", "number", "date", "time", "datetime", "text"]

CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₽₩￥元円]|USD|EUR|GBP|CHF|JPY|CNY|INR|RUB|руб\.?|zł|kr\.?)"
PADDING = " \0\t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\ufeff"

_LONGEST_VALUE = 200  # characters, of a number or a timestamp
_ZEROS = str.maketrans("123456789", "0" * 9)
_MISSING = re.compile(r"|[-–—.?]+|n/?a|n\.a\.|#n/?a.*|#[\w/]+[!?]|-?nan|nat|null|none|<na>|\\n", re.IGNORECASE)
_TOTAL = re.compile(r"\W*(grand |sub)?(total|sum|average|count|rows|gesamt|итого|всего|合计|总计)|#", re.IGNORECASE)
_NUMBER = re.compile(rf"[-+−(]?{CURRENCY}?\s?[-−]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?\s?(?:{CURRENCY}|[%)])?")
_STAMP = re.compile(rf"(?P<date>{DATE_PATTERN})?[\sTD_,:-]*(?P<time>{TIME_PATTERN})?(?P<rest>.*)", re.ASCII)
_DAY_NUMBER = r"(?:19[7-9]|20[0-9])\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_DATE_NUMBER = re.compile(rf"{_DAY_NUMBER}(?:\.0+)?")
_DATETIME_NUMBER = re.compile(
    rf"(?:{_DAY_NUMBER}\d{{4}}(?:\d\d(?:\d{{3}})?)?|(?:[12]\d|[6-9])\d{{8}}(?:\d{{3}}){{0,3}})(?:[.,]\d+)?"
)


def tidy(cell: str) -> str:
    """Without padding, or the wrappers that keep a spreadsheet from eating zeros: ="000001" and '000001."""
    cell = unicodedata.normalize("NFC", cell)  # macOS stores an accent apart from its letter
    if cell.isalnum():
        return cell
    cell = cell.strip(PADDING)
    if cell[-1:] in ('"', "'") and (match := re.fullmatch(r"""=?"(.*)"|'(.*)'""", cell)):
        return (match[1] or match[2] or "").strip(PADDING)
    return cell[1:] if cell[:1] == "'" and cell[1:2].isdigit() else cell


def shape_of(text: str) -> str:
    """With all digits made alike, which leaves the cells of a column few shapes, and each its type."""
    return text.translate(_ZEROS)


def cell_type(cell: str) -> CellType:
    """Numbers that may be stamps, such as 20240102, are numbers."""
    return _type_of_shape(shape_of(cell)) if len(cell) <= _LONGEST_VALUE else "text"


@lru_cache(maxsize=4096)
def _type_of_shape(cell: str) -> CellType:
    if cell.replace(".", "", 1).isdigit():
        return "number"
    if _MISSING.fullmatch(cell):
        return "blank"
    if re.fullmatch(r"\d\d?\s?[AaPp][Mm]|0 days \d.*|0D\d\d:.*", cell):
        return "time"
    match = _STAMP.fullmatch(cell.replace("\xa0", " ").replace("\u202f", " "))
    if match and match["date"] and match["time"]:
        return "datetime"
    if match and match["date"] and not match["rest"] and not match["date"].isdigit():
        return "date"
    if match and match["time"] and ":" in match["time"]:
        return "time"
    return "number" if _NUMBER.fullmatch(cell) else "text"


def is_comment(first_cell: str) -> bool:
    """A spreadsheet's error, such as #DIV/0!, starts with the same mark. The fence of pasted Markdown counts too."""
    return first_cell.startswith(("#", "```")) and not _MISSING.fullmatch(first_cell)


def is_total(cell: str) -> bool:
    """Whether a cell, in a row that has no stamp, says that the row sums up the others."""
    return _TOTAL.match(cell) is not None


def timestamp_type(cell: str) -> CellType:
    """As `cell_type`, but a number that can be a date, a date with a time, or an epoch counts as one."""
    kind = cell_type(cell)
    if kind == "number" and len(cell) >= 8:
        return "date" if _DATE_NUMBER.fullmatch(cell) else "datetime" if _DATETIME_NUMBER.fullmatch(cell) else kind
    return kind
