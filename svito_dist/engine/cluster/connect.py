"""One way to get a Dask client, whatever kind of cluster is behind it."""

import importlib.util
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from distributed import Client, Security

from svito_dist.config.compute import Compute
from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.calls import await_stragglers
from svito_dist.engine.cluster.dashboard import study_page
from svito_dist.engine.cluster.embedded import dask_logging_is_configured, embedded_cluster
from svito_dist.engine.cluster.executor import DaskExecutor
from svito_dist.engine.cluster.files import (
    ClusterFile,
    KubernetesFile,
    LocalFile,
    SchedulerFile,
    SlurmFile,
    SshFile,
    read_cluster_file,
)
from svito_dist.engine.cluster.remote_workers import host_of, warn_if_dashboard_is_open, warn_if_unencrypted
from svito_dist.engine.cluster.rpc import TRAITS, Traits, scheduler_errors
from svito_dist.errors import ClusterError, SettingsError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10.0
_STRAGGLER_SECONDS = 300.0
_DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application", "bokeh", "asyncssh")


@contextmanager
def connect(compute: Compute) -> Iterator[DaskExecutor]:
    """The cluster that `compute` asks for, or the caller's own if it asks for none. What is started here ends here."""
    report = compute.performance_report and _writable(compute.performance_report)
    with ExitStack() as stack:
        client = None if compute.names_a_cluster else current_client()
        if client is None:
            file = _description(compute)
            stack.enter_context(_termination_unwinds())
            stack.enter_context(_dask_logs_silenced())
            client = _open(file, stack)
            log.info("Dashboard: %s", client.dashboard_link)
        stack.enter_context(study_page(client))
        # Before the caller touches its output, where a task of a dead client may be about to write.
        await_stragglers(client, _STRAGGLER_SECONDS)
        if report:
            stack.enter_context(_profiled(client, report))
        yield DaskExecutor(client)


def current_client() -> Client | None:
    try:
        client = Client.current()
    except ValueError:
        return None
    if client.asynchronous:
        raise ClusterError("The current Dask client is asynchronous. Make one without asynchronous=True.")
    return client if client.status != "closed" else None


def _description(compute: Compute) -> ClusterFile:
    if compute.cluster is not None:
        return read_cluster_file(compute.cluster)
    if compute.scheduler is not None:
        return SchedulerFile(address=compute.scheduler)
    return LocalFile(workers=compute.workers)


def _open(file: ClusterFile, stack: ExitStack) -> Client:
    """Start the cluster that `file` describes and connect to it, leaving their ends to `stack`."""
    match file:
        case SchedulerFile():
            client, traits = _dial(file), Traits()
        case LocalFile():
            warn_if_dashboard_is_open(file.dashboard)
            client = _client(stack.enter_context(embedded_cluster(file)))
            traits = Traits(embedded=True, advice="Check that this machine has memory to spare.")
        case SshFile():
            _require("asyncssh", extra="ssh")
            from svito_dist.engine.cluster.ssh import ssh_cluster

            client = _client(stack.enter_context(ssh_cluster(file)))
            traits = Traits(advice="Check that the hosts are up.")
        case SlurmFile():
            _require("dask_jobqueue", extra="slurm")
            from svito_dist.engine.cluster.slurm import slurm_cluster

            client = _client(stack.enter_context(slurm_cluster(file)))
            advice = f"Look at the jobs' logs in {file.logs}, or raise `wait` if the queue is long."
            traits = Traits(max_workers=file.max_workers, advice=advice)
        case KubernetesFile():
            _require("dask_kubernetes", extra="kubernetes")
            from svito_dist.engine.cluster.kubernetes import kubernetes_cluster

            client = _client(stack.enter_context(kubernetes_cluster(file)))
            traits = Traits(advice="Look at `kubectl get pods`, or raise `wait`.")
    TRAITS[client] = replace(traits, patience=file.wait)
    return stack.enter_context(client)


def _require(module: str, *, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise ClusterError(f"This cluster needs the {extra} extra: pip install 'svito-dist[{extra}]'.")


def _dial(file: SchedulerFile) -> Client:
    security = file.security() or Security()
    address = file.address
    if "://" not in address:
        address = f"{'tls' if security.require_encryption else 'tcp'}://{address}"
    encrypted = address.startswith(("tls://", "wss://"))
    if encrypted and not security.get_tls_config_for_role("client")["cert"]:
        raise SettingsError(f"{address} needs a certificate. Use --cluster with a [tls] table, as in cluster/tls.toml.")
    if security.require_encryption and not encrypted:
        raise SettingsError(f"TLS is set up, but {address} does not use it. Write the address as tls://host:port.")
    try:
        client = _client(address, security=security, timeout=_CONNECT_SECONDS)
    except OSError as error:
        hint = "accepts this certificate" if encrypted else "does not ask for TLS"
        raise ClusterError(
            f"Cannot connect to the scheduler at {address}: {_first_cause(error)}. "
            f"Check that `dask scheduler` runs at that address, and {hint}."
        ) from None
    if not encrypted:
        warn_if_unencrypted(host_of(address))
    return client


def _first_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).rstrip(".") or "no answer"


def _client(target: Any, **options: Any) -> Client:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", internals.VersionMismatchWarning)
        client = Client(target, **options)
    for warning in caught:
        if warning.category is internals.VersionMismatchWarning:
            log.warning("The cluster's libraries differ from this machine's. %s", warning.message)
    return client


def _writable(file: Path) -> Path:
    file = file.expanduser()
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(f"Cannot write the performance report {file}: {error.strerror}.") from None
    if file.is_dir() or not os.access(file.parent, os.W_OK):
        raise SettingsError(f"Cannot write the performance report {file}. Name a file in a writable folder.")
    return file


@contextmanager
def _profiled(client: Client, file: Path) -> Iterator[None]:
    """Dask's performance report, in one file that works offline. A run that fails writes none."""
    with scheduler_errors(client):
        write = internals.start_performance_report(client, str(file))
    yield
    try:
        write()
    except OSError as error:
        log.warning("The performance report was not written: %s", error)
    else:
        log.info("Performance report: %s", file)


@contextmanager
def _termination_unwinds() -> Iterator[None]:
    """Let SIGTERM close the cluster and cancel its jobs as Ctrl-C does, unless the caller handles it."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Dask logs tracebacks for faults that it survives, or that end in a ClusterError. Its `logging` setting wins."""
    levels = {} if dask_logging_is_configured() else {name: logging.getLogger(name).level for name in _DASK_LOGGERS}
    for name in levels:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
