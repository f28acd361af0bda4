"""Checks of a cluster before any work starts."""

import asyncio
import hashlib
import math
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from dask.utils import format_bytes
from distributed import Client
from distributed.system import MEMORY_LIMIT

from svito_dist import version
from svito_dist.engine.cluster.contact import ask_workers, await_workers, traits_of
from svito_dist.errors import ClusterError, StoreError
from svito_dist.storage.location import PARTIAL, Location
from svito_dist.storage.lock import PRIVATE

# Dask kills a worker at 95% of its limit, and the interpreter with its libraries takes a fixed share.
_USABLE_SHARE = 0.9
_IDLE_BYTES = 256 << 20
_LOCATIONS_SAMPLED = 16
_SHARE_IT = "Every worker needs it at the same path: use a shared file system, or S3."


def check_cluster(
    client: Client, *, locations: Sequence[Location], memory: int, disk: int = 0, output: Location | None = None
) -> None:
    """Raise ClusterError unless the cluster can do the job.

    Workers must have this code, see `locations` as the client does, write to `output`, and hold a task of `memory`
    bytes. The disk under `output` must have `disk` bytes free.
    """
    _check_memory(client, memory)
    if output is not None and output.is_local:
        _check_disk(output, disk)
    if not traits_of(client).embedded:
        _check_version(client)
        _check_inputs(client, locations)
        if output is not None:
            _check_output(client, output)


def worker_slots(client: Client) -> int:
    """How many tasks can run at once; for a cluster that grows, at its largest."""
    threads = [worker["nthreads"] for worker in await_workers(client).values()]
    return max(sum(threads), (traits_of(client).max_workers or _adaptive_maximum(client)) * min(threads))


def worker_memory(client: Client) -> int:
    """The bytes that a task may use on the smallest worker. One without a limit is taken to be like this machine."""
    return min(
        max(0, int((worker["memory_limit"] or MEMORY_LIMIT) * _USABLE_SHARE) - _IDLE_BYTES) // worker["nthreads"]
        for worker in await_workers(client).values()
    )


def _adaptive_maximum(client: Client) -> int:
    """Of a cluster on which the caller has called `adapt`; otherwise 0."""
    maximum = getattr(getattr(client.cluster, "_adaptive", None), "maximum", math.inf)
    return int(maximum) if math.isfinite(maximum) else 0


def _check_memory(client: Client, needed: int) -> None:
    if needed <= (available := worker_memory(client)):
        return
    limit = math.ceil((needed + _IDLE_BYTES) / _USABLE_SHARE)
    cure = f"Give each worker {format_bytes(limit)} and one thread."
    if traits_of(client).embedded:
        fitting = MEMORY_LIMIT // limit
        cure += f" This machine can hold --workers {fitting}." if fitting else " That takes a larger machine."
    raise ClusterError(
        f"A task needs about {format_bytes(needed)} of memory, "
        f"and a worker can give it {format_bytes(available)}. {cure}"
    )


def _check_disk(output: Location, needed: int) -> None:
    if needed > (free := shutil.disk_usage(_existing_folder(output).path).free):
        raise ClusterError(
            f"{output} needs about {format_bytes(needed)} more, and its disk has {format_bytes(free)} free. "
            "Free some space, or choose another output."
        )


def _existing_folder(location: Location) -> Location:
    return Location.of(next(path for path in (Path(location.path), *Path(location.path).parents) if path.is_dir()))


def _check_version(client: Client) -> None:
    mine = _build()
    for address, theirs in ask_workers(client, _build).items():
        if theirs != mine:
            raise ClusterError(
                f"The worker at {address} has svito_dist {theirs}, and this machine has {mine}. "
                "Install the same version everywhere, and restart the workers."
            )


def _build() -> str:
    """The version with a hash of the source, because installs from different commits can share a version number."""
    return f"{version.__version__} (source {_source_hash()})"


@cache
def _source_hash() -> str:
    digest = hashlib.blake2b(digest_size=4)
    for file in sorted(Path(version.__file__).parent.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _check_inputs(client: Client, locations: Sequence[Location]) -> None:
    """Of thousands of price files, a sample shows whether their folder is shared."""
    sample = locations[:: math.ceil(len(locations) / _LOCATIONS_SAMPLED) or 1]
    expected = {location: mark for location in sample if (mark := _mark(location)) is not None}
    for address, problem in ask_workers(client, _off_loop, _input_problem, list(expected.items())).items():
        if problem:
            raise ClusterError(f"The worker at {address} {problem}")


def _mark(location: Location) -> bytes | None:
    """None for what is absent. For a Zarr store, a hash of its metadata, which tells it from an outdated copy."""
    try:
        return hashlib.blake2b((location / "zarr.json").read_bytes()).digest()
    except FileNotFoundError:
        return b"" if location.exists() else None


def _input_problem(expected: Sequence[tuple[Location, bytes]]) -> str | None:
    for location, mark in expected:
        if (seen := _mark(location)) != mark:
            return f"{'cannot see' if seen is None else 'sees another copy of'} {location}. {_SHARE_IT}"
    return None


def _check_output(client: Client, output: Location) -> None:
    with _probe_near(output) as probe:
        for address, problem in ask_workers(client, _off_loop, _output_problem, output, probe).items():
            if problem:
                raise ClusterError(f"The worker at {address} {problem}")


@contextmanager
def _probe_near(output: Location) -> Iterator[Location]:
    """A new file on the output's file system, named so that a resumed run sweeps it away. It makes no folder."""
    folder = _existing_folder(output / PRIVATE) if output.is_local else output / PRIVATE
    probe = folder / f".probe-{uuid.uuid4().hex}{PARTIAL}"
    probe.write_bytes(b"probe")
    try:
        yield probe
    finally:
        probe.remove()


def _output_problem(output: Location, probe: Location) -> str | None:
    if not probe.exists():
        return f"cannot see {output}. {_SHARE_IT}"
    reply = probe.parent / f".probe-{uuid.uuid4().hex}{PARTIAL}"
    reply.write_bytes(b"probe")
    reply.remove()
    return None


async def _off_loop(check: Callable[..., str | None], *arguments: Any) -> str | None:
    """On a worker: run `check` in a thread, so that a slow file system does not stop its heartbeat."""
    try:
        return await asyncio.to_thread(check, *arguments)
    except StoreError as error:
        return f"reports: {error}"
