"""Workers on machines reached by SSH.

Dask's SSHCluster is not used: it puts the whole Dask configuration, secrets included, on a command line, and leaves
its processes running when the client is killed.
"""

import asyncio
import shlex
import time
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager, suppress

from distributed import Scheduler, SpecCluster

from svito_dist.engine.cluster.files import SshFile
from svito_dist.engine.cluster.remote_workers import (
    WORKER_FLAGS,
    host_of,
    own_address_flag,
    scheduler_options,
    shell_prologue,
    starting_scheduler,
    worker_python,
)
from svito_dist.errors import ClusterError, SettingsError

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", module="asyncssh")  # It names ciphers that `cryptography` has deprecated.
    import asyncssh

_LOGIN_SECONDS = 20.0
_START_SECONDS = 120.0
_LINES_KEPT = 5


@contextmanager
def ssh_cluster(file: SshFile) -> Iterator[SpecCluster]:
    """Workers on each of the file's hosts. They end with their connections, however this process ends."""
    if file.ssh_config and not file.ssh_config.is_file():
        raise SettingsError(f"The cluster file's ssh_config, {file.ssh_config}, does not exist.")
    if any(":" in host.rpartition("@")[0] for host in file.hosts):
        raise SettingsError("A host must read name or user@name, without a password. Log in with a key or an agent.")
    options = scheduler_options(file)
    with starting_scheduler():
        cluster = SpecCluster(scheduler={"cls": Scheduler, "options": options}, security=options["security"])
    connections = AsyncExitStack()
    with cluster:
        try:
            cluster.sync(_start_hosts, file, cluster.scheduler, connections)
            yield cluster
        finally:
            cluster.sync(connections.aclose)


def _worker_command(file: SshFile, scheduler: str, name: str) -> str:
    """The shell command that starts one host's workers, whose names begin with `name`."""
    words = ["-m", "distributed.cli.dask_worker", scheduler, *WORKER_FLAGS]
    words += ["--name", name, "--nthreads", "1", "--death-timeout", "60"]
    words += ["--memory-limit", str(file.memory or "auto")]
    if file.tls:
        words += ["--tls-ca-file", str(file.tls.ca), "--tls-cert", str(file.tls.certificate)]
        words += ["--tls-key", str(file.tls.key)]
    workers = file.workers or '"$(env -u OMP_NUM_THREADS nproc)"'
    expanded = f"--nworkers {workers} {own_address_flag(file, host_of(scheduler))}"
    return " && ".join([*shell_prologue(file), f"exec {worker_python(file)} {shlex.join(words)} {expanded}"])


async def _start_hosts(file: SshFile, scheduler: Scheduler, connections: AsyncExitStack) -> None:
    starts = [_start_host(file, index, scheduler, connections) for index in range(len(file.hosts))]
    for outcome in await asyncio.gather(*starts, return_exceptions=True):
        if outcome is not None:
            raise outcome


async def _start_host(file: SshFile, index: int, scheduler: Scheduler, connections: AsyncExitStack) -> None:
    """Return when a worker of this host has joined the scheduler."""
    user, _, host = file.hosts[index].rpartition("@")
    name = f"{index}-{host}"
    try:
        connection = await connections.enter_async_context(
            asyncssh.connect(
                host,
                username=user or (),
                config=[file.ssh_config] if file.ssh_config else (),
                connect_timeout=_LOGIN_SECONDS,
                keepalive_interval=30,
            )
        )
        # With a terminal, sshd hangs up on the workers when the connection ends.
        process = await connection.create_process(
            _worker_command(file, scheduler.address, name), term_type="dumb", errors="replace"
        )
    except (OSError, ValueError, asyncssh.Error) as error:
        raise ClusterError(
            f"Cannot log in to {host}: {str(error) or 'no answer'}. "
            f"`ssh {file.hosts[index]}` must work without a prompt."
        ) from None
    output = asyncio.create_task(_last_lines(process))
    connections.callback(output.cancel)
    deadline = time.monotonic() + (file.wait or _START_SECONDS)
    while not any(str(worker.name).startswith(name) for worker in scheduler.workers.values()):
        if output.done() or time.monotonic() > deadline:
            process.close()
            raise ClusterError(
                f"The workers on {host} did not start. Check that `python` has svito_dist there, and that {host} can "
                f"reach {scheduler.address}. They last wrote:\n{await output}"
            )
        await asyncio.sleep(0.1)


async def _last_lines(process: asyncssh.SSHClientProcess[str]) -> str:
    """Reads all the output, since a worker blocks once nobody does."""
    lines: deque[str] = deque(maxlen=_LINES_KEPT)
    with suppress(OSError, asyncssh.Error):
        while line := await process.stdout.readline():
            lines.append(line.rstrip())
    return "\n".join(lines)
