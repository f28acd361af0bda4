"""What a backtest's results say about themselves, for the report and for whoever opens them later."""

import json
import logging
import math
from collections.abc import Iterator
from typing import Any

from svito_dist.backtesting.accounts import Accounts
from svito_dist.backtesting.market import is_partial
from svito_dist.backtesting.screens import thin_holdings
from svito_dist.config.base import fingerprint
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.results.schema import DIAGNOSTICS
from svito_dist.results.writer import ResultsWriter

log = logging.getLogger(__name__)

_SAMPLED_DAYS = 6  # whose holdings are checked for thin assets
_NOTABLE_DEFAULTS = (
    "period",
    "horizon",
    "models",
    "origins",
    "window",
    "factors",
    "lags",
    "rebalance",
    "cost",
    "min_history",
    "days_a_year",
)


def described_inputs(plan: Plan) -> str:
    """Covers what the results show besides their days."""
    cube = plan.study.cube
    return fingerprint(cube.assets, cube.attrs, plan.quality, plan.origins, plan.universe.tobytes().hex())


def attributes(plan: Plan, writer: ResultsWriter, accounts: Accounts) -> dict[str, Any]:
    study, cube, settings = plan.study, plan.study.cube, plan.described_settings
    applied = settings | {"origins": list(plan.origins), "days_a_year": study.days_a_year}
    rows = range(len(plan.days))[:: -math.ceil(len(plan.days) / _SAMPLED_DAYS)]
    held = {plan.days[row]: writer.required_day(row)["weights"] for row in reversed(rows)}
    warnings = [*study.warnings(), *_warnings(accounts), *thin_holdings(cube, held, study.in_its_year(plan.settings))]
    for warning in warnings:
        log.warning("%s", warning)
    for model, reasons in accounts.failures.items():  # The report has a table of these.
        log.warning("%s failed on %d of %d days, last because %s.", model, len(reasons), len(plan.days), reasons[-1])
    last = writer.required_day(len(plan.days) - 1)
    return {
        "settings": settings,
        "defaults": {key: applied[key] for key in _NOTABLE_DEFAULTS if key not in plan.settings.model_fields_set},
        "period": study.period,
        "horizon": study.horizon,
        "days_a_year": study.days_a_year,
        "origins": [{"origin": origin, "first_day": str(cube.days[origin])} for origin in plan.origins],
        "model_summaries": {spec.label: spec.summary for spec in study.models},
        "left_out_models": dict(plan.left_out),
        "warnings": warnings,
        "cube": str(cube.location),
        "cube_attrs": dict(cube.attrs),
        "inputs": described_inputs(plan),
        "has_overnight": cube.has_overnight,
        "has_returns": cube.has_returns or cube.has_close_to_close,
        "has_close_to_close": cube.has_close_to_close,
        "partial_last_day": is_partial(cube),
        "suspected_splits": accounts.guesses,
        "quality": plan.quality,
        **({DIAGNOSTICS: json.loads(last[DIAGNOSTICS].item())} if DIAGNOSTICS in last else {}),
    }


def _warnings(accounts: Accounts) -> Iterator[str]:
    if accounts.negative_variances:
        yield (
            f"The realized variance of {accounts.negative_variances:,} portfolio days is negative, so their risk is "
            "missing and the mean of the others is too high. Score on a cube that is projected, with --target."
        )
