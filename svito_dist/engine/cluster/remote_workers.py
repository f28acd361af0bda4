"""What SSH and SLURM clusters share: a scheduler in this process, and `dask worker` commands elsewhere."""

import ipaddress
import logging
import shlex
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.embedded import WORKER_CONFIG, WORKER_ENVIRONMENT, any_dashboard_port
from svito_dist.engine.cluster.files import LOOPBACK, HostedFile
from svito_dist.errors import ClusterError, SettingsError

log = logging.getLogger(__name__)

# Left alone, a worker serves its own pages on every interface, without TLS or a login.
WORKER_FLAGS = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]


def scheduler_options(file: HostedFile) -> dict[str, Any]:
    """The arguments of Dask's Scheduler. Warns of what they open to the network."""
    try:
        host = file.host or internals.get_ip_interface(file.interface)
    except ValueError as error:
        raise SettingsError(f"The cluster file's interface is not usable: {error}") from None
    if file.tls is None:
        warn_if_unencrypted(host)
    warn_if_dashboard_is_open(file.dashboard)
    return {
        "host": host,
        "port": file.port,
        "protocol": "tls" if file.tls else "tcp",
        "security": file.security(),
        "dashboard": True,
        "dashboard_address": file.dashboard,
        # On a shared cluster a lost worker is more often pre-empted than killed by its task.
        "allowed_failures": 10,
    }


@contextmanager
def starting_scheduler() -> Iterator[None]:
    try:
        with any_dashboard_port():
            yield
    except RuntimeError as error:
        raise ClusterError(
            f"The scheduler cannot listen: {error.__cause__ or error}. "
            "Check that the cluster file's host and dashboard name this machine, and that its port is free."
        ) from None


def shell_prologue(file: HostedFile) -> list[str]:
    """The shell lines that come before a worker's command."""
    config = {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value) for key, value in WORKER_CONFIG.items()
    }
    return [*(f"export {name}={value}" for name, value in (WORKER_ENVIRONMENT | config).items()), *file.setup]


def worker_python(file: HostedFile) -> str:
    return shlex.quote(file.python or sys.executable)


def own_address_flag(file: HostedFile, scheduler_host: str) -> str:
    """Shell words that bind a worker to its machine's address on the way to the scheduler, not to every interface."""
    # Connecting a datagram socket only picks the route; nothing is sent.
    lookup = (
        "import socket, sys; family, kind, _, _, peer = socket.getaddrinfo(sys.argv[1], 9, type=socket.SOCK_DGRAM)[0]; "
        "s = socket.socket(family, kind); s.connect(peer); print(s.getsockname()[0])"
    )
    return f'--host "$({worker_python(file)} -c {shlex.quote(lookup)} {shlex.quote(scheduler_host)})"'


def warn_if_unencrypted(host: str) -> None:
    if not is_loopback(host):
        log.warning(
            "The scheduler on %s listens beyond loopback without TLS, so whoever reaches it can run code on the "
            "cluster. Give a [tls] table in a cluster file.",
            host,
        )


def warn_if_dashboard_is_open(address: str) -> None:
    if not is_loopback(host_of(address)):
        log.warning("The dashboard on %s is open to the network, without TLS or a login.", address)


def host_of(address: str) -> str:
    return urlsplit(address if "://" in address else f"//{address}").hostname or ""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(socket.getaddrinfo(host, None)[0][4][0]).is_loopback
    except (OSError, UnicodeError):
        return False
