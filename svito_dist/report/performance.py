"""The portfolios as they would have been run: returns after costs, turnover, concentration and holdings."""

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.report.blocks import Block, Chart, Heading, Panel, Paragraph, Section, Table, number
from svito_dist.report.charts import GREY, legend, line_plot
from svito_dist.report.labels import day_label, exposure_label, exposure_phrase
from svito_dist.report.series import charted_models, charted_note, sampled_line
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.losses import DAYS_A_YEAR
from svito_dist.scoring.summary import portfolio_figures, volatility_name, yardstick_figures

_YARDSTICK = "Equal weights"
_HOLDINGS = 15
_HOLDING_MODELS = 5


def performance_section(scores: Evaluation, weights: xr.DataArray) -> Section:
    figures = portfolio_figures(scores).sel(exposure=scores.headline_exposure).to_dataframe()
    figures = figures.loc[[rank.model for rank in scores.by_qlike]]
    yardstick = {str(name): float(figure) for name, figure in yardstick_figures(scores).items()}
    yardstick |= {"gross_exposure": 1.0, "effective_assets": float(scores.common["universe_size"].mean())}
    figures = pd.concat([figures, pd.DataFrame([yardstick], index=[_YARDSTICK])])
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
    volatility = volatility_name(scores)
    if volatility not in figures:
        cause = "There is only one day" if scores.forecasts.attrs["has_returns"] else "The cube holds no returns"
        return [Paragraph(f"{explanation}{cause}, so there is no volatility of returns and no drawdown.")]
    if scores.forecasts.attrs["has_overnight"]:
        span = "Close to close"
        explanation += (
            "Close-to-close volatility is the standard deviation of the daily returns that a holder would have had, "
            "nights and costs included. With one figure a day, it is much the noisier. The models "
            "forecast only the first."
        )
    else:
        span = "Daily returns without the night"
        explanation += (
            "The cube holds no overnight returns, so there is no close-to-close figure: volatility and drawdown below "
            "come from its daily returns, and miss whatever those leave out."
        )
    table = _figure_table(
        figures,
        {
            "risk": ("Mean risk", ".2%"),
            "predicted_risk": ("Mean predicted risk", ".2%"),
            volatility: ("Volatility", ".2%"),
            "annual_return": ("Mean return a year", "+.1%"),
            "max_drawdown": ("Largest drawdown", ".1%"),
        },
        spans=[("", 1), ("Open to close, from covariances", 2), (f"{span}, after costs", 3)],
        caption=(
            f"With {exposure_phrase(scores.headline_exposure)}; annualised by {DAYS_A_YEAR} days. No model aims at "
            "return, so differences in it, other than costs, are mostly luck."
        ),
    )
    return [Paragraph(explanation), table, _growth(scores, span)]


def _growth(scores: Evaluation, span: str) -> Chart:
    days = scores.returns["day"].values
    returns = scores.returns["portfolio_return"].sel(exposure=scores.headline_exposure)
    series = [(model, returns.sel(model=model).values, colour) for model, colour in charted_models(scores).items()]
    series.append((_YARDSTICK, scores.returns["equal_weight_return"].values, GREY))
    lines = [
        sampled_line(name, days, np.cumprod(np.maximum(1.0 + daily, 0.0)) - 1.0, colour)
        for name, daily, colour in series
    ]
    panel = Panel(f"Cumulative return: {span.lower()}, after costs", line_plot(lines, y_format="0.[0]%"))
    return Chart([panel], legend(lines), charted_note(scores).strip())


def _turnover(scores: Evaluation, figures: pd.DataFrame) -> Table:
    caption = (
        f"Means, with {exposure_phrase(scores.headline_exposure)}. Turnover counts purchases and sales, as a share of "
        "the portfolio; the opening portfolio is free. Effective assets are (sum |w|)^2 / sum w^2."
    )
    if not scores.forecasts.attrs["has_returns"]:
        caption += " Without returns, weights cannot drift between trades."
    if not (figures["cost"] > 0).any():
        caption += " This study charged no trading costs."
    return _figure_table(
        figures.assign(cost=DAYS_A_YEAR * figures["cost"]),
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
        [[s.model, *(number(value, ".1%") for value in turnover.loc[s.model])] for s in scores.by_qlike],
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
    models = [rank.model for rank in scores.by_qlike[:_HOLDING_MODELS]]
    held = weights.sel(day=day).sel(model=models, exposure=exposure).to_pandas()
    leader = held.loc[models[0]]
    largest = leader[leader != 0].abs().nlargest(_HOLDINGS).index
    return Table(
        ["Asset", *models],
        [[str(asset), *(number(weight, "z.2%") for weight in held[asset])] for asset in largest],
        caption=(
            f"The {len(largest)} largest of the {int((leader != 0).sum()):,} positions that {models[0]} held on "
            f"{day_label(day)}, with {exposure_phrase(exposure)}."
        ),
    )
