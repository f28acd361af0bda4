"""How much memory a task may use."""

import math
from contextlib import suppress
from pathlib import Path

import psutil

# Dask kills a worker at 95% of its limit, and the interpreter with its libraries takes a fixed share.
_USABLE_SHARE = 0.9
_IDLE_BYTES = 256 << 20
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> int:
    """The bytes of this machine, or of the container in which this process runs."""
    limit = psutil.virtual_memory().total
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limit = min(limit, int(Path(file).read_text()))
    return int(limit)


def task_memory(process_limit: int) -> int:
    return max(0, int(process_limit * _USABLE_SHARE) - _IDLE_BYTES)


def process_memory(task_needs: int) -> int:
    return math.ceil((task_needs + _IDLE_BYTES) / _USABLE_SHARE)


def size_text(n_bytes: int) -> str:
    from dask.utils import format_bytes

    return format_bytes(n_bytes)
