"""The portfolios as they would have been run: returns, turnover, concentration and holdings."""

import dask
import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.report.blocks import Block, Chart, Heading, Panel, Paragraph, Section, Table, number
from svito_dist.report.charts import GREY, legend, line_plot
from svito_dist.report.holder import YARDSTICK, holder_figures, yardstick_row
from svito_dist.report.labels import capital, day_label, exposure_label, portfolio_phrase
from svito_dist.report.series import charted_models, charted_note, sampled_line
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.summary import BASIS_POINTS, portfolio_figures

_HOLDINGS = 15
_HOLDING_MODELS = 5


def performance_section(scores: Evaluation, weights: xr.DataArray) -> Section:
    yardstick = yardstick_row(scores)
    yardstick["gross_exposure"], yardstick["effective_assets"] = 1.0, float(scores.common["universe_size"].mean())
    figures = pd.concat([holder_figures(scores), pd.DataFrame([yardstick])])
    blocks: list[Block] = [
        Heading("Two measures of risk"),
        *_returns(scores, figures),
        Heading("Turnover and concentration"),
        _turnover(scores, figures),
        _turnover_by_exposure(scores),
        Heading("Latest holdings"),
        _holdings(scores, weights),
    ]
    return Section("Running the portfolios", blocks)


def _returns(scores: Evaluation, figures: pd.DataFrame) -> list[Block]:
    explanation = "Open-to-close risk comes from each day's intraday covariance, and leaves out the night. "
    if scores.close_to_close:
        explanation = (
            "Realized risk comes from each day's intraday covariance and its overnight return, and misses moves that "
            "take longer than a bar to spread. "
        )
    if not scores.has_returns:
        cause = "There is only one day" if scores.study.attrs["has_returns"] else "The cube holds no returns"
        return [Paragraph(f"{explanation}{cause}, so there is no volatility of returns and no drawdown.")]
    if scores.has_nights:
        span = "Close to close"
        explanation += (
            "Close-to-close volatility is the standard deviation of the daily returns that a holder would have had. "
            "With one figure a day, it is much the noisier. The models forecast "
            f"{'the second' if scores.close_to_close else 'only the first'}."
        )
    else:
        span = "Daily returns without the night"
        explanation += (
            "The cube holds no overnight returns, so there is no close-to-close figure: volatility and drawdown below "
            "come from its daily returns, and miss whatever those leave out."
        )
    span += ", after costs" if (figures["cost"] > 0).any() else ", with no costs charged"
    table = _figure_table(
        figures,
        {
            "risk": ("Mean risk", ".2%"),
            "predicted_risk": ("Mean predicted risk", ".2%"),
            "volatility": ("Volatility", ".2%"),
            "annual_return": ("Mean return a year", "+.1%"),
            "max_drawdown": ("Largest drawdown", ".1%"),
            **{f"annual_return_at_{points}bp": (f"{points} bp", "+.1%") for points in BASIS_POINTS},
        },
        spans=[
            ("", 1),
            (f"{capital(scores.period.replace('-', ' '))}, from covariances", 2),
            (span, 3),
            ("Return net of", len(BASIS_POINTS)),
        ],
        caption=(
            f"With {portfolio_phrase(scores)}; annualised by {scores.days_a_year:g} days. No model aims at "
            "return, so differences in it, other than costs, are mostly luck."
        ),
    )
    return [Paragraph(explanation), table, _growth(scores, span)]


def _growth(scores: Evaluation, span: str) -> Chart:
    days = scores.returns["day"].values
    returns = scores.returns["portfolio_return"].sel(exposure=scores.headline_exposure)
    series = [(model, returns.sel(model=model).values, colour) for model, colour in charted_models(scores).items()]
    series.append((YARDSTICK, scores.returns["equal_weight_return"].values, GREY))
    lines = [
        sampled_line(name, days, np.cumprod(np.maximum(1.0 + daily, 0.0)) - 1.0, colour)
        for name, daily, colour in series
    ]
    panel = Panel(f"Cumulative return: {span.lower()}", line_plot(lines, y_format="0.[0]%"))
    return Chart([panel], legend(lines), charted_note(scores).strip())


def _turnover(scores: Evaluation, figures: pd.DataFrame) -> Table:
    caption = (
        f"Means, with {portfolio_phrase(scores)}. Turnover counts purchases and sales, as a share of "
        "the portfolio; the opening portfolio is free. Effective assets are (sum |w|)^2 / sum w^2."
    )
    if not scores.forecasts.attrs["has_returns"]:
        caption += " Without returns, weights cannot drift between trades."
    if not (figures["cost"] > 0).any():
        caption += " This study charged no trading costs."
    return _figure_table(
        figures.assign(cost=scores.days_a_year * figures["cost"]),
        {
            "turnover": ("Turnover a day", ".1%"),
            "cost": ("Cost a year", ".2%"),
            "gross_exposure": ("Gross exposure reached", ".2f"),
            "effective_assets": ("Effective assets", ",.1f"),
        },
        spans=[],
        caption=caption,
    )


def _turnover_by_exposure(scores: Evaluation) -> Table:
    turnover = portfolio_figures(scores)["turnover"].to_pandas()[scores.exposures]
    return Table(
        ["Model", *map(exposure_label, scores.exposures)],
        [[s.model, *(number(value, ".1%") for value in turnover.loc[s.model])] for s in scores.by_accuracy],
        folded="Turnover a day at every limit on gross exposure",
    )


def _figure_table(
    figures: pd.DataFrame, columns: dict[str, tuple[str, str]], spans: list[tuple[str, int]], caption: str
) -> Table:
    """`columns` gives each figure's (title, format)."""
    rows = [
        [str(model), *(number(row[name], spec) for name, (_, spec) in columns.items())]
        for model, row in figures.iterrows()
    ]
    return Table(["Model", *(title for title, _ in columns.values())], rows, spans=spans, caption=caption)


def _holdings(scores: Evaluation, weights: xr.DataArray) -> Table:
    """Reads one day of the weights, which for a whole study may not fit in memory."""
    day, exposure = scores.common["day"].values[-1], scores.headline_exposure
    models = [rank.model for rank in scores.by_accuracy[:_HOLDING_MODELS]]
    weights = weights.sel(trading=scores.trading) if scores.trading else weights
    held = weights.sel(day=day).compute(scheduler=dask.get).sel(model=models, exposure=exposure).to_pandas()
    leader = held.loc[models[0]]
    largest = leader[leader != 0].abs().nlargest(_HOLDINGS).index
    return Table(
        ["Asset", *models],
        [[str(asset), *(number(weight, "z.2%") for weight in held[asset])] for asset in largest],
        caption=(
            f"The {len(largest)} largest of the {int((leader != 0).sum()):,} positions that {models[0]} held on "
            f"{day_label(day)}, with {portfolio_phrase(scores)}."
        ),
    )
