"""Run what a backtest's output lacks."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from svito_dist.backtesting.accounts import settle
from svito_dist.backtesting.paths import follow_path, save_forecasts, score_paths
from svito_dist.backtesting.universe import widest_run
from svito_dist.backtesting.walk_forward import BacktestContext, DayBlock, walk_forward
from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.engine.executor import Executor, Job, open_executor
from svito_dist.pipelines.backtest import sizing
from svito_dist.pipelines.backtest.attributes import attributes, described_inputs
from svito_dist.pipelines.backtest.inputs import DayInputs, day_inputs
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.backtest.stored import StoredResults
from svito_dist.results.writer import ResultsWriter
from svito_dist.storage.location import Location

log = logging.getLogger(__name__)


def run_backtest(plan: Plan, out: Location, compute: Compute, overwrite: bool) -> None:
    """The caller holds the lock on `out`."""
    inputs = day_inputs(plan)
    stored = StoredResults(plan, inputs, out, overwrite)
    if stored.finished.get("inputs") == described_inputs(plan):
        log.info("All %d days are stored already.", len(inputs))
        return

    seconds = sizing.seconds(plan.study, plan.most_assets, stored.due.any(axis=2).sum(axis=0).tolist())
    with open_executor(compute, seconds=seconds) as executor:
        if (fitting := _what_fits(plan, executor)) is not plan:
            plan, inputs = fitting, day_inputs(fitting)
            stored = StoredResults(plan, inputs, out, overwrite)
        _check(executor, plan, out, int(stored.due.any(axis=(1, 2)).sum()))
        _announce(plan)
        stored.announce()
        stored.make_room()
        cube, identity = plan.study.cube, plan.identity(out)
        writer = ResultsWriter.prepare(
            out, identity=identity, axes=plan.axes, days=plan.dates, assets=cube.assets, overwrite=overwrite
        )
        context = BacktestContext(plan.study, plan.trading, plan.target, writer, plan.days.start)
        token = fingerprint(identity, [day["fingerprint"] for day in inputs])
        planner = _Blocks(plan, inputs, stored, executor)
        if plan.trading.depends_on_path:
            _run_paths(executor, context, planner, token)
        else:
            executor.map("backtest", walk_forward, _jobs(context, planner.for_workers(planner.rows)), token=token)
        [accounts] = executor.map("accounts", settle, [Job((context, plan.settings.cost), len(inputs))], token=token)
    writer.finish({**accounts.variables, "universe": plan.universe}, attributes(plan, writer, accounts))


class _Blocks:
    """Cuts the days that must be written into tasks, only where portfolios are rebalanced."""

    def __init__(self, plan: Plan, inputs: Sequence[DayInputs], stored: StoredResults, executor: Executor) -> None:
        self._plan, self._due, self._executor = plan, stored.due, executor
        self._inputs = [None if row in stored.in_place else day for row, day in enumerate(inputs)]
        self.rows = [row for row, day in enumerate(self._inputs) if day]

    def for_workers(self, rows: Sequence[int]) -> list[DayBlock]:
        """As few as keep the workers busy, since each first reads a window."""
        return [self._block(run) for run in sizing.split(rows, self._plan.trading.every, self._executor.slots)]

    def waves(self) -> list[list[DayBlock]]:
        """Runs of consecutive short blocks, each with no more forecasts than the scratch folder should hold."""
        plan = self._plan
        longest = sizing.wave_days(plan.study, plan.most_assets, self._executor.slots)
        return [
            [self._block(run) for run in sizing.split(self._within(wave), plan.trading.every, longest=sizing.PATH_DAYS)]
            for wave in sizing.split(self.rows, plan.trading.every, longest=longest)
        ]

    def _within(self, rows: range) -> range:
        return rows[: len(self._inputs) - rows.start]

    def _block(self, rows: range) -> DayBlock:
        rows = self._within(rows)
        plan, days = self._plan, slice(rows.start, rows.stop)
        n_assets = max(1, widest_run(plan.eligible[days]))
        cached = sizing.cached_days(plan.study, n_assets, plan.days.start + rows.stop, self._executor.memory)
        return DayBlock(rows, plan.eligible[days], self._due[days], tuple(self._inputs[days]), cached)


def _run_paths(executor: Executor, context: BacktestContext, planner: _Blocks, token: str) -> None:
    for wave in planner.waves():
        rows, name = range(wave[0].rows.start, wave[-1].rows.stop), fingerprint(token, wave[0].rows.start)
        forecasts = [Job((context, block), len(block.rows)) for block in planner.for_workers(rows)]
        executor.map("forecasts", save_forecasts, forecasts, token=name)
        due = np.argwhere(np.any([block.due.any(axis=0) for block in wave], axis=0)).tolist()
        paths = [Job((context, wave, model, exposure), len(rows)) for model, exposure in due]
        executor.map("paths", follow_path, paths, unit="portfolio days", token=name)
        executor.map("backtest", score_paths, _jobs(context, wave), token=name)
        context.writer.scratch.discard()


def _jobs(context: BacktestContext, blocks: Sequence[DayBlock]) -> list[Job]:
    return [Job((context, block), sum(day is not None for day in block.inputs)) for block in blocks]


def _what_fits(plan: Plan, executor: Executor) -> Plan:
    """Without the default models that a worker cannot hold. Raises if a model that was asked for is among them."""
    study, n_assets = plan.study, _widest(plan, executor)
    too_large = sizing.too_large(study, n_assets, plan.days.stop, executor.memory)
    if not too_large or not plan.settings.may_leave_out_models or len(too_large) == len(study.models):
        sizing.check_memory(executor, study, n_assets, plan.days.stop)
        return plan
    models = tuple(spec for spec in study.models if spec.label not in too_large)
    return replace(plan, study=replace(study, models=models), left_out={**plan.left_out, **too_large})


def _widest(plan: Plan, executor: Executor) -> int:
    """The most assets that one task works on at once."""
    runs = sizing.split(range(len(plan.days)), plan.trading.every, executor.slots)
    return max(widest_run(plan.eligible[run.start : run.stop]) for run in runs)


def _check(executor: Executor, plan: Plan, out: Location, new_days: int) -> None:
    study, n_assets = plan.study, plan.most_assets
    portfolios = len(study.models) * len(plan.trading.exposures) * len(plan.trading.rules) + 2
    disk = new_days * (8 * portfolios * len(study.cube.assets) + 16384)
    if plan.trading.depends_on_path:
        disk += min(new_days, sizing.wave_days(study, n_assets, executor.slots)) * sizing.forecast_bytes(
            study, n_assets
        )
    cubes = [cube.location for cube in (study.cube, plan.target) if cube]
    executor.check(locations=cubes, memory=0, disk=disk, output=out)


def _announce(plan: Plan) -> None:
    for model, reason in plan.left_out.items():
        log.warning("The default model %s is left out: %s.", model, reason)
    log.info(
        "Forecasting %d days from %s, %s, for up to %d assets. Origins: %s. Models: %s.",
        len(plan.days),
        plan.dates[0],
        plan.study.period.replace("-", " "),
        plan.most_assets,
        ", ".join(map(str, plan.origins)),
        ", ".join(plan.axes.models),
    )
