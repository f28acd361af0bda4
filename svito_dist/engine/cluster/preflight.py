"""Checks of a cluster before any work starts."""

import asyncio
import hashlib
import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Client

from svito_dist import version
from svito_dist.engine.cluster.rpc import call_workers
from svito_dist.errors import ClusterError, StoreError
from svito_dist.storage.location import PARTIAL, Location
from svito_dist.storage.lock import PRIVATE

_LOCATIONS_SAMPLED = 16
_SHARE_IT = "Every worker needs it at the same path: use a shared file system, or S3."


def check_workers(client: Client, locations: Sequence[Location], output: Location | None) -> None:
    """Raise ClusterError unless the workers have this code, see `locations` as the client does, and write `output`."""
    _check_version(client)
    _check_inputs(client, locations)
    if output is not None:
        _check_output(client, output)


def _check_version(client: Client) -> None:
    mine = _build()
    for address, theirs in call_workers(client, _build).items():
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
    for address, problem in call_workers(client, _off_loop, _input_problem, list(expected.items())).items():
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
        for address, problem in call_workers(client, _off_loop, _output_problem, output, probe).items():
            if problem:
                raise ClusterError(f"The worker at {address} {problem}")


@contextmanager
def _probe_near(output: Location) -> Iterator[Location]:
    """A new file on the output's file system, named so that a resumed run sweeps it away. It makes no folder."""
    folder = (output / PRIVATE).existing_folder() if output.is_local else output / PRIVATE
    probe = folder / f".probe-{uuid.uuid4().hex}{PARTIAL}"
    probe.write_bytes(b"probe")
    try:
        yield probe
    finally:
        probe.discard()


def _output_problem(output: Location, probe: Location) -> str | None:
    if not probe.exists():
        return f"cannot see {output}. {_SHARE_IT}"
    reply = probe.parent / f".probe-{uuid.uuid4().hex}{PARTIAL}"
    reply.write_bytes(b"probe")
    reply.discard()
    return None


async def _off_loop(check: Callable[..., str | None], *arguments: Any) -> str | None:
    """On a worker: run `check` in a thread, so that a slow file system does not stop its heartbeat."""
    try:
        return await asyncio.to_thread(check, *arguments)
    except StoreError as error:
        return f"reports: {error}"
