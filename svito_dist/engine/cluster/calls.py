"""A job on its way to a worker, what comes back, and waiting for the tasks that outlive their run."""

import logging
import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Reschedule, get_worker

from svito_dist.engine.cluster import internals
from svito_dist.engine.cluster.rpc import call_workers
from svito_dist.engine.progress import Abandoned, Reporter, reporting
from svito_dist.errors import ClusterError, SettingsError, SvitoError
from svito_dist.version import __version__

log = logging.getLogger(__name__)

TOPIC = "svito"
_SECONDS_BEFORE_NOTICE = 2.0

_running: dict[Reporter, str] = {}  # On a worker: its tasks, and the run that each belongs to.


@dataclass(frozen=True)
class Call:
    """A function and its arguments, each pickled.

    So the scheduler never imports a user's code, Dask never mistakes an argument for a key, and no log shows one.
    """

    run: str
    job: int
    size: int
    parts: tuple[bytes, ...] = field(repr=False)
    version: str = __version__


@dataclass(frozen=True)
class Refusal:
    """An error that is meant for the user. As a result it reaches them without a traceback in the worker's log."""

    error: SvitoError


class Packer:
    """Pickles an object that many jobs share only once, and so sends it only once."""

    def __init__(self) -> None:
        self._packed: dict[int, tuple[Any, bytes]] = {}

    def pack(self, function: Callable[..., Any], arguments: Sequence[Any]) -> tuple[bytes, ...]:
        for part in (function, *arguments):
            if id(part) not in self._packed:
                try:
                    self._packed[id(part)] = part, cloudpickle.dumps(part)
                except (pickle.PicklingError, TypeError) as error:
                    raise SettingsError(
                        f"A task cannot be sent to the workers: {error}. "
                        "A model must not hold open files, locks or connections."
                    ) from error
        return tuple(self._packed[id(part)][1] for part in (function, *arguments))


def execute(call: Call) -> Any:
    """On a worker: the call's result, or a Refusal."""
    worker = get_worker()
    reporter = Reporter(
        call.job,
        call.size,
        lambda report: worker.log_event(TOPIC, {"run": call.run, **report}),
        partial(internals.is_abandoned, worker, worker.get_current_task()),
    )
    _running[reporter] = call.run
    try:
        function, *arguments = _unpack(call)
        with reporting(reporter):
            return function(*arguments)
    except SvitoError as error:
        return Refusal(error)
    except MemoryError:
        return Refusal(ClusterError("A worker ran out of memory. Use fewer workers on each machine, or larger ones."))
    except Abandoned:
        # Dask drops a cancelled task, and gives one whose worker is closing to another worker.
        raise Reschedule from None
    finally:
        del _running[reporter]


def _count_stragglers(run: str | None) -> int:
    """On a worker: how many tasks are running that are abandoned, or belong to `run`."""
    return sum(its_run == run or reporter.is_abandoned() for reporter, its_run in _running.copy().items())


def await_stragglers(client: Client, seconds: float, *, run: str | None = None) -> None:
    """Return once no abandoned task is running, nor any of `run`. Such a task may write one more day before it ends."""
    started, noticed = time.monotonic(), False
    while busy := [address for address, count in call_workers(client, _count_stragglers, run).items() if count]:
        waited = time.monotonic() - started
        if waited > seconds:
            raise ClusterError(
                f"The worker at {busy[0]} still runs a task of a stopped run, which could write to the output. "
                "Try again later, or restart that worker."
            )
        if waited > _SECONDS_BEFORE_NOTICE and not noticed:
            log.info("Waiting for the tasks of a stopped run to end.")
            noticed = True
        time.sleep(0.1)


def _unpack(call: Call) -> list[Any]:
    # Checked for each task as well as before the run, because workers may join later.
    if call.version != __version__:
        raise ClusterError(f"A worker has svito_dist {__version__}, not {call.version}. Install the same on all.")
    try:
        return [pickle.loads(part) for part in call.parts]
    except (ImportError, AttributeError) as error:
        raise ClusterError(f"A worker cannot load its task: {error}. Install that module on every worker.") from None
