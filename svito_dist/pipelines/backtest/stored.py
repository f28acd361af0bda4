"""What an earlier run left in an output, and how much of it this run can keep."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from svito_dist.arrays import Dates
from svito_dist.backtesting.book import Rule
from svito_dist.backtesting.market import day_tokens
from svito_dist.backtesting.model_specs import ModelSpec
from svito_dist.config.backtest import BacktestSettings
from svito_dist.config.cube import CubeSettings
from svito_dist.errors import StoreError
from svito_dist.pipelines.backtest.inputs import DayInputs, first_release_fingerprints, why_outdated
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.resume import DAMAGED, find_due, method_changed
from svito_dist.results.schema import FOLDER, RESULTS, results_kind
from svito_dist.results.writer import Axes, ResultsWriter, read_parcel
from svito_dist.storage.days import Days, Record
from svito_dist.storage.identity import Identity, differences, refusal
from svito_dist.storage.layout import Layout
from svito_dist.storage.location import Location
from svito_dist.storage.store import PARCELS, Store

log = logging.getLogger(__name__)

#: A run may change these and keep what is stored, as long as it loses none of it.
_DAYS = ("origins", "start", "end")
_OPEN_TO_CHANGE = {*_DAYS, "cost", "models", "exposures", "trade_rate", "max_turnover"}
_ESTIMATION = ("estimator", "interval", "sampling", "projection", "paper_scale")


@dataclass(frozen=True)
class _StoredDay:
    inputs: DayInputs
    models: Sequence[str]
    exposures: Sequence[float]
    record: Record | None = None  # None for a day that a stopped run had set aside


class StoredResults:
    """Reads the output and changes nothing, until `make_room`. Raises for results that this run would spoil."""

    def __init__(self, plan: Plan, inputs: Sequence[DayInputs], out: Location, overwrite: bool) -> None:
        self._plan, self._inputs, self._identity = plan, inputs, plan.identity(out)
        #: (days, models, exposures): what must be computed.
        self.due = np.ones((len(inputs), len(plan.axes.models), len(plan.axes.exposures)), dtype=bool)
        #: The days that need not be written.
        self.in_place: set[int] = set()
        #: The attributes of results that are finished, undamaged and made with the very same settings.
        self.finished: Mapping[str, Any] = {}
        self._reasons: dict[int, str] = {}
        self._movable: list[tuple[_StoredDay, list[str]]] = []
        self._earlier: ResultsWriter | None = None
        self._partly_checked: list[str] = []

        store = Store(out / FOLDER, RESULTS)
        store.check_writable()
        if (made_from := store.identity()) is None:
            return
        axes, manifest = self._stored_axes(made_from), store.manifest()
        # A run that was stopped while it changed the axes leaves a manifest of the old ones, and no record.
        layout = manifest.layout if manifest else Layout.plan(plan.dates, plan.study.cube.assets, axes.sizes, None)
        if conflicts := self._conflicts(made_from, axes, layout):
            if overwrite:
                return
            raise refusal(store.location, conflicts)
        store = Store(store.location, results_kind("trading" in axes.sizes))
        self._earlier = ResultsWriter(Days(store, replace(layout, sizes=axes.sizes)), axes)
        self._compare(self._earlier, made_from)
        unrecorded = self._identity.get("model_code", {}).keys() - made_from.get("model_code", {}).keys()
        self._partly_checked = [model for model in axes.models if model in unrecorded]
        if manifest and len(self.in_place) == len(inputs) == len(layout.days) and not self._changes(made_from):
            with suppress(StoreError):
                self.finished = {} if store.damaged_files(manifest) else store.open()[0]

    def announce(self) -> None:
        """Tell the user what is removed, what is computed again, and why."""
        if self._earlier and len(lost := np.setdiff1d(self._earlier.days.layout.dates, self._plan.dates)):
            early = self._plan.settings.origins is None and lost[0] < self._plan.dates[0]
            why = f"The default origin has moved with the cube's length; {self._keeping(lost)}." if early else ""
            log.warning("%d stored days from %s are no longer forecast, and are removed. %s", len(lost), lost[0], why)
        for model in self._partly_checked:
            log.warning(
                "The model %r is taken to be unchanged. An earlier version stored its results, and noticed fewer "
                "edits. If you have since edited it or its helpers, choose another output.",
                model,
            )
        partly = {row for row, due in enumerate(self.due) if due.any() and not due.all()} - self._reasons.keys()
        stored = dict.fromkeys(self._reasons, False) | {row: True for row, due in enumerate(self.due) if not due.any()}
        if len(partly) < len(self.due):
            wanted = {row: True for row in range(len(self.due)) if row not in partly}
            find_due(wanted, stored, why=self._reasons.__getitem__, label=self._plan.dates.__getitem__)
        if partly:
            axes, due = self._plan.axes, self.due[sorted(partly)]
            models = np.compress(due.all(axis=2).any(axis=0), axes.models)
            exposures = np.compress(due.all(axis=1).any(axis=0), axes.exposures)
            added = ", ".join([*models, *(f"exposure {exposure:g}" for exposure in exposures)])
            log.info("Adding %s to %d stored days, and keeping what they hold.", added, len(partly))

    def make_room(self) -> None:
        """Set aside what is kept of the days that are written again, and only then take on this run's identity."""
        if self._earlier is None:
            return
        days = self._earlier.days
        days.store.begin()
        for day, models in self._movable:
            if day.record:
                self._earlier.set_aside(day.record, models, day.inputs)
        days.keep_only(self.in_place)
        if self._earlier.axes.sizes.keys() != self._plan.axes.sizes.keys():  # Chunks' names have a part a dimension.
            for name in RESULTS.variables:
                (days.store.location / name).remove()
        kept = {day.inputs["date"] for day, _ in self._movable}
        for date in set((days.store.location / PARCELS).list()) - kept:
            (days.store.location / PARCELS / date).remove()
        days.store.begin(self._identity)

    def _compare(self, earlier: ResultsWriter, made_from: Identity) -> None:
        plan, axes = self._plan, self._plan.axes
        layout = Layout.plan(plan.dates, plan.study.cube.assets, axes.sizes, earlier.days.layout)
        for row, day in self._stored_days(earlier, made_from):
            reasons = {model: why_outdated(day.inputs, self._inputs[row], model) for model in day.models}
            if day.record and not all(reasons.values()) and earlier.days.fault(day.record, ["weights"]):
                reasons = dict.fromkeys(reasons, DAMAGED)
            if reason := next(filter(None, reasons.values()), None):
                self._reasons[row] = reason
            kept = [model for model, reason in reasons.items() if not reason]
            self.due[row] = ~np.outer(np.isin(axes.models, kept), np.isin(axes.exposures, day.exposures))
            unmoved = day.record and Days(earlier.days.store, layout).holds(day.record, layout.days[row])
            if unmoved and axes == earlier.axes and not self.due[row].any():
                self.in_place.add(row)
            elif kept:
                self._movable.append((replace(day, inputs={**day.inputs, "date": layout.days[row]}), kept))

    def _stored_days(self, earlier: ResultsWriter, made_from: Identity) -> Iterator[tuple[int, _StoredDay]]:
        rows = {str(date): row for row, date in enumerate(self._plan.dates)}
        released = None
        for record in filter(None, earlier.days.records()):
            if (row := rows.pop(earlier.days.layout.days[record.index], None)) is not None:
                inputs = record.facts
                if "data" not in inputs:
                    released = released or _FirstRelease(self._plan, made_from)
                    inputs = released.inputs(record, row, self._inputs[row])
                yield row, _StoredDay(inputs, earlier.axes.models, earlier.axes.exposures, record)
        for date in rows.keys() & (earlier.days.store.location / PARCELS).list():
            if parcel := read_parcel(earlier.days.store, date):
                yield rows[date], _StoredDay(parcel[0]["facts"], parcel[0]["models"], parcel[0]["exposures"])

    def _stored_axes(self, made_from: Identity) -> Axes:
        rules = Rule.listed(made_from.get("trade_rate", ()), made_from.get("max_turnover", ()))
        exposures = tuple(map(float, made_from["exposures"]))
        return Axes(tuple(made_from["models"]), exposures, tuple(rule.label for rule in rules), self._plan.axes.metrics)

    def _conflicts(self, made_from: Identity, axes: Axes, layout: Layout) -> list[str]:
        """The changes that would alter or lose stored results."""
        plan, conflicts = self._plan, self._changes(made_from, ignored={*_OPEN_TO_CHANGE, "model_code"})
        for kind, stored, wanted in (
            ("model", axes.models, plan.axes.models),
            ("exposure", axes.exposures, plan.axes.exposures),
            ("way of trading", axes.rules, plan.axes.rules),
        ):
            conflicts += [
                f"it holds the {kind} {label!r}, which would be lost" for label in stored if label not in wanted
            ]
        for spec in plan.study.models:
            if spec.label in axes.models and (change := _code_change(spec, made_from)):
                conflicts.append(f"the model {spec.label!r} was edited, or a value that it uses: {change}")
        lost = np.setdiff1d(layout.dates, plan.dates)
        if len(lost) and (causes := self._why_days_moved(made_from, axes, lost)):
            conflicts += [*causes, f"{len(lost)} stored days from {lost[0]} would be lost"]
        return conflicts

    def _why_days_moved(self, made_from: Identity, axes: Axes, lost: Dates) -> list[str]:
        """The user's changes that lose these days. A longer cube or a later `end` may move the default origin."""
        plan, settings = self._plan, self._plan.settings
        origin_moved = settings.origins is None and lost[-1] < plan.dates[0]
        asked = {*_DAYS} - ({"end"} if origin_moved else set())
        causes = self._changes(made_from, ignored=(made_from.keys() | self._identity.keys()) - asked)
        if origin_moved and settings.models is not None and {*plan.axes.models} - {*axes.models}:
            causes.append(f"the added models move the default origin ({self._keeping(lost)})")
        return causes

    def _keeping(self, lost: Dates) -> str:
        return f"--origins {np.searchsorted(self._plan.study.cube.days, lost[0])} starts where the stored days do"

    def _changes(self, made_from: Identity, ignored: set[str] | None = None) -> list[str]:
        shared = [spec for spec in self._plan.study.models if spec.label in made_from["models"]]

        def comparable(identity: Identity) -> dict[str, Any]:
            cube_settings = identity.get("cube_settings") or {}
            return {key: value for key, value in identity.items() if key not in (ignored or ())} | {
                "model_settings": {
                    spec.label: identity["model_settings"][spec.label] | {"code": None} for spec in shared
                },
                "cube_settings": {key: cube_settings.get(key) for key in _ESTIMATION},
            }

        defaults = {
            "model_settings": {spec.label: spec.defaults for spec in shared},
            "cube_settings": CubeSettings.defaults(),
        }
        found = differences(comparable(made_from), comparable(self._identity), BacktestSettings.defaults() | defaults)
        return list(dict.fromkeys(found))


