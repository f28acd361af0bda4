"""Volatility against turnover, for a study of several trade rates or budgets."""

import numpy as np
import pandas as pd

from svito_dist.report.blocks import Cell, Chart, Panel, Section, Table, number
from svito_dist.report.charts import Line, line_plot
from svito_dist.report.holder import holder_figures
from svito_dist.report.labels import exposure_phrase
from svito_dist.report.series import charted_models, charted_note
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.summary import BASIS_POINTS


def trading_section(scores: Evaluation) -> Section:
    if not scores.trading:
        return Section("Trading less", [])
    figures = trading_figures(scores)
    columns = trading_columns(figures)
    rows: list[list[str | Cell]] = []
    for model, rules in figures.groupby("model", sort=False):
        rows.append([str(model)])
        for _, rule in rules.iterrows():
            rows.append([rule["trading"], *(number(rule[name], spec) for name, (_, spec) in columns.items())])
    caption = (
        "A rate goes that share of the way to the target; a budget caps purchases plus sales at a rebalance. Returns "
        "are means a year, and mostly luck but for their costs. Limits came first on the days when they or a leaving "
        f"asset forced more trading than the rule allows. The rest of this page shows {scores.trading}."
    )
    table = Table(["Rule", *(title for title, _ in columns.values())], rows, caption, stacked=True)
    return Section("Trading less", [_chart(scores, figures), table])


def trading_figures(scores: Evaluation) -> pd.DataFrame:
    """The holder's figures, a row for each model and rule."""
    rules = [holder_figures(rule).assign(trading=rule.trading) for rule in scores.by_trading]
    return pd.concat(rules).loc[rules[0].index].rename_axis("model").reset_index()


def trading_columns(figures: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """The (title, format) of each figure that the study has."""
    columns = {"volatility": ("Volatility", ".2%")} if "volatility" in figures else {"risk": ("Mean risk", ".2%")}
    columns["turnover"] = ("Turnover a day", ".1%")
    for points in BASIS_POINTS:
        columns[f"annual_return_at_{points}bp"] = (f"Return net of {points} bp", "+.1%")
    columns |= {"bias": ("Bias", ".2f"), "days_limits_first": ("Days limits came first", ",.0f")}
    return {name: column for name, column in columns.items() if name in figures}


def _chart(scores: Evaluation, figures: pd.DataFrame) -> Chart:
    palette, columns = charted_models(scores), trading_columns(figures)
    figures = figures.sort_values("turnover").assign(budget=figures["trading"].str.startswith("budget"))

    def panel(name: str) -> Panel:
        lines = [
            Line(
                model,
                rules["turnover"].to_numpy(),
                rules[name].to_numpy(),
                colour,
                bool(budget),
                np.array(rules["trading"]),
            )
            for model, colour in palette.items()
            for budget, rules in figures[figures["model"] == model].groupby("budget")
        ]
        plot = line_plot(lines, x_label="Turnover a day", x_format="0.[0]%", y_format="0.0[0]%", markers=True)
        return Panel(f"{columns[name][0]} against turnover", plot)

    shown = [name for name in ("volatility", "risk", f"annual_return_at_{BASIS_POINTS[-1]}bp") if name in columns]
    caption = f"With {exposure_phrase(scores.headline_exposure)}. Circles on solid lines are trade rates, and squares "
    caption += f"on dashed lines are budgets.{charted_note(scores)}"
    return Chart(list(map(panel, shown)), list(palette.items()), caption)
