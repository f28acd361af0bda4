"""Work out from its first lines how a text table is separated, and where its header is."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from svito_dist.tables.cells import cell_type, is_comment, tidy, timestamp_type
from svito_dist.tables.vocabulary import TIME_ROLES, Vocabulary, could_be_code

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_TIMESTAMP_TYPES = ("date", "time", "datetime")
_CELLS_JUDGED = 24  # of each line: a table may be thousands of columns wide

Row = list[str]


@dataclass(frozen=True)
class Header:
    names: Row | None
    end: int  # the index of the first row below it
    keys: Row | None = None


def split_line(line: str, separator: str) -> Row:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    if separator == " ":
        line = line.strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def is_wrapped(lines: Sequence[str]) -> bool:
    """A spreadsheet that expects another separator takes each line for one cell, and saves it in quotes."""
    filled = [line for line in lines if line]
    return len(filled) > 1 and all(
        line[0] == line[-1] == '"' and '"' not in line[1:-1].replace('""', "") and re.search("[,;]", line)
        for line in filled
    )


def detect_separator(lines: Sequence[str], asked: str | None) -> str:
    """The mark that cuts the most lines into cells that make sense, such as 1,5 but not 09:30;1."""
    for line in lines[:2]:
        if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', line.strip(" "), re.IGNORECASE):
            return asked or declared[1]
    filled = [line for line in lines if line[:2] != "# " and line.strip()]
    judged = [line[:400] for line in (*filled[:10], *filled[10:][-10:])]
    if asked and any(asked in line for line in judged):
        return asked
    text = "".join(judged)
    marks = [mark for mark in "\t;|," if mark in text]
    if len(marks) == 1 and all(line.count(marks[0]) > line.count(" ") for line in judged):
        return marks[0]
    scores = {mark: sum(_sense(split_line(line, mark)) for line in judged) for mark in marks}
    scores[" "] = sum(_sense(cells) for line in judged if _is_spaced(cells := line.split())) - 0.5  # a last resort
    best = max(scores, key=lambda mark: scores[mark])
    return best if scores[best] > 0 else ","


def _sense(cells: Row) -> float:
    if len(cells) < 2:
        return 0.0
    cells = cells[:_CELLS_JUDGED]
    odd = [cell for cell in cells if re.search(r'[\t;|,"]', cell)]
    muddled = sum("\t" in cell.strip() or ";" in cell or cell_type(tidy(cell)) == "text" for cell in odd)
    return 1 - 0.9 * muddled / len(cells)


def _is_spaced(cells: Row) -> bool:
    return len(cells) > 1 and not any(re.search(r"[;|]|,(?!\d+$)|[^\d.-].*,|^,", cell) for cell in cells)


def find_header(rows: Sequence[Row], vocabulary: Vocabulary) -> Header:
    """The header of a table of stamps or numbers: the best row of names above the first row of data."""
    # Where all lines after the first are alike, a few of them tell as much as the rest.
    shapes = {(len(row), row[0][:1].isdigit(), row[len(row) > 1][:1].isdigit()) for row in rows[1:]}
    if len(shapes) == 1 and any(shapes.pop()[1:]) and _data_rows(rows[1:2], vocabulary):
        rows = rows[:3]
    data = _data_rows(rows, vocabulary)
    if not data:
        return find_worded_header(rows, vocabulary, (*vocabulary.lists, *TIME_ROLES, *vocabulary.fields))
    width = median_low(len(_trimmed(rows[index])) for index in data)
    above = [index for index in range(data[0]) if _could_be_header(rows[index], width)]
    if not above:
        return Header(None, data[0])
    if (stacked := _stacked_header(rows, above, vocabulary)) is not None:
        return stacked
    best = max(above, key=lambda index: (*_merits(rows[index], width, vocabulary), index))
    return Header(rows[best], best + 1)


def find_worded_header(rows: Sequence[Row], vocabulary: Vocabulary, roles: Sequence[str]) -> Header:
    """The header of a table of words, which only names with one of `roles` set apart."""
    filled = [index for index, row in enumerate(rows[:30]) if sum(map(bool, row)) > 1]
    # One known name is enough in the first row, unless it may be a code, or a value such as Stock.
    words = {index: [cell for cell in rows[index] if vocabulary.role_of(cell) in roles] for index in filled}
    found = [index for index in filled if len(words[index]) > 1] or [
        index
        for index in filled[:1]
        if any(not could_be_code(cell) and vocabulary.role_of(cell) != "label" for cell in words[index])
    ]
    if (
        not found
        and len(filled) > 1
        and [cell_type(rows[index][0]) in _TIMESTAMP_TYPES for index in filled[:2]] == [0, 1]
    ):
        found = filled
    if found:
        return Header(rows[found[0]], found[0] + 1)
    # Lone cells above a table are its title, but in a list they are entries.
    return Header(None, filled[0] if len(filled) > sum(map(any, rows[:30])) / 2 else 0)


def _data_rows(rows: Sequence[Row], vocabulary: Vocabulary) -> list[int]:
    types = {
        index: [timestamp_type(cell) for cell in row[:_CELLS_JUDGED]]
        for index, row in enumerate(rows)
        if any(row) and not is_comment(row[0]) and not (vocabulary.role_of(row[0]) in TIME_ROLES and len(row[0]) > 3)
    }
    stamped = {
        index: next(column for column, kind in enumerate(found) if kind in _TIMESTAMP_TYPES)
        for index, found in types.items()
        if any(kind in _TIMESTAMP_TYPES for kind in found) and len(rows[index]) > 1
    }
    numeric = [
        index
        for index, found in types.items()
        if found.count("number") >= max(1, found.count("text")) and len(found) > 1
    ]
    if not stamped or len(stamped) < len(numeric) / 2:
        return numeric
    # A title may hold a date too, but in another place, or with no number beside it.
    valued = [index for index in stamped if "number" in types[index]] or list(stamped)
    column = Counter(stamped[index] for index in reversed(valued)).most_common(1)[0][0]
    return [index for index in valued if types[index][column : column + 1] and types[index][column] in _TIMESTAMP_TYPES]


def _trimmed(row: Row) -> Row:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def _could_be_header(row: Row, width: int) -> bool:
    named = sum(map(bool, row))
    if any(cell_type(cell) in _TIMESTAMP_TYPES for cell in row[:3]):
        return False
    return named >= max(2, width / 2) or (named >= 1 and not row[0])


def _merits(row: Row, width: int, vocabulary: Vocabulary) -> tuple[bool, bool, int]:
    """Whether a row spans the table and starts by naming the stamps, and how many of its names we know."""
    known = sum(vocabulary.role_of(cell) != "" for cell in row[:_CELLS_JUDGED])
    return len(_trimmed(row)) >= width - 1, vocabulary.role_of(row[0]) in TIME_ROLES and len(row) >= width, known


def _stacked_header(rows: Sequence[Row], above: list[int], vocabulary: Vocabulary) -> Header | None:
    """A row of fields (Close, Open) over or under a row of keys, and perhaps a third that names the stamps."""
    for index in above:
        fields = rows[index]
        named = [name for name in fields[1:] if name]
        if not named or sum(vocabulary.role_of(name) in vocabulary.fields for name in named) < 0.8 * len(named):
            continue
        for other in (index + 1, index - 1):
            if other not in range(len(rows)) or other > above[-1] or not any(rows[other][1:]):
                continue
            labelled = vocabulary.role_of(rows[other][0]) == vocabulary.key and len(_trimmed(rows[other])) == len(
                _trimmed(fields)
            )
            if labelled or len(set(named)) < len(named):
                end = max(index, other) + 1
                names, keys = ["", *_filled(fields[1:])], ["", *_filled(rows[other][1:])]
                if end < len(rows) and vocabulary.role_of(rows[end][0]) in TIME_ROLES and not any(rows[end][1:]):
                    names[0], end = rows[end][0], end + 1
                return Header(names, end, keys)
    return None


def _filled(row: Row) -> Row:
    """A merged cell is saved as its text and then blanks."""
    filled: Row = []
    for cell in row:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled
