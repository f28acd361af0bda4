"""From bytes to text."""

import codecs
import logging
import re
from dataclasses import dataclass

from svito_dist.errors import DataError
from svito_dist.tables.files import PathLike, absolute, open_bytes
from svito_dist.tables.vocabulary import Vocabulary

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 4 << 20

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]
_CODE_PAGES = ("cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1250", "cp1254")
_JUDGED_BYTES = 1 << 18
_HINT = "Pass --encoding (such as cp1252, cp1250, cp1251, gbk or shift_jis), or save the file as UTF-8."
_FOREIGN_WORD = re.compile(r"\w{0,99}[^\x00-\x7f]\w*")
_WESTERN_LETTERS = "àáâãäåæçèéêëíîïñóôõöøùúûüßœ"
_WESTERN_SIGNS = "€£¥©®™°§·–—‘’“”„«»…\xa0"


@dataclass(frozen=True)
class Encoding:
    name: str
    doubt: str = ""  # for a code page that the file does not prove: the line that depends on it
    plausible: bool = True  # False: `name` only keeps the bytes apart, and text outside ASCII must not be used

    def warnings_for(self, text: str, hint: str = _HINT) -> tuple[str, ...]:
        """Warnings due if `text` is used. Raises if it cannot be."""
        if not self.doubt or text.isascii():
            return ()
        if not self.plausible:
            raise DataError(f"{self.doubt} {hint}")
        return (f"{self.doubt} Is that wrong? {hint}",)


def read_text(path: PathLike) -> str:
    """A whole small file, without its byte-order mark and with plain line ends."""
    name = absolute(path)
    with open_bytes(name) as (stream, _):
        data = stream.read(MAX_TEXT_BYTES + 1)
    if len(data) > MAX_TEXT_BYTES:
        raise DataError(f"{name} is over {MAX_TEXT_BYTES >> 20} MB long. Check that it is the right file.")
    found = detect_encoding(data, name, None, None)
    text = decode(data, found.name, name)
    # A comment is never used, so its spelling need not be settled.
    for note in found.warnings_for(re.sub(r"(?m)^\s*#.*", "", text), "Save the file as UTF-8."):
        log.warning("%s", note)
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", "")).rstrip("\x1a\0")


def decode(data: bytes, encoding: str, path: str, first_line: int = 1) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = first_line + data.count(b"\n", 0, error.start)
        raise DataError(
            f"{path}, line {line}: the bytes {data[error.start : error.end]!r} are not {encoding} text. "
            "Pass the right --encoding, or save the file as UTF-8."
        ) from None


def detect_encoding(
    data: bytes, path: str, asked: str | None, vocabulary: Vocabulary | None, first_line: int = 1
) -> Encoding:
    """The encoding of `data`, which may stop inside a character.

    What a file proves (a mark, or valid UTF-8) outranks `asked`, so that one option serves a mix of files.
    """
    for mark, name in _MARKS:
        if data.startswith(mark):
            return Encoding(name)
    start = data[:2000]
    if start.count(0) > len(start) / 5:
        for name, zeros, letters in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
            if zeros.count(0) > 0.4 * len(zeros) and letters.count(0) < 0.1 * len(letters):
                return Encoding(name)
    if data.isascii() or _attempt(data, "utf-8") is not None or data.startswith(codecs.BOM_UTF8):
        return Encoding(asked if asked and 0 in start.rstrip(b"\0") else "utf-8")
    if asked:
        return Encoding(asked)
    if 0 in data[:20000]:
        raise DataError(f"{path} is neither text nor Parquet. Save it as CSV or Parquet.")
    return _code_page(data, path, vocabulary, first_line)


def _attempt(data: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeDecodeError:
        return None


def _code_page(data: bytes, path: str, vocabulary: Vocabulary | None, first_line: int) -> Encoding:
    """Column names that we know prove a code page. Failing that, spelling can make one likely."""
    foreign = [(number, line) for number, line in enumerate(data.splitlines(), first_line) if not line.isascii()]
    sample = b"\n".join(line for _, line in foreign[:500])[:_JUDGED_BYTES]
    readings = {name: text for name in _CODE_PAGES if (text := _attempt(sample, name)) is not None}
    known = {
        name: len({word for word in _FOREIGN_WORD.findall(text) if _is_column(word, vocabulary)})
        for name, text in readings.items()
    }
    if any(known.values()):
        return Encoding(max(known, key=lambda name: known[name]))

    tests = {"cp1252": _is_western, "cp1251": _is_cyrillic, "gb18030": _is_chinese}
    likely = [name for name, test in tests.items() if name in readings and test(readings[name])]
    number, line = foreign[0]
    if len(likely) == 1:
        shown = readings[likely[0]].split("\n")[0][:60]
        return Encoding(likely[0], f"{path}, line {number}: not UTF-8, so read as {likely[0]}: {shown!r}.")
    doubt = f"{path}, line {number}: {line[:60]!r} is not UTF-8, and its code page cannot be told."
    return Encoding("latin-1", doubt, plausible=False)


def _is_column(word: str, vocabulary: Vocabulary | None) -> bool:
    # Names are compared without accents or signs, so a wrong code page could match by its ASCII letters alone.
    return len(word) > 1 and word.isalpha() and bool(vocabulary and vocabulary.role_of(word))


def _is_western(text: str) -> bool:
    letters = re.sub(f"[{_WESTERN_SIGNS}]", " ", text.lower())
    return all(
        re.fullmatch(f"[a-z0-9_{_WESTERN_LETTERS}]+", word) and not re.search(r"[^a-z0-9_]{3}|^[^a-z]{2}$", word)
        for word in _FOREIGN_WORD.findall(letters)
    )


def _is_cyrillic(text: str) -> bool:
    words = _FOREIGN_WORD.findall(re.sub(f"[{_WESTERN_SIGNS}№_0-9]", " ", text))
    spelled = [word for word in words if re.fullmatch(r"[А-ЯЁ]+|[А-ЯЁ]?[а-яё]+", word)]
    return any(len(word) > 2 for word in spelled) and len(spelled) >= 0.9 * len(words)


def _is_chinese(text: str) -> bool:
    """Mostly the common characters of GB 2312, and some of them from beyond the rows that Korean shares."""
    letters = [letter.encode("gb18030") for letter in text if not letter.isascii()]
    common = [code for code in letters if 0xB0 <= code[0] <= 0xD7 and code[1] >= 0xA1]
    return len(common) >= 0.8 * len(letters) and any(code[0] > 0xC8 for code in common)
