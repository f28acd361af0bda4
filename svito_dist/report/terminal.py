"""A backtest's outcome in a few lines of the terminal."""

import sys
from collections.abc import Iterable, Iterator, Sequence

import xarray as xr
from rich.cells import cell_len, chop_cells
from rich.console import Console
from rich.text import Text

from svito_dist.report.blocks import MISSING, Block, Paragraph, listed, number
from svito_dist.report.holder import holder_figures, yardstick_row
from svito_dist.report.labels import exposure_phrase, origin_label, portfolio_phrase
from svito_dist.report.provenance import defaults_applied, model_lines
from svito_dist.report.splits import guessed_returns
from svito_dist.report.trading import trading_columns, trading_figures
from svito_dist.report.universe import universe_sentence
from svito_dist.report.verdict import findings, opening
from svito_dist.scoring.evaluation import Evaluation, evaluations
from svito_dist.scoring.summary import EQUAL_WEIGHT, day_counts, mean_losses

WIDTH = 80
_MAX_ORIGINS = 3
_MAX_MODEL_LINES = 16

# A figure's (title, format).
_OPEN_TO_CLOSE = {
    "qlike": ("QLIKE", ".4f"),
    **{name: (name, ".4f") for name in ("spectral", "frobenius", "max")},
    "risk": ("risk", ".2%"),
    "realized_to_predicted": ("real/pred", ".2f"),
    "turnover": ("turnover", ".1%"),
}
_HOLDER = {
    "volatility": ("vol", ".2%"),
    "predicted_risk": ("pred", ".2%"),
    "bias": ("bias", ".2f"),
    "raw_bias": ("raw", ".2f"),
    "breaches": ("breaches", ",.0f"),
    "worst_day": ("worst", "+.1%"),
    "turnover": ("turnover", ".1%"),
    "log_likelihood": ("likelihood", ".4f"),
}
_SHORT = {"Turnover a day": "turnover", "Days limits came first": "forced"}


def print_summary(results: xr.Dataset) -> None:
    """Print the verdict, the means for the first origins, and the counts of repairs and failures."""
    print_lines(_lines(results))


def print_lines(lines: Iterable[str]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))


def paragraphs(blocks: Iterable[Block]) -> Iterator[str]:
    for block in blocks:
        if isinstance(block, Paragraph):
            yield from wrapped(f"{block.lead} {block.text}".strip())


def _lines(results: xr.Dataset) -> Iterator[str]:
    found = evaluations(results)
    first = found[0]
    yield ""
    yield from paragraphs(opening(first, guessed_returns(results, first)))
    for scores in found[:_MAX_ORIGINS]:
        if scores.models:
            yield ""
            yield from wrapped(f"{origin_label(scores)}, with {portfolio_phrase(scores)}")
            yield from _table(scores, _HOLDER if scores.close_to_close else _OPEN_TO_CLOSE)
    if len(found) > _MAX_ORIGINS:
        yield "Later origins are in summary.csv."
    if first.has_returns and not first.close_to_close:
        yield from ["", *wrapped(f"What the holder saw from origin {first.origin}")]
        yield from _table(
            first, {name: _HOLDER[name] for name in _HOLDER if name not in ("raw_bias", "log_likelihood")}
        )
    if first.trading and first.models:
        yield from ["", *wrapped(f"Trading less, with {exposure_phrase(first.headline_exposure)}"), *_trading(first)]
    yield ""
    yield from paragraphs(findings(found))
    counts = day_counts(first).to_dataframe()
    for name in ("days_repaired", "days_fell_back", "days_failed", "solver_fallbacks"):
        if models := [f"{model} ({count:,})" for model, count in counts[name].items() if count]:
            yield from wrapped(f"{name.replace('_', ' ').capitalize()}: {listed(models, limit=12)}.")
    yield from [*wrapped(universe_sentence(results)), ""]
    for model, line in list(model_lines(results).items())[-_MAX_MODEL_LINES:]:
        yield from wrapped(f"{model}: {line}")
    yield from paragraphs(defaults_applied(results.attrs))


def _table(scores: Evaluation, columns: dict[str, tuple[str, str]]) -> Iterator[str]:
    figures = holder_figures(scores).join(mean_losses(scores).to_pandas())
    if "volatility" not in columns:
        figures = figures.loc[[rank.model for rank in scores.by_accuracy]]
    rows = [
        [str(model), *(number(row[name], spec) if name in row else MISSING for name, (_, spec) in columns.items())]
        for model, row in [*figures.iterrows(), (EQUAL_WEIGHT, yardstick_row(scores))]
    ]
    return aligned([["model", *(title for title, _ in columns.values())], *rows])


def _trading(scores: Evaluation) -> Iterator[str]:
    figures = trading_figures(scores)
    columns = trading_columns(figures)
    titles = [_SHORT.get(title, title.replace("Return net of", "net").lower()) for title, _ in columns.values()]
    rows = [["model and rule", *titles]]
    for model, rules in figures.groupby("model", sort=False):
        rows.append([str(model), *[""] * len(titles)])
        for _, rule in rules.iterrows():
            rows.append([f"  {rule['trading']}", *(number(rule[name], spec) for name, (_, spec) in columns.items())])
    return (line.rstrip() for line in aligned(rows))


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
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


def wrapped(text: str) -> list[str]:
    first, *rest = (line.plain.rstrip() for line in Text(_printable(text)).wrap(Console(), WIDTH - 2))
    return [first, *(f"  {line}" for line in rest)]


def _printable(text: str) -> str:
    """Control characters in a name would otherwise be commands to the terminal."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)
