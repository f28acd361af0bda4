"""The embedded cluster: worker processes on this machine, reachable on loopback alone."""

import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker

import dask
from distributed import LocalCluster

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.files import LOOPBACK, LocalFile
from svito_dist.errors import ClusterError

WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # Under Dask's own threshold of 64 KiB, glibc maps and zeroes fresh pages for every temporary array.
    "MALLOC_TRIM_THRESHOLD_": str(128 << 20),
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
}

# A task's arrays cannot spill and its result is tiny, so a paused worker would have nothing to free and never wake.
WORKER_CONFIG = {
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.admin.tick.limit": "1h",
    # Tasks run for seconds or minutes. Dask's own rates of 50 and 100 times a second take cores from them.
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.profile.interval": "200ms",
    "distributed.worker.profile.cycle": "5s",
}


@contextmanager
def embedded_cluster(file: LocalFile) -> Iterator[LocalCluster]:
    """Worker processes of one thread each. By default there is one a core, and they share the memory equally."""
    workers, security = file.workers or internals.CPU_COUNT, file.security()
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(WORKER_CONFIG))
        stack.enter_context(_worker_environment())
        stack.enter_context(_main_module_hidden())
        scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="svito-", ignore_cleanup_errors=True))
        with _interrupts_blocked(), any_dashboard_port():
            try:
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    processes=True,
                    host=LOOPBACK,
                    dashboard_address=file.dashboard,
                    security=security,
                    silence_logs=False,
                    local_directory=scratch,
                    memory_limit=file.memory or internals.MEMORY_LIMIT // workers,
                )
            except (RuntimeError, OSError) as error:
                raise ClusterError(
                    f"The local workers did not start: {error.__cause__ or error}. Try fewer with --workers."
                ) from error
            stack.callback(cluster.close)
        yield cluster


def dask_logging_is_configured() -> bool:
    return bool(dask.config.get("logging", None) or dask.config.get("distributed.logging", None))


@contextmanager
def any_dashboard_port() -> Iterator[None]:
    """Dask takes a free port when the one asked for is busy. The link is printed, so its warning adds nothing."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"Port \d+ is already in use")
        yield


@contextmanager
def _worker_environment() -> Iterator[None]:
    """Workers, restarted ones too, inherit this process's environment. Dask also adds to it, and never cleans up."""
    quiet = {} if dask_logging_is_configured() else {"DASK_DISTRIBUTED__LOGGING__DISTRIBUTED": "critical"}
    names = {
        *WORKER_ENVIRONMENT,
        *quiet,
        *dask.config.get("distributed.nanny.pre-spawn-environ"),
        *internals.SET_BY_NANNY,
    }
    before = {name: os.environ.get(name) for name in names}
    os.environ.update(WORKER_ENVIRONMENT | quiet)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep spawned workers from running the user's script again, so that it needs no `__main__` guard.

    multiprocessing leaves alone a main module whose spec is named `__main__`. Workers do not need it: what the script
    defines reaches them by value.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Threads and processes started in here never see Ctrl-C, which a terminal sends to all of them at once.

    The client alone takes it, and closes the workers in order.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it later would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
