"""A cube in plain lines, for `svito info`."""

from collections.abc import Iterator, Sequence

import numpy as np
from rich.cells import cell_len

from svito_dist.cube.quality import Quality
from svito_dist.cube.reader import CubeReader

_LISTED_IN_FULL = 120
_WORST = 25
_DAYS_AT_ONCE = 256


def describe(reader: CubeReader, *, everything: bool = False) -> Iterator[str]:
    yield from _aligned(_facts(reader), left=2)
    for note in [*reader.attrs.get("notes", []), *reader.attrs.get("warnings", [])]:
        yield f"Note: {_printable(note)}"
    yield from _splits(reader, everything)
    yield from _quality(reader, everything)


def _facts(reader: CubeReader) -> list[tuple[str, str]]:
    attrs, days, assets, bars = reader.attrs, reader.days, reader.assets, reader.bars
    sectors = [sector for sector in reader.sectors or () if sector]
    held = {"open to close": reader.has_returns, "overnight": reader.has_overnight}
    returns = ["close to close"] if reader.has("close_to_close") else [name for name in held if held[name]]
    settings = [f"{key}={value}" for key, value in attrs.get("settings", {}).items() if value is not None]
    return [
        ("Cube", str(reader.location)),
        ("Days", f"{len(days):,}, from {days[0]} to {days[-1]}"),
        ("Assets", f"{len(assets):,}: {', '.join(assets[:8])}{', ...' * (len(assets) > 8)}"),
        ("Sectors", f"{len(set(sectors)):,}, for {len(sectors):,} assets" if sectors else "none"),
        *((name.capitalize(), str(attrs[name])) for name in ("estimator", "interval") if name in attrs),
        *([("Hours", attrs["hours"].removeprefix("Hours, "))] if "hours" in attrs else []),
        ("Bars a day", f"{bars[0]:,}" if bars.min() == bars.max() else f"{bars.min():,} to {bars.max():,}"),
        ("Matrices", f"roots of rank up to {reader.max_rank:,}{', and dense' * reader.dense}"),
        ("Returns", " and ".join(returns) or "none"),
        ("Settings", ", ".join(settings)),
        ("Format", f"version {attrs['format_version']}, written by svito-dist {attrs['version']}"),
    ]


def _splits(reader: CubeReader, everything: bool) -> Iterator[str]:
    if not (count := reader.attrs["suspected_splits"]):
        return
    shown, rows = count if everything else min(count, _WORST), [("day", "asset", "open / last close")]
    for start in range(0, len(reader.days), _DAYS_AT_ONCE):
        for day, asset in np.argwhere(reader.read_variable("suspected_split", start, start + _DAYS_AT_ONCE)):
            if len(rows) <= shown:
                move = reader.read_variable("overnight", start + day, start + day + 1)[0, asset]
                rows.append((str(reader.days[start + day]), reader.assets[asset], f"{np.exp(move):.3f}"))
    yield ""
    yield "Suspected splits" + (f": the first {shown} of {count:,}; --all lists all" if shown < count else "")
    yield from _aligned(rows, left=2)


def _quality(reader: CubeReader, everything: bool) -> Iterator[str]:
    quality, assets = Quality.of(reader), reader.assets
    in_full = everything or len(assets) <= _LISTED_IN_FULL
    order = sorted(range(len(assets)), key=assets.__getitem__) if in_full else quality.worst_first(len(reader.days))
    reasons = np.flatnonzero(quality.dropped_rows.any(axis=0))
    rows = [["asset", "days covered", "stale bars", *(quality.reason[index].replace("_", " ") for index in reasons)]]

    def row(name: str, days: str, stale: float | None, dropped: Sequence[int]) -> list[str]:
        return [name, days, "-" if stale is None or np.isnan(stale) else f"{stale:.1%}", *(f"{n:,}" for n in dropped)]

    for index in order[: None if in_full else _WORST]:
        days, dropped = f"{quality.days_covered[index]:,}", quality.dropped_rows[index, reasons].tolist()
        rows.append(row(assets[index], days, quality.stale_share[index], dropped))
    coverage = f"{quality.days_covered.mean() / len(reader.days):.1%}"
    rows.append(row("all assets", coverage, quality.overall_stale_share, quality.dropped_rows.sum(0)[reasons].tolist()))
    yield ""
    yield (
        "Data quality"
        + (", with the rows dropped by reason" if len(reasons) else "")
        + ("" if in_full else f": the worst {_WORST} of {len(assets):,} assets; --all lists all")
    )
    yield from _aligned(rows, left=1)


def _aligned(rows: Sequence[Sequence[str]], left: int) -> Iterator[str]:
    """The first `left` columns are flush left, and the others flush right."""
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [row[index] + gap if index < left else gap + row[index] for index, gap in enumerate(gaps)]
        yield "  ".join(padded).rstrip()


def _printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)
