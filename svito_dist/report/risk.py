"""The risk of a user's own book, as a page and in the terminal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.report.blocks import (
    Block,
    Cell,
    Chart,
    Heading,
    Panel,
    Paragraph,
    Section,
    Table,
    counted,
    listed,
    number,
)
from svito_dist.report.charts import PALETTE, legend, line_plot
from svito_dist.report.holder import band, breach_sentence, record_caption, record_cells, record_columns
from svito_dist.report.labels import capital, day_label, day_range, horizon_phrase
from svito_dist.report.provenance import settings_table
from svito_dist.report.series import averaged_line, averaged_note, breach_lines, breach_note
from svito_dist.report.shell import render_page
from svito_dist.report.terminal import aligned, paragraphs, print_lines
from svito_dist.scoring.risk_tests import TrackRecord

_ROWS = 15
_TERMINAL_ROWS = 5
_DIMENSIONS = ("asset", "sector", "factor")


def render_risk(risk: xr.Dataset) -> str:
    attrs = risk.attrs
    made = {"cube": attrs["cube"], "weights": attrs["weights"], **attrs["settings"], "version": attrs["version"]}
    sections = [
        Section("Risk", _summary(risk)),
        Section("Track record", _record(risk)),
        Section("Where the risk comes from", _breakdown(risk, "")),
        Section("Where the tracking error comes from", _breakdown(risk, "active_") if "tracking_error" in risk else []),
        Section("Settings", [settings_table({"Risk": made})]),
    ]
    subtitle = (
        f"{capital(attrs['period'])} risk over {horizon_phrase(attrs['horizon'])} from {attrs['day']}, as "
        f"{attrs['model']} forecasts it from prices up to {attrs['last_day_seen']}"
    )
    return render_page("Portfolio risk", subtitle, sections)


def print_risk(risk: xr.Dataset) -> None:
    """Warnings are left out, since they were logged as they arose."""
    lines = ["", *paragraphs(block for block in _summary(risk) if block.tone != "warn")]
    tables = [_table(risk, dim, "", _TERMINAL_ROWS) for dim in _shown_dimensions(risk)]
    for table in tables + ([_table(risk, "asset", "active_", _TERMINAL_ROWS)] if "tracking_error" in risk else []):
        rows = [[title.lower() for title in table.columns], *(list(map(str, row)) for row in table.rows)]
        lines += ["", *aligned([row[:-1] if table.stacked else row for row in rows])]
    print_lines(lines)


def contributions(risk: xr.Dataset, dim: str) -> pd.DataFrame:
    """The variables by asset, sector or factor, without that prefix."""
    names = [str(name) for name, variable in risk.data_vars.items() if variable.dims == (dim,)]
    return risk[names].to_dataframe().rename(columns=lambda name: name.removeprefix(f"{dim}_"))


def _summary(risk: xr.Dataset) -> list[Paragraph]:
    attrs, horizon = risk.attrs, horizon_phrase(risk.attrs["horizon"])
    value = attrs["settings"].get("book_value")

    def loss(name: str) -> str:
        return f"{float(risk[name]):.2%}" + (f" ({value * float(risk[name]):,.0f})" if value else "")

    text = (
        f"Over {horizon} from {attrs['day']}, the 99% value at risk is {loss('value_at_risk')} of the book's value, "
        f"and the expected shortfall beyond it {loss('expected_shortfall')}. The book has "
        f"{counted(int((risk['weight'] != 0).sum()), 'position')}, net {float(risk['net']):z.1%} and gross "
        f"{float(risk['gross']):.1%}."
    )
    lead = f"The {attrs['period']} volatility is {float(risk['volatility']):.2%} a year."
    found = [Paragraph(text, lead, "best"), *_gaps(risk)]
    if "tracking_error" in risk:
        text = (
            f"{float(risk['tracking_error']):.2%} a year. The benchmark's volatility is "
            f"{float(risk['benchmark_volatility']):.2%}, and the book's beta to it is "
            f"{number(float(risk['beta']), 'z.2f')}."
        )
        found.append(Paragraph(text, "Tracking error:"))
    if attrs["period"] != "close-to-close":
        text = "This leaves out the night, is not calibrated, and takes returns to be normal."
    elif attrs["calibration_days"] >= attrs["horizon"]:
        text = (
            f"It gives {float(risk['raw_predicted_risk']):.2%}, which is then calibrated on the book's last "
            f"{counted(attrs['calibration_days'], 'day')}."
        )
    else:
        text = "Its figure is not calibrated."
    found.append(Paragraph(f"{attrs['model_summary']} {text}".strip(), f"The model is {attrs['model']}."))
    return [*found, Paragraph(_record_sentences(risk), "Track record.")]


def _gaps(risk: xr.Dataset) -> Iterator[Paragraph]:
    for prefix, whose in (("", "book"), ("benchmark_", "benchmark")):
        if left_out := risk.attrs.get(f"{prefix}left_out"):
            entries = sorted(left_out.items(), key=lambda entry: -abs(entry[1]["weight"]))
            names = listed([f"{name} ({entry['weight']:.2%}, {entry['reason']})" for name, entry in entries], limit=10)
            share = sum(abs(entry["weight"]) for entry in left_out.values())
            yield Paragraph(f"These count as cash: {names}.", f"{share:.2%} of the {whose} is left out.", "bad")
        if proxies := risk.attrs.get(f"{prefix}proxies"):
            names = listed([f"{name} by {asset}" for name, asset in proxies.items()], limit=10)
            text = f"{names}. A holding is taken to move exactly as its proxy does, with no risk of its own."
            yield Paragraph(text, f"Proxied in the {whose}:")
    if skipped := risk.attrs["partial_days_skipped"]:
        yield Paragraph(f"The forecast is made from the days before {skipped[0]}.", "The last day is partial.", "warn")
    if risk.attrs["warnings"]:
        yield Paragraph(" ".join(risk.attrs["warnings"]), "Read with care.", "warn")


def _record_sentences(risk: xr.Dataset) -> str:
    record, returns = TrackRecord(**risk.attrs["track_record"]), risk["past_return"].to_series().dropna()
    if len(returns) < 2:
        return "There are too few earlier returns to judge these forecasts by."
    held = "As it was held" if risk.attrs["as_held"] else "At today's weights"
    year, horizon = risk.attrs["days_a_year"], risk.attrs["horizon"]
    volatility = f"{returns.std() * np.sqrt(year):.2%} a year"
    if horizon > 1 and record.periods:
        over_horizon = float((year / horizon * risk["past_period_return"] ** 2).mean()) ** 0.5
        volatility += f" by the day and {over_horizon:.2%} over {horizon} days"
    sentences = [
        f"{held}, over {counted(len(returns), 'day')}, the book ran at {volatility}, against "
        f"{number(float(risk['past_volatility'].mean()), '.2%')} predicted. Its worst day was {returns.min():+.2%}, on "
        f"{day_label(returns.idxmin().to_datetime64())}.",
        breach_sentence(record, horizon, "the 99% value at risk"),
    ]
    if record.periods:
        verdict = f": risk was {'under' if record.bias > 1 else 'over'}stated" * record.biased
        sentences.append(
            f"The bias statistic is {record.bias:.2f}, where right forecasts give {band(record)}{verdict}."
        )
    return " ".join(sentences)


def _shown_dimensions(risk: xr.Dataset) -> list[str]:
    return [dim for dim in _DIMENSIONS if risk.sizes[dim] > (dim == "sector")]


def _breakdown(risk: xr.Dataset, prefix: str) -> list[Block]:
    text = (
        "A contribution is a weight times its marginal risk, so each table adds up to the volatility. One that is "
        "negative hedges the rest. contributions.csv has every row."
    )
    if prefix:
        text = "Active weights are the book's less the benchmark's. Each table adds up to the tracking error."
    blocks: list[Block] = [Paragraph(text)]
    for dim in _shown_dimensions(risk):
        blocks += [Heading(f"By {dim}"), _table(risk, dim, prefix, _ROWS)]
    return blocks


def _table(risk: xr.Dataset, dim: str, prefix: str, n_rows: int) -> Table:
    """The largest parts, what is left of the others, and the total. The prefix active_ gives the tracking error's."""
    parts, weight, part = contributions(risk, dim), f"{prefix}weight", f"{prefix}contribution"
    parts["share"] = parts[part] / (float(risk["tracking_error" if prefix else "volatility"]) or np.nan)
    if dim != "factor":
        parts = parts[(parts[weight] != 0) | (parts[part] != 0)].sort_values(part, key=abs, ascending=False)
    shown = parts.index.isin(parts[part].abs().nlargest(n_rows + (len(parts) == n_rows + 1)).index)
    columns = {
        weight: (capital(weight.replace("_", " ")), "z.2%"),
        part: ("To tracking error" if prefix else "Contribution", "z.2%"),
        "share": ("Share", "z.1%"),
    }
    columns = {name: column for name, column in columns.items() if name in parts}
    entries = [*parts[shown].iterrows()]
    entries += [(f"{(~shown).sum():,} others", parts.loc[~shown, list(columns)].sum())] * (not shown.all())
    rows: list[list[str | Cell]] = [
        [str(name), *(number(row[key], spec) for key, (_, spec) in columns.items())]
        + ([row.get("assets", "")] if dim == "factor" else [])
        for name, row in [*entries, ("Total", parts[list(columns)].sum())]
    ]
    titles = [capital(dim), *(title for title, _ in columns.values())]
    if dim != "factor":
        return Table(titles, rows)
    caption = (
        "Factors are statistical: the principal components of the forecast's common part, largest first. The first is "
        "usually the market. Those past the tenth each move few assets, and are close to specific risk."
    )
    return Table([*titles, "Assets that it moves most"], rows, caption, text_columns=(0, len(titles)), stacked=True)


