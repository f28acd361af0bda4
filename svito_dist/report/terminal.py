"""A backtest's outcome in a few lines of the terminal."""

import sys
from collections.abc import Iterator, Sequence

import xarray as xr
from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from svito_dist.report.blocks import MISSING, listed, number
from svito_dist.report.labels import exposure_phrase, origin_label
from svito_dist.report.verdict import findings, headline
from svito_dist.scoring.evaluation import Evaluation, evaluations
from svito_dist.scoring.summary import EQUAL_WEIGHT, day_counts, mean_losses, portfolio_figures, yardstick_figures

WIDTH = 80
_MAX_ORIGINS = 3
_HEADER = ["model", "QLIKE", "spectral", "frobenius", "max", "risk", "real/pred", "turnover"]


def print_summary(results: xr.Dataset) -> None:
    """Print the means for the first origins, the counts of repairs and failures, and the verdict."""
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(_lines(evaluations(results))).encode(encoding, "backslashreplace").decode(encoding))


def _lines(found: Sequence[Evaluation]) -> Iterator[str]:
    for scores in found[:_MAX_ORIGINS]:
        if scores.models:
            yield ""
            yield from _wrapped(f"{origin_label(scores)}, with {exposure_phrase(scores.headline_exposure)}")
            yield from _aligned([_HEADER, *_rows(scores)])
    if len(found) > _MAX_ORIGINS:
        yield "Later origins are in summary.csv."
    yield ""
    for paragraph in [headline(found[0]), *findings(found)]:
        yield from _wrapped(f"{paragraph.lead} {paragraph.text}")
    counts = day_counts(found[0]).to_dataframe()
    for name in ("days_repaired", "days_fell_back", "days_failed", "solver_fallbacks"):
        if models := [f"{model} ({count:,})" for model, count in counts[name].items() if count]:
            yield from _wrapped(f"{name.replace('_', ' ').capitalize()}: {listed(models, limit=12)}.")


def _rows(scores: Evaluation) -> Iterator[list[str]]:
    losses = mean_losses(scores).to_pandas()
    figures = portfolio_figures(scores).sel(exposure=scores.headline_exposure).to_dataframe()
    for model in (rank.model for rank in scores.by_qlike):
        yield [
            model,
            *(number(float(losses[name][model]), ".4f") for name in ("qlike", "spectral", "frobenius", "max")),
            number(figures["risk"][model], ".2%"),
            number(figures["realized_to_predicted"][model], ".2f"),
            number(figures["turnover"][model], ".1%"),
        ]
    yardstick = yardstick_figures(scores)
    risk, turnover = number(float(yardstick["risk"]), ".2%"), number(float(yardstick["turnover"]), ".1%")
    yield [EQUAL_WEIGHT, *[MISSING] * 4, risk, MISSING, turnover]


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A name too long for its column takes the line above its figures, so that neither is cut."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)][1:]
    names = [_printable(row[0]) for row in rows]
    room = min(max(map(cell_len, names)), WIDTH - sum(widths) - len(widths))
    gap = " " * (2 if room + sum(widths) + 2 * len(widths) <= WIDTH else 1)
    for name, row in zip(names, rows, strict=True):
        figures = "".join(gap + figure.rjust(width) for figure, width in zip(row[1:], widths, strict=True))
        if cell_len(name) > room:
            yield from chop_cells(name, WIDTH)
            yield " " * room + figures
        else:
            yield name + " " * (room - cell_len(name)) + figures


def _wrapped(text: str) -> list[str]:
    first, *rest = (line.plain.rstrip() for line in Text(_printable(text)).wrap(Console(), WIDTH - 2))
    return [first, *(f"  {line}" for line in rest)]


def _printable(text: str) -> str:
    """Control characters in a name would otherwise be commands to the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
