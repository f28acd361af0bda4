"""What each day of a backtest depends on, as its record stores it.

The parts are kept apart, so that a later run can tell which models of a day still hold, and why the others do not.
Adding days or assets to the cube changes none of them.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from svito_dist.backtesting.market import day_tokens
from svito_dist.config.base import fingerprint
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.resume import INPUT_CHANGED, method_changed

DayInputs = Mapping[str, Any]

#: Raise it when a change to trading or scoring changes the results of every model.
_REVISION = 0
_REASONS = {
    "revision": method_changed("trading and scoring"),
    "rules": "because another trade rate or budget needs their forecasts again",
    "since": "because the days of rebalancing, or the day of the first portfolio, have moved with the origin",
    "through": "whose horizon now ends on another day",
    "days_a_year": "because the number of days a year has changed",
}
UNIVERSE_CHANGED = "whose universe has changed"


def day_inputs(plan: Plan) -> list[DayInputs]:
    study, cube, trading, axes = plan.study, plan.study.cube, plan.trading, plan.axes
    history = _history(plan, day_tokens(cube))
    scored_on = day_tokens(plan.target) if plan.target else []
    settings = fingerprint(plan.described_settings)
    result: list[DayInputs] = []
    for row, (day, universe) in enumerate(zip(plan.days, _eligible_labels(plan), strict=True)):
        since = 0 if trading.depends_on_path else row - row % trading.every
        stop = min(day + study.horizon, len(cube.days))
        data = {
            window: hashlib.blake2b(b"".join(history[max(0, day - (window or day)) : stop])).hexdigest()
            for window in {spec.window for spec in study.models}
        }
        # Weights that drift, or that are traded from, carry all that the day before depended on.
        before = result[-1] if row > since else {"universe": None, "data": {}}
        inputs = {
            "revision": _REVISION,
            "rules": list(axes.rules),
            "since": str(plan.dates[since]),
            "through": str(cube.days[stop - 1]),
            "days_a_year": float(study.days_a_year),
            "universe": fingerprint(hashlib.blake2b(universe).hexdigest(), any(cube.sectors or ()), before["universe"]),
            "methods": {spec.label: spec.revision for spec in study.models},
            "data": {
                spec.label: fingerprint(
                    data[spec.window], scored_on[row : row + study.horizon], before["data"].get(spec.label)
                )
                for spec in study.models
            },
        }
        result.append(inputs | {"fingerprint": fingerprint(inputs, settings)})
    return result


def why_outdated(stored: DayInputs, wanted: DayInputs, model: str) -> str | None:
    """Why a model's stored part of a day does not hold, in words that follow "3 days". None if it does."""
    if "outdated" in stored:
        return str(stored["outdated"])
    if stored["methods"][model] != wanted["methods"][model]:
        return method_changed(model)
    if reason := next((reason for key, reason in _REASONS.items() if stored[key] != wanted[key]), None):
        return reason
    if stored["data"][model] != wanted["data"][model]:
        return INPUT_CHANGED
    return UNIVERSE_CHANGED if stored["universe"] != wanted["universe"] else None


def first_release_fingerprints(plan: Plan, longest_window: int | None, tokens: Sequence[str]) -> list[str]:
    """The one hash that version 0.1.0 stored with each day, had it been given this plan's origin and universe."""
    history, result = _history(plan, tokens), list[str]()
    for row, (day, labels) in enumerate(zip(plan.days, _eligible_labels(plan), strict=True)):
        digest = hashlib.blake2b(b"".join(history[max(0, day - (longest_window or day)) : day + 1]) + labels)
        scored_on = plan.target.digests[row] if plan.target else None
        drifted_from = result[-1] if row % plan.trading.every else None
        sectors = any(plan.study.cube.sectors or ())
        result.append(fingerprint("0.1.0", digest.hexdigest(), sectors, scored_on, drifted_from))
    return result


def _history(plan: Plan, tokens: Sequence[str]) -> list[bytes]:
    return [f"{date}{token}".encode() for date, token in zip(plan.study.cube.days, tokens, strict=True)]


def _eligible_labels(plan: Plan) -> Iterator[bytes]:
    cube = plan.study.cube
    sectors = cube.sectors or [""] * len(cube.assets)
    labels = np.array([fingerprint(*pair) for pair in zip(cube.assets, sectors, strict=True)], dtype="S")
    return (labels[eligible].tobytes() for eligible in plan.eligible)
