"""A backtest's report.html and summary.csv."""

from pathlib import Path

import xarray as xr

from svito_dist.report.blocks import counted
from svito_dist.report.by_day import by_day_section
from svito_dist.report.by_origin import by_origin_section
from svito_dist.report.fitted import fitted_section
from svito_dist.report.incidents import incidents_section
from svito_dist.report.labels import day_range, horizon_phrase
from svito_dist.report.performance import performance_section
from svito_dist.report.provenance import models_section, provenance_section
from svito_dist.report.quality import quality_section
from svito_dist.report.shell import render_page
from svito_dist.report.splits import guessed_returns
from svito_dist.report.trading import trading_section
from svito_dist.report.universe import universe_section
from svito_dist.report.verdict import verdict_section
from svito_dist.results.schema import FOLDER
from svito_dist.results.view import open_results
from svito_dist.scoring.evaluation import evaluations
from svito_dist.scoring.summary import summarize, summary_csv
from svito_dist.storage.location import Location


def write_report(directory: str | Path | Location) -> Location:
    """Write summary.csv and report.html beside the finished results in `directory`, and return the report's place."""
    folder = Location.of(directory)
    results = open_results(folder)
    if folder.name == FOLDER:
        folder = folder.parent
    summary, report = folder / "summary.csv", folder / "report.html"
    summary.sweep()
    report.sweep()
    summary.write_bytes(summary_csv(summarize(results)).encode())
    report.write_bytes(render_report(results).encode())
    return report


def render_report(results: xr.Dataset) -> str:
    found = evaluations(results)
    longest = found[0]
    guessed = guessed_returns(results, longest)
    sections = [verdict_section(found, guessed), models_section(results)]
    if longest.models:
        sections += [
            trading_section(longest),
            by_origin_section(found),
            by_day_section(longest),
            performance_section(longest, results["weights"]),
        ]
    sections += [
        fitted_section(results),
        incidents_section(longest),
        universe_section(results),
        quality_section(results.attrs, guessed),
        provenance_section(results.attrs),
    ]
    subtitle = (
        f"Forecasts of {longest.period} risk over {horizon_phrase(longest.horizon)}, and minimum-variance portfolios "
        f"of {counted(results.sizes['asset'], 'asset')}, "
        f"{day_range(results['day'].values)}, each made from earlier days alone"
    )
    if target := results.attrs["settings"].get("target"):
        subtitle += f" and scored on {target}"
    return render_page("Covariance backtest", subtitle, sections)
