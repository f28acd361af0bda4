"""Run the days of a backtest that its output lacks."""

import json
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from svito_dist.backtesting.accounts import settle
from svito_dist.backtesting.diagnostics import DIAGNOSTICS
from svito_dist.backtesting.walk_forward import BacktestContext, DayBlock, walk_forward
from svito_dist.config.base import fingerprint
from svito_dist.config.compute import Compute
from svito_dist.cube.quality import quality_digest
from svito_dist.engine.executor import Executor, Job, open_executor
from svito_dist.pipelines.backtest import sizing
from svito_dist.pipelines.backtest.plan import Plan
from svito_dist.pipelines.backtest.stored import survey
from svito_dist.results.writer import ResultsWriter
from svito_dist.storage.location import Location

log = logging.getLogger(__name__)


def run_backtest(plan: Plan, out: Location, compute: Compute, overwrite: bool) -> None:
    """The caller holds the lock on `out`."""
    cube, settings = plan.study.cube, plan.settings
    identity, fingerprints = plan.identity(out), plan.fingerprints()
    models = [entry.label for entry in plan.study.entries]
    dates = cube.days[plan.days.start :]
    stored = survey(out, {**identity, "models": models, "exposures": settings.exposures}, overwrite)
    if stored.fingerprints == fingerprints and stored.inputs == _inputs(plan):
        log.info("All %d days are stored already.", len(dates))
        return

    new_days, n_assets = len(set(fingerprints) - set(stored.fingerprints)), int(plan.eligible.sum(axis=1).max())
    seconds = new_days * len(models) * (0.01 + 5e-4 * n_assets + 1e-9 * n_assets**3) + 1e-5 * n_assets * len(cube.days)
    with open_executor(compute, seconds=seconds) as executor:
        _check(executor, plan, out, new_days)
        writer = ResultsWriter.prepare(
            out,
            identity=identity,
            attrs=_attrs(plan),
            models=models,
            days=dates,
            exposures=settings.exposures,
            assets=cube.assets,
            overwrite=overwrite,
        )
        done = writer.done()
        missing = [None if done.get(row) == wanted else wanted for row, wanted in enumerate(fingerprints)]
        _announce(plan, missing, len(stored.fingerprints))
        course = BacktestContext(plan.study, plan.target, writer, plan.days.start, settings.rebalance)
        legs = plan_legs(plan, missing, executor.slots, executor.memory)
        jobs = [Job((course, leg), sum(wanted is not None for wanted in leg.fingerprints)) for leg in legs]
        token = fingerprint(identity, fingerprints)
        for _ in executor.run("backtest", walk_forward, jobs, token=token):
            pass
        closing = Job((cube, writer, plan.days, settings.cost), len(dates))
        [(_, accounts)] = executor.run("accounts", settle, [closing], token=token)

    last = writer.read_small(len(dates) - 1)
    diagnostics = {DIAGNOSTICS: json.loads(np.asarray(last[DIAGNOSTICS]).item())} if DIAGNOSTICS in last else {}
    writer.finish({**accounts, "universe": plan.universe}, diagnostics)


def plan_legs(plan: Plan, missing: Sequence[str | None], slots: int, memory: int) -> list[DayBlock]:
    """Tasks for the days that have a fingerprint in `missing`, cut only where portfolios are rebalanced."""
    step, eligible = plan.settings.rebalance, plan.eligible
    blocks = sorted({row // step for row, wanted in enumerate(missing) if wanted is not None})
    legs = []
    for run in sizing.split(blocks, step, slots) if blocks else []:
        start, stop = run.start * step, min(run.stop * step, len(missing))
        n_assets = max(1, int(eligible[start:stop].any(axis=0).sum()))
        cached = sizing.cached_days(plan.study, n_assets, plan.days.start + stop, memory)
        legs.append(DayBlock(range(start, stop), eligible[start:stop], tuple(missing[start:stop]), cached))
    return legs


def _check(executor: Executor, plan: Plan, out: Location, new_days: int) -> None:
    study = plan.study
    legs = plan_legs(plan, [""] * len(plan.days), executor.slots, executor.memory)
    n_assets = max(int(leg.eligible.any(axis=0).sum()) for leg in legs)
    memory = sizing.working_bytes(study, n_assets, plan.days.stop) + sizing.root_bytes(study, n_assets)
    portfolios = len(study.entries) * len(plan.settings.exposures) + 2
    disk = new_days * (8 * portfolios * len(study.cube.assets) + 16384)
    cubes = [study.cube.location, *([plan.target.cube.location] if plan.target else [])]
    executor.check(locations=cubes, memory=memory, disk=disk, output=out)


def _announce(plan: Plan, missing: Sequence[str | None], stored: int) -> None:
    cube, kept = plan.study.cube, sum(wanted is None for wanted in missing)
    log.info(
        "Forecasting %d days from %s, for up to %d assets. Origins: %s. Models: %s.",
        len(missing),
        cube.days[plan.days.start],
        plan.eligible.sum(axis=1).max(),
        ", ".join(map(str, plan.origins)),
        ", ".join(entry.label for entry in plan.study.entries),
    )
    if kept:
        log.info("%d days are stored already, which leaves %d.", kept, len(missing) - kept)
    if stored > kept:
        log.warning("%d stored days are replaced, because they are damaged or their data has changed.", stored - kept)


def _inputs(plan: Plan) -> str:
    """Covers what the results show besides their days."""
    cube = plan.study.cube
    return fingerprint(cube.assets, cube.attrs, quality_digest(cube), plan.origins, plan.universe.tobytes().hex())


def _attrs(plan: Plan) -> dict[str, Any]:
    cube = plan.study.cube
    splits = []
    for day in plan.days:
        for asset in np.flatnonzero(cube.read_variable("suspected_split", day, day + 1)[0]):
            overnight = float(cube.read_variable("overnight", day, day + 1)[0, asset])
            splits.append({"day": str(cube.days[day]), "asset": cube.assets[asset], "overnight": overnight})
    return {
        "settings": plan.described_settings(),
        "origins": [{"origin": origin, "first_day": str(cube.days[origin])} for origin in plan.origins],
        "cube": str(cube.location),
        "cube_attrs": dict(cube.attrs),
        "inputs": _inputs(plan),
        "has_overnight": cube.has_overnight,
        "has_returns": cube.has_returns,
        "suspected_splits": splits,
        "quality": quality_digest(cube),
    }
