"""Talking to a scheduler without ever waiting for ever."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import parse_timedelta
from distributed import Client

from svito_dist.engine.cluster import internals
from svito_dist.errors import ClusterError

log = logging.getLogger(__name__)

RESUME = "Finished work is kept: run the same command again to go on."
_DEFAULT_PATIENCE = 30.0
_SECONDS_BEFORE_NOTICE = 3.0


@dataclass(frozen=True)
class Traits:
    """What is known of a cluster that its scheduler cannot tell."""

    embedded: bool = False
    patience: float | None = None  # Seconds to go without any worker.
    max_workers: int | None = None  # Of a cluster that grows.
    advice: str = "Start some with `dask worker ADDRESS --nworkers auto --nthreads 1`."  # For when it has no workers.


TRAITS: WeakKeyDictionary[Client, Traits] = WeakKeyDictionary()


def traits_of(client: Client) -> Traits:
    return TRAITS.get(client, Traits())


def answer_timeout() -> float:
    """Seconds after which a silent scheduler counts as lost."""
    return 2 * parse_timedelta(dask.config.get("distributed.comm.timeouts.tcp"))


def scheduler_lost() -> ClusterError:
    return ClusterError(f"The Dask scheduler has stopped, or no longer answers. Check that it is running. {RESUME}")


@contextmanager
def scheduler_errors(client: Client) -> Iterator[None]:
    """Around calls to the scheduler: a broken connection or a timeout becomes a ClusterError."""
    if client.status != "running":
        raise scheduler_lost()
    try:
        yield
    except OSError as error:
        raise scheduler_lost() from error


def call_scheduler(client: Client, operation: str, seconds: float | None = None, /, **arguments: Any) -> Any:
    """The answer of the scheduler's handler `operation`, within `seconds` or the usual time."""
    with scheduler_errors(client):
        return internals.call_handler(client, operation, seconds or answer_timeout(), arguments)


class WorkerWatch:
    """Gives up on a cluster that has had no workers for too long."""

    def __init__(self, client: Client) -> None:
        self._traits = traits_of(client)
        configured = parse_timedelta(dask.config.get("distributed.scheduler.no-workers-timeout", None))
        self._patience = self._traits.patience or configured or _DEFAULT_PATIENCE
        self._last_seen = time.monotonic()
        self._noticed = False

    def observe(self, n_workers: int) -> None:
        if n_workers:
            self._last_seen, self._noticed = time.monotonic(), False
            return
        waited = time.monotonic() - self._last_seen
        if waited > self._patience:
            raise ClusterError(
                f"The cluster has had no workers for {self._patience:.0f} s. {self._traits.advice} {RESUME}"
            )
        if waited > _SECONDS_BEFORE_NOTICE and not self._noticed:
            log.info("Waiting up to %.0f s for a worker.", self._patience)
            self._noticed = True


def await_workers(client: Client) -> dict[str, dict[str, Any]]:
    """The scheduler's description of each worker, by address, once there is at least one."""
    watch = WorkerWatch(client)
    while not (workers := call_scheduler(client, "identity", n_workers=-1)["workers"]):
        watch.observe(0)
        time.sleep(0.2)
    return workers


def call_workers(client: Client, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """What `function(*arguments)` returns on each worker, by address. Workers that are lost meanwhile are left out."""
    with scheduler_errors(client):
        try:
            answers = client.run(function, *arguments, on_error="return", callback_timeout=answer_timeout())
        except TimeoutError:
            raise ClusterError(
                f"A worker has not answered for {answer_timeout():.0f} s. Find it on the dashboard, and restart it."
            ) from None
    for address, answer in answers.items():
        # The functions return their findings, so an error means that the worker could not load them.
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            raise ClusterError(
                f"The worker at {address} cannot load svito_dist: {answer}. "
                "Install the same version there as here, and restart it."
            )
    return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}
