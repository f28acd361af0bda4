"""The state of the prices behind the cube: suspected splits, gaps, stale bars and dropped rows."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from svito_dist.report.blocks import MISSING, Block, Heading, Paragraph, Section, Table, counted
from svito_dist.report.splits import split_blocks

_ASSETS = 12
_NOTES = 12


def quality_section(attrs: Mapping[str, Any], guessed: pd.DataFrame) -> Section:
    blocks = _coverage(attrs["quality"])
    said = attrs.get("warnings", ())
    blocks += [Paragraph(text, tone="warn") for text in attrs["cube_attrs"].get("warnings", ()) if text not in said]
    if notes := attrs["cube_attrs"].get("notes"):
        blocks += [Heading("Noted when the cube was made"), *(Paragraph(note) for note in notes[:_NOTES])]
        if len(notes) > _NOTES:
            blocks.append(Paragraph(f"The cube's notes attribute has {len(notes) - _NOTES:,} more.", tone="quiet"))
    if attrs["has_overnight"]:
        blocks += [Heading("Suspected splits"), *split_blocks(guessed)]
    return Section("Data quality", blocks)


def _coverage(quality: Mapping[str, Any]) -> list[Block]:
    text = (
        f"On average an asset has prices on {quality['coverage']:.1%} of the cube's {counted(quality['days'], 'day')}."
    )
    if quality["stale_share"] is not None:
        text += f" On those days, {quality['stale_share']:.1%} of bars are stale, and add a return of 0."
    dropped = quality["dropped_rows"]
    text += f" Rows dropped from the input: {_by_reason(dropped)}." if dropped else " No input row was dropped."
    rows = [
        [entry["asset"], f"{entry['days_covered']:,}", _share(entry["stale_share"]), _by_reason(entry["dropped_rows"])]
        for entry in quality["worst"]
        if entry["days_covered"] < quality["days"] or entry["stale_share"] or entry["dropped_rows"]
    ]
    table = Table(
        ["Asset", "Days covered", "Stale bars", "Rows dropped"],
        rows[:_ASSETS],
        "Fewest fresh prices first, then most rows dropped. Stale bars pull measured covariances toward zero.",
        text_columns=(0, 3),
    )
    return [Paragraph(text), table] if rows else [Paragraph(text)]


def _share(share: float | None) -> str:
    return MISSING if share is None else f"{share:.1%}"


def _by_reason(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason.replace('_', ' ')} ({count:,})" for reason, count in counts.items()) or "none"