def _record(risk: xr.Dataset) -> list[Block]:
    attrs, past = risk.attrs, risk.isel(day=np.isfinite(risk["past_volatility"].values))
    records = {
        title: TrackRecord(**attrs[name])
        for title, name in (("The book", "track_record"), ("Less the benchmark", "active_track_record"))
        if name in attrs
    }
    if not records["The book"].periods:
        return []
    days, horizon, calibrated = past["day"].values, attrs["horizon"], attrs["period"] == "close-to-close"
    text = f"Each day from {day_range(days)} was forecast from the days before it, "
    if attrs["as_held"]:
        text += "for the weights that were then held. They drift with prices between the dates given."
    else:
        text += "for today's weights. If those were chosen with these days in mind, the record flatters them."
    rows: list[list[str | Cell]] = [
        [title, f"{record.periods:,}", *record_cells(record, calibrated)] for title, record in records.items()
    ]
    caption = record_caption(records["The book"], horizon, calibrated)
    returns = breach_lines(days, past["past_period_return"].values, past["past_value_at_risk"].values)
    series = [("Predicted", "past_volatility", PALETTE[0])]
    series += [("Before calibration", "past_raw_predicted_risk", PALETTE[1])] * calibrated
    series += [("Tracking error", "past_tracking_error", PALETTE[2])] * ("past_tracking_error" in past)
    levels = [averaged_line(title, days, past[name].values, colour) for title, name, colour in series]
    top = 1.05 * max(float(np.nan_to_num(line.y).max()) for line in levels)
    return [
        Paragraph(text),
        Table(["Portfolio", "Periods", *record_columns(calibrated)], rows, caption, stacked=True),
        Chart(
            [Panel("Returns against value at risk", line_plot(returns, y_format="0.[0]%"))],
            legend(returns),
            breach_note(len(days), horizon),
        ),
        Chart(
            [
                Panel(
                    "Predicted volatility, a year", line_plot(levels, y_format="0.[0]%", y_limits=(0, top), height=220)
                )
            ],
            legend(levels),
            averaged_note(len(days)).strip(),
        ),
    ]
