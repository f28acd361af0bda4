"""Run one stage's jobs on the cluster."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from distributed import Client, as_completed

Result = TypeVar("Result")


@dataclass(frozen=True)
class Job:
    """One task's arguments, and how many units of the stage it stands for."""

    args: tuple[Any, ...]
    size: int = 1


def run_tasks(
    client: Client, stage: str, function: Callable[..., Result], jobs: Sequence[Job], *, unit: str = "days", token: str
) -> Iterator[tuple[int, Result]]:
    """Yield (index of the job, `function(*job.args)`) as the jobs complete."""
    run = uuid.uuid4().hex
    futures = {
        client.submit(lambda job=job: function(*job.args), key=(f"{stage}-{token}", run, index)): index
        for index, job in enumerate(jobs)
    }
    try:
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        client.cancel(list(futures))