def _code_change(spec: ModelSpec, made_from: Identity) -> str | None:
    """How a stored model's digest differs. Results of an earlier version have only the one that it computed."""
    stored = made_from.get("model_code", {}).get(spec.label) or made_from["model_settings"][spec.label].get("code")
    if stored == spec.digest or stored in spec.earlier_digests:
        return None
    return f"its code was {stored or 'built in'} and is now {spec.digest or 'built in'}"


class _FirstRelease:
    """Reads the records of version 0.1.0, which hold one hash in place of a day's inputs."""

    def __init__(self, plan: Plan, made_from: Identity) -> None:
        cube = plan.study.cube
        windows = [settings["window"] for settings in made_from["model_settings"].values()]
        window = None if "expanding" in windows else max(windows)
        self._as_stored, self._as_used = (
            first_release_fingerprints(plan, window, tokens) for tokens in (cube.digests, day_tokens(cube))
        )
        self._may_be_negative = (made_from.get("cube_settings") or {}).get("projection") is False

    def inputs(self, record: Record, row: int, wanted: DayInputs) -> DayInputs:
        if record.facts["fingerprint"] != self._as_stored[row]:
            return {"outdated": "whose input, universe or day of rebalancing has changed"}
        if self._as_stored[row] != self._as_used[row]:
            return {"outdated": method_changed("the checks for partial days and splits")}
        if self._may_be_negative and (record.small["risk"] == 0).any():
            return {"outdated": method_changed("the scoring of negative variances")}
        return {**wanted, "revision": 0, "rules": [Rule().label], "methods": dict.fromkeys(wanted["methods"], 0)}
