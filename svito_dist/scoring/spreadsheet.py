"""Keep users' text from running as a formula when a CSV file is opened in a spreadsheet."""

import re


def as_text(name: str) -> str:
    """`name`, after an apostrophe if a spreadsheet would evaluate it."""
    return f"'{name}" if re.match(r"\s*[=+\-@]|[\t\r]", name) else name
