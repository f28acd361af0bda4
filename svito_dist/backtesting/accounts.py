"""What spans the days of a backtest: the stored weights followed from close to close, and calibrated risk."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from svito_dist.arrays import Bools, Floats
from svito_dist.backtesting.market import holder_day
from svito_dist.backtesting.study import Study
from svito_dist.backtesting.walk_forward import BacktestContext
from svito_dist.engine.progress import advance
from svito_dist.portfolio.trading import account
from svito_dist.results.schema import EQUAL_WEIGHTS
from svito_dist.scoring.calibration import calibrate


@dataclass(frozen=True)
class Accounts:
    variables: dict[str, np.ndarray]  # each with the days first
    guesses: list[dict[str, Any]]
    negative_variances: int
    failures: dict[str, list[str]]  # by model: the reason of each day without a forecast


def settle(context: BacktestContext, cost: float) -> Accounts:
    """A task: turnover, cost and net return of every portfolio and of equal weights, and calibrated risk."""
    study, cube, writer = context.study, context.study.cube, context.writer
    days, guessed = range(context.origin, len(cube.days)), []
    failures: dict[str, list[str]] = defaultdict(list)
    gathered: dict[str, list[np.ndarray]] = defaultdict(list)

    def held() -> Iterator[tuple[Floats, Floats, Bools]]:
        for row, day in enumerate(days):
            results = writer.required_day(row)
            for model in np.flatnonzero(results["status"] == "failed").tolist():
                failures[study.models[model].label].append(str(results["reason"][model]))
            weights, (returns, stuck, moves) = results["weights"], holder_day(cube, day)
            results["guessed_weight"] = np.abs(weights[..., sorted({move.asset for move in moves})]).sum(axis=-1)
            was_scored = results["scored_size"] > 0 and day + study.horizon <= len(cube.days)
            results["negative"] = was_scored & np.isnan(results["risk"]) & ~np.isnan(results["gross_exposure"])
            for name in ("predicted_risk", "limits_first", "guessed_weight", "negative"):
                gathered[name].append(results[name])
            for asset, kind, move in moves:
                guessed.append(
                    {"day": str(cube.days[day]), "asset": cube.assets[asset], "overnight": move, "kind": kind}
                )
            books = np.vstack([weights.reshape(-1, len(cube.assets)), results[EQUAL_WEIGHTS]])
            yield books, returns, stuck
            advance()

    turnover, costs, returns = np.moveaxis(np.array(list(account(held(), cost))), 1, 0)
    if not (cube.has_returns or cube.has_close_to_close):
        returns[...] = np.nan
    raw = np.array(gathered["predicted_risk"])
    variables = {"guessed_weight": np.array(gathered["guessed_weight"])}
    for name, equal_name, values in (
        ("turnover", "equal_weight_turnover", turnover),
        ("cost", "equal_weight_cost", costs),
        ("portfolio_return", "equal_weight_return", returns),
    ):
        variables[name], variables[equal_name] = values[:, :-1].reshape(raw.shape), values[:, -1]
    if context.trading.depends_on_path:
        variables["limits_first"] = np.array(gathered["limits_first"])
    if study.close_to_close:
        variables |= calibrated_risk(study, raw, variables["portfolio_return"] + variables["cost"])
    return Accounts(variables, guessed, int(np.sum(gathered["negative"])), dict(failures))


def calibrated_risk(study: Study, raw: Floats, returns: Floats) -> dict[str, Floats]:
    """The results' four measures of predicted risk, from the annualised `raw` one and daily returns before costs."""
    to_horizon = np.sqrt(study.horizon / study.days_a_year)
    found = calibrate(raw * to_horizon, returns, study.horizon)
    return {
        "raw_predicted_risk": raw,
        "predicted_risk": found.volatility / to_horizon,
        "value_at_risk": found.value_at_risk,
        "expected_shortfall": found.expected_shortfall,
    }
