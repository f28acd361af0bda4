"""How a backtest is cut into tasks, and what a task needs."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import groupby

from svito_dist.backtesting.model_specs import model_specs
from svito_dist.backtesting.study import Study
from svito_dist.config.backtest import ModelSettings
from svito_dist.engine.executor import Executor
from svito_dist.engine.memory import size_text
from svito_dist.errors import ClusterError
from svito_dist.history.running_sums import Grams
from svito_dist.models import model
from svito_dist.models.registry import MODELS

# A task first sums its window, which costs about a day's work for every 40 days in it.
_LONGEST_RUN = 128
_SHORTEST_RUN = 4
_MAX_CACHE_BYTES = 5 << 28
# An expanding window keeps this many days, or as many as fit in these bytes if that is more.
_EXPANDING_CACHE_DAYS = 256
_EXPANDING_CACHE_BYTES = 1 << 28
_SCRATCH_BYTES = 4 << 30
_LONGEST_WAVE = 512
#: The days of weights that a path hands over in one file.
PATH_DAYS = 32


def split(rows: Iterable[int], every: int, slots: int = 1, longest: int | None = None) -> list[range]:
    """Runs of consecutive days that cover `rows`, and start and stop at multiples of `every`.

    They are as long as can be while every slot gets the same number of them.
    """
    periods = sorted({row // every for row in rows})
    days = len(periods) * every
    tasks = min(slots * math.ceil(days / (slots * (longest or _LONGEST_RUN))), math.ceil(days / _SHORTEST_RUN))
    runs: list[range] = []
    for _, group in groupby(enumerate(periods), key=lambda pair: pair[1] - pair[0]):
        numbers = [number for _, number in group]
        pieces = min(len(numbers), math.ceil(tasks * len(numbers) / len(periods)))
        edges = [every * (numbers[0] + len(numbers) * piece // pieces) for piece in range(pieces + 1)]
        runs += map(range, edges, edges[1:])
    return runs


def seconds(study: Study, n_assets: int, forecasts: Sequence[int]) -> float:
    """A rough time on one core, for this many `forecasts` of each model."""
    dense = sum(count for spec, count in zip(study.models, forecasts, strict=True) if spec.model.dense_matrices)
    reading = 1e-5 * n_assets * len(study.cube.days)
    return reading + sum(forecasts) * (0.01 + 5e-4 * n_assets) + dense * 1e-9 * n_assets**3


def working_bytes(study: Study, n_assets: int, last_day: int) -> int:
    """What a task holds besides cached roots: the models' own, and a horizon's days while they are scored."""
    total = (study.horizon + 2) * (root_bytes(study, len(study.cube.assets)) + 3 * root_bytes(study, n_assets))
    for window in {spec.window for spec in study.models}:
        models = [spec.model for spec in study.models if spec.window == window]
        days, rank = min(window or last_day, last_day), study.cube.max_rank + study.close_to_close
        total += model.working_bytes(models, n_assets, days, study.cube.sectors)
        if any(each.dense_matrices for each in models) and Grams.worth_keeping(rank, n_assets):
            total += 8 * days * rank**2
    return total


def root_bytes(study: Study, n_assets: int) -> int:
    return 8 * (max(study.cube.max_rank, 1) + study.close_to_close) * n_assets


def cached_days(study: Study, n_assets: int, last_day: int, memory: int) -> int:
    """How many of the newest roots a task keeps. Older ones come from a temporary file when a model needs them."""
    expanding = max(_EXPANDING_CACHE_DAYS, _EXPANDING_CACHE_BYTES // root_bytes(study, n_assets))
    needs = [min(spec.window or expanding, _or(spec.model.root_days, last_day), last_day) for spec in study.models]
    room = min(_MAX_CACHE_BYTES, (memory - working_bytes(study, n_assets, last_day)) * 3 // 4)
    return max(1, min(max(needs) + 1, room // root_bytes(study, n_assets)))


def forecast_bytes(study: Study, n_assets: int) -> int:
    """Of one day's forecasts, as they are saved for the paths."""
    factors = min(n_assets, study.longest_window or len(study.cube.days)) + 64
    return sum(8 * n_assets * (2 * n_assets if spec.model.dense_matrices else factors) for spec in study.models)


def wave_days(study: Study, n_assets: int, slots: int) -> int:
    """How many days of forecasts are saved before the paths go through them."""
    return max(4 * _SHORTEST_RUN * slots, min(_LONGEST_WAVE, _SCRATCH_BYTES // forecast_bytes(study, n_assets)))


def too_large(study: Study, n_assets: int, last_day: int, memory: int) -> dict[str, str]:
    """The models to leave out so that the others fit in `memory`, the largest first, each with the reason."""
    found: dict[str, str] = {}
    while study.models and (needed := _needed(study, n_assets, last_day)) > memory:
        largest = max(study.models, key=lambda spec: _needed(replace(study, models=(spec,)), n_assets, last_day))
        found[largest.label] = (
            f"with it a task of {n_assets:,} assets needs {size_text(needed)}, and a worker has {size_text(memory)}"
        )
        study = replace(study, models=tuple(spec for spec in study.models if spec is not largest))
    return found


def check_memory(executor: Executor, study: Study, n_assets: int, last_day: int) -> None:
    """Raise ClusterError if a task will not fit, and say which models would."""
    try:
        executor.check(memory=_needed(study, n_assets, last_day))
    except ClusterError as error:
        if _needed(study, n_assets, last_day) <= executor.memory:
            raise
        built_in = model_specs(list(MODELS), ModelSettings(window=study.longest_window or "expanding"))
        alone = {spec.label: replace(study, models=(spec,)) for spec in built_in}
        fitting = [name for name, each in alone.items() if _needed(each, n_assets, last_day) <= executor.memory]
        hint = f"Each of these models would fit alone: {', '.join(fitting)}. " if fitting else ""
        raise ClusterError(
            f"{error} {hint}A screen such as --top 1000 needs less than {n_assets:,} assets do."
        ) from None


def _needed(study: Study, n_assets: int, last_day: int) -> int:
    return working_bytes(study, n_assets, last_day) + root_bytes(study, n_assets)


def _or(value: int | None, default: int) -> int:
    return default if value is None else value
