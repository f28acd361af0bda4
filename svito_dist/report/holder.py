"""What the holder of each portfolio saw, beside what its model had predicted."""

from dataclasses import asdict

import pandas as pd

from svito_dist.report.blocks import MISSING, Cell, Table, counted, number
from svito_dist.report.labels import horizon_phrase, p_value, portfolio_phrase
from svito_dist.scoring.comparison import LEVEL
from svito_dist.scoring.evaluation import Evaluation
from svito_dist.scoring.risk_tests import TrackRecord
from svito_dist.scoring.summary import BASIS_POINTS, portfolio_figures, volatility_name, yardstick_figures

YARDSTICK = "Equal weights"


def holder_figures(scores: Evaluation) -> pd.DataFrame:
    """The summary's figures at the headline exposure, a row for each model, the least risky first.

    `volatility` is there if the study has returns, whichever part of the day they cover.
    """
    exposure = scores.headline_exposure
    ranks = scores.by_volatility(exposure) if scores.has_returns else scores.by_variance(exposure)
    figures = portfolio_figures(scores).sel(exposure=exposure).to_dataframe().loc[[rank.model for rank in ranks]]
    if scores.has_returns:
        records = [asdict(scores.track_record(model, exposure)) for model in figures.index]
        figures = figures.join(pd.DataFrame(records, figures.index))
    return figures.rename(columns={volatility_name(scores): "volatility"})


def yardstick_row(scores: Evaluation) -> pd.Series:
    figures = {str(name): float(figure) for name, figure in yardstick_figures(scores).items()}
    return pd.Series(figures, name=YARDSTICK).rename({volatility_name(scores): "volatility"})


def holder_table(scores: Evaluation) -> Table:
    figures, exposure = holder_figures(scores), scores.headline_exposure

    volatilities = {"volatility": "Volatility"}
    if scores.horizon > 1:
        volatilities["horizon_volatility"] = f"Over {scores.horizon} days"

    def row(name: str, figure: pd.Series, record: TrackRecord | None) -> list[str | Cell]:
        return [
            name,
            *(number(figure[name], ".2%") for name in volatilities),
            number(figure["predicted_risk"], ".2%") if record else MISSING,
            *(record_cells(record, scores.close_to_close) if record else [MISSING] * (4 + scores.close_to_close)),
            number(figure["worst_day"], "+.2%"),
            number(figure["turnover"], ".1%"),
            *(number(figure[f"annual_cost_at_{points}bp"], ".1%") for points in BASIS_POINTS),
        ]

    records = {model: scores.track_record(model, exposure) for model in figures.index}
    rows = [row(model, figures.loc[model], record) for model, record in records.items()]
    rows.append(row(YARDSTICK, yardstick_row(scores), None))
    columns = [
        "Model",
        *volatilities.values(),
        "Predicted",
        *record_columns(scores.close_to_close),
        "Worst day",
        "Turnover a day",
    ]
    columns += [f"Cost a year at {points} bp" for points in BASIS_POINTS]
    caption = f"With {portfolio_phrase(scores)}; annualised by {scores.days_a_year:g} days. "
    if not scores.close_to_close:
        caption += "Predictions are of open-to-close risk, uncalibrated, and their 99% bound assumes normal returns. "
    caption += record_caption(next(iter(records.values())), scores.horizon, scores.close_to_close)
    return Table(columns, rows, caption, stacked=True)


def record_columns(calibrated: bool) -> list[str]:
    return ["Bias", *["Raw bias"] * calibrated, "Breaches", "Kupiec p", "Christoffersen p"]


def record_cells(record: TrackRecord, calibrated: bool) -> list[str | Cell]:
    tests = (record.kupiec_pvalue, record.christoffersen_pvalue)
    return [
        Cell(number(record.bias, ".2f"), "warn" if record.biased else "plain"),
        *[number(record.raw_bias, ".2f")] * calibrated,
        f"{record.breaches:,}" if record.periods else MISSING,
        *(Cell(p_value(p), "bad" if p < LEVEL else "plain") for p in tests),
    ]


def record_caption(record: TrackRecord, horizon: int, calibrated: bool) -> str:
    text = f"Bias is the root mean square of return / predicted risk over {horizon_phrase(horizon)}: above 1, risk was "
    text += f"understated. For right forecasts of normal returns, its 95% band is {band(record)}. "
    text += "Raw bias is the same before calibration. " * calibrated
    text += "Kupiec tests the number of losses beyond the 99% bound, and Christoffersen also whether they cluster."
    return text + " The band and the tests allow for the overlap of the periods." * (horizon > 1)


def band(record: TrackRecord) -> str:
    return f"{number(record.bias_low, '.2f')} to {number(record.bias_high, '.2f')}"


def breach_sentence(record: TrackRecord, horizon: int, bound: str) -> str:
    if not record.periods:
        return f"No period of {horizon} days has ended yet."
    periods = f"on {record.breaches:,} of {counted(record.periods, 'day')}"
    if horizon > 1:
        periods = f"in {record.breaches:,} of {counted(record.periods, f'overlapping {horizon}-day period')}"
    text = f"Losses broke {bound} {periods}, against {record.expected_breaches:.1f} expected"
    if record.kupiec_pvalue < LEVEL:
        return f"{text}: significantly too {'many' if record.breaches > record.expected_breaches else 'few'}."
    return (
        f"{text}, and came in clusters." if record.christoffersen_pvalue < LEVEL and record.breaches > 1 else f"{text}."
    )
