"""Checks of a cluster before any work starts."""

from collections.abc import Sequence
from typing import Any

from dask.utils import format_bytes
from distributed import Client

from svito_dist.errors import ClusterError


def check_cluster(client: Client, *, locations: Sequence[Any], memory: int, disk: int = 0, output: Any = None) -> None:
    """Refuse a job whose tasks need more than `memory` bytes."""
    if memory > (available := worker_memory(client)):
        raise ClusterError(f"A task needs about {format_bytes(memory)}, but a worker has {format_bytes(available)}.")


def worker_slots(client: Client) -> int:
    """How many tasks can run at once."""
    return max(1, sum(client.nthreads().values()))


def worker_memory(client: Client) -> int:
    """The bytes that one task may use."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return int(0.8 * min(worker["memory_limit"] // worker["nthreads"] for worker in workers))
