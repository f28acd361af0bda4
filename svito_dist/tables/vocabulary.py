"""Column names and their roles. They tell a header from data, and prove a code page."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

TIME_ROLES = ("start", "time", "end")

# A number in a list ("4. close"), a remark in brackets, a zone or a unit.
_QUALIFIER = re.compile(r"^\d\d?\. |[(\[（].*?[)\]）]|(?<![a-z])(?:utc|gmt|et|est|cet|local|usd|eur|ms|ns|us)(?![a-z])")
_LONGEST_NAME = 100


class Vocabulary:
    """`words` has the names of each role, the likeliest first. Those of TIME_ROLES name timestamps.

    A column with the role `key` says what a row is about, and one with the role "label" may. `fields` are the roles
    of columns of numbers, and `lists` those of a table of words.
    """

    def __init__(self, words: Mapping[str, str], key: str, fields: tuple[str, ...], lists: tuple[str, ...]) -> None:
        self.key, self.fields, self.lists = key, fields, lists
        self._meanings = {_plain(word): (role, rank) for role in words for rank, word in enumerate(words[role].split())}
        self.meaning_of = lru_cache(maxsize=65536)(self._meaning_of)

    def _meaning_of(self, name: str) -> tuple[str, int]:
        """A name's role and its rank in that role, or ("", 0). Case, accents, marks and units do not count."""
        name, known = name[:_LONGEST_NAME], self._meanings
        return known.get(_plain(name)) or known.get(_plain(_QUALIFIER.sub("", name.lower()))) or ("", 0)

    def role_of(self, name: str) -> str:
        return self.meaning_of(name)[0]


@lru_cache(maxsize=65536)
def could_be_code(name: str) -> bool:
    """Short and in capitals, such as LOW or BRK.B, and so perhaps a value even if it spells a column's name."""
    return re.fullmatch(r"[A-Z0-9^][A-Z0-9&]{0,4}([.=/-][A-Z]{1,3})?|\d+(\.[A-Z]+)?", name) is not None


def _plain(name: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", name.casefold()) if letter.isalnum())
