"""What a page is made of. Blocks hold plain text only: the template escapes all of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from svito_dist.report.charts import Plot

Tone = Literal["plain", "best", "good", "warn", "bad", "quiet"]
MISSING = "-"


@dataclass(frozen=True)
class Heading:
    kind: ClassVar[str] = "heading"
    text: str


@dataclass(frozen=True)
class Paragraph:
    """A paragraph, with an optional `lead` in bold before it. Tones other than plain and quiet make it a callout."""

    kind: ClassVar[str] = "paragraph"
    text: str
    lead: str = ""
    tone: Tone = "plain"


@dataclass(frozen=True)
class Cell:
    """A table cell that needs more than its text: a tone, or a `detail` in small print beside it."""

    text: str
    tone: Tone = "plain"
    detail: str = ""


@dataclass(frozen=True)
class Table:
    """Rows of cells. A row of one cell, in a wider table, heads the rows below it.

    Columns are figures, set to the right, except for `text_columns`. `spans` is a header above the header, as
    (title, number of columns). A table with a `folded` title stays closed under that title until it is clicked.
    On a phone, each row of a `stacked` table becomes a card, and any other table scrolls sideways.
    """

    kind: ClassVar[str] = "table"
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    caption: str = ""
    text_columns: Sequence[int] = (0,)
    spans: Sequence[tuple[str, int]] = ()
    folded: str = ""
    stacked: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    plot: Plot
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """Panels side by side, under one legend of (name, colour).

    Titles and legends are HTML and not part of the plot: bokeh reads a label between dollar signs as mathematics, and
    would go to the network for the code that draws it.
    """

    kind: ClassVar[str] = "chart"
    panels: Sequence[Panel]
    legend: Sequence[tuple[str, str]] = ()
    caption: str = ""


Block = Heading | Paragraph | Table | Chart


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def number(value: float, spec: str = ".3f") -> str:
    """`value` in the format `spec`, or a dash where there is none."""
    return format(value, spec) if math.isfinite(value) else MISSING


def counted(count: int, noun: str) -> str:
    """'1 day', '1,250 days'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], limit: int = 6) -> str:
    """'a, b and c', with what is past `limit` as a count."""
    shown = list(names) if len(names) <= limit else [*names[: limit - 1], f"{len(names) - limit + 1:,} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
