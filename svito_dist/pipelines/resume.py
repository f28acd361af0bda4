"""The loop of every pipeline: plan the days, compare them with the records, run those that are due, and finish.

A pipeline plans and finishes in its own way. The two steps between are here.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from svito_dist.engine.executor import Executor, Job

log = logging.getLogger(__name__)

Key = TypeVar("Key", bound=Hashable)
Item = TypeVar("Item")
Result = TypeVar("Result")

INPUT_CHANGED = "whose input has changed"
DAMAGED = "whose stored files are damaged or missing"
_TASKS_A_SLOT = 4


def method_changed(*names: str) -> str:
    return f"for which the results of {' and '.join(names)} have changed since they were stored"


def find_due(
    wanted: Mapping[Key, object],
    stored: Mapping[Key, object],
    *,
    why: Callable[[Key], str] = lambda _: INPUT_CHANGED,
    damaged: Callable[[list[Key]], Iterable[Key]] = lambda _: (),
    unit: str = "day",
    label: Callable[[Key], object] = str,
) -> list[Key]:
    """The keys of `wanted` that must be computed, in its order. Tells the user how many, and why.

    Both mappings give a digest of what a day is made from. `why` explains a day whose digests differ, in words that
    follow "3 days". `damaged` is given the days whose digests agree, and returns those that fail their checksums.
    """
    reasons = {key: why(key) for key, digest in wanted.items() if key in stored and stored[key] != digest}
    if kept := [key for key in wanted if key in stored and key not in reasons]:
        reasons |= dict.fromkeys(damaged(kept), DAMAGED)
    due = [key for key in wanted if key in reasons or key not in stored]

    groups = defaultdict(list)
    for key in due:
        if key in reasons:
            groups[reasons[key]].append(key)
    for reason, keys in groups.items():
        span = label(keys[0]) if len(keys) == 1 else f"from {label(keys[0])} to {label(keys[-1])}"
        log.warning("Recomputing %s (%s) %s.", _counted(len(keys), unit), span, reason)
    if not due:
        log.info("All %ss are up to date.", unit)
    elif len(due) < len(wanted):
        log.info("Computing %s of %s; the others are up to date.", f"{len(due):,}", _counted(len(wanted), unit))
    return due


def run_in_blocks(
    executor: Executor,
    stage: str,
    function: Callable[..., Result],
    items: Sequence[Item],
    arguments: Callable[[list[Item]], tuple[Any, ...]],
    *,
    cost: Callable[[Item], float] = lambda _: 0.0,
    limit: float = math.inf,
    unit: str = "days",
    token: str = "",
) -> list[Result]:
    """Run `function(*arguments(block))` on consecutive blocks of `items`, and return the results in their order.

    There are enough blocks to keep every worker busy. One costs at most `limit`, unless it has a single item.
    """
    if not items:
        return []
    blocks = _blocks(items, math.ceil(len(items) / (_TASKS_A_SLOT * executor.slots)), cost, limit)
    return executor.map(
        stage, function, [Job(arguments(block), len(block)) for block in blocks], unit=unit, token=token
    )


def _blocks(items: Sequence[Item], length: int, cost: Callable[[Item], float], limit: float) -> Iterator[list[Item]]:
    block: list[Item] = []
    spent = 0.0
    for item in items:
        if block and (len(block) == length or spent + cost(item) > limit):
            yield block
            block, spent = [], 0.0
        block.append(item)
        spent += cost(item)
    yield block


def _counted(count: int, unit: str) -> str:
    return f"{count:,} {unit}{'' if count == 1 else 's'}"
