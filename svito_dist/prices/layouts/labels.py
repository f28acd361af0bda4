"""Columns of words in a price table: assets, sale conditions and corrections."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from svito_dist.arrays import Bools, Codes
from svito_dist.tables.cells import cell_type, tidy
from svito_dist.tables.reader import distinct

_REGULAR_SALE = set("@EFI")


def read_assets(columns: Sequence[pa.Array]) -> tuple[list[str], Codes]:
    """Names as written, and each row's index into them. A second column is a suffix: BRK and B make BRK.B."""
    texts, codes = distinct(columns[0])
    names = [tidy(text) for text in texts.to_pylist()]
    if len(columns) == 2:
        texts, suffix_codes = distinct(columns[1])
        suffixes = ["" if cell_type(tidy(text)) == "blank" else f".{tidy(text)}" for text in texts.to_pylist()]
        pairs = pa.array(codes.astype(np.int64) * len(suffixes) + suffix_codes).dictionary_encode()
        split = [divmod(pair, len(suffixes)) for pair in pairs.dictionary.to_pylist()]
        names, codes = (
            [names[root] and names[root] + suffixes[suffix] for root, suffix in split],
            pairs.indices.to_numpy(),
        )
    if len(set(names)) < len(names):
        positions = {name: position for position, name in enumerate(dict.fromkeys(names))}
        names, codes = list(positions), np.array([positions[name] for name in names], np.int32)[codes]
    return names, codes


def read_irregular(values: pa.Array) -> Bools | None:
    """Trades under any TAQ sale condition but blank, @, E, F and I. None if the codes are not those of TAQ."""
    if pa.types.is_nested(values.type):
        values = pa.array(["".join(map(str, codes or ())) for codes in values.to_pylist()], pa.string())
    texts, codes = distinct(values)
    conditions = [
        "" if cell_type(tidy(text)) == "blank" else re.sub(r"[\s\[\]'\",;|]", "", text) for text in texts.to_pylist()
    ]
    given = [condition for condition in conditions if condition]
    coded = [condition for condition in given if re.fullmatch(r"[@A-Z0-9]{1,4}", condition)]
    if 2 * len(coded) < len(given) or (given and all(condition.isdigit() for condition in given)):
        return None
    return np.array([not set(condition) <= _REGULAR_SALE for condition in conditions], dtype=bool)[codes]


def read_corrected(values: pa.Array) -> Bools:
    """Trades whose correction indicator is anything but blank or zero."""
    texts, codes = distinct(values)
    marks = [tidy(text) for text in texts.to_pylist()]
    plain = [
        cell_type(mark) == "blank" or not mark.strip("0.,") or mark.lower() in ("false", "n", "no") for mark in marks
    ]
    return ~np.array(plain, dtype=bool)[codes]
