"""Every use of a name that Dask does not document. After an upgrade of Dask, look here first."""

import asyncio
import concurrent.futures
import math
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

from dask.system import CPU_COUNT as CPU_COUNT
from distributed import Client, Scheduler, SchedulerPlugin, Worker, performance_report
from distributed.core import Status
from distributed.protocol import pickle
from distributed.system import MEMORY_LIMIT as MEMORY_LIMIT
from distributed.utils import get_ip_interface as get_ip_interface
from distributed.versions import VersionMismatchWarning as VersionMismatchWarning
from tornado.web import RequestHandler

SET_BY_NANNY = ("PYTHONHASHSEED", "__DASK_PARENT_PID")


def is_abandoned(worker: Worker, key: Any) -> bool:
    """Dask cannot interrupt a running task. It marks it as cancelled, also when the task's client has died."""
    task = worker.state.tasks.get(key)
    return worker.status in (Status.closing, Status.closed, Status.failed) or task is None or task.state == "cancelled"


def adaptive_maximum(client: Client) -> int:
    """The most workers of a cluster on which the caller has called `adapt`; otherwise 0."""
    maximum = getattr(getattr(client.cluster, "_adaptive", None), "maximum", math.inf)
    return int(maximum) if math.isfinite(maximum) else 0


def on_event_loop(owner: Any, coroutine: Coroutine[Any, Any, Any]) -> concurrent.futures.Future[Any]:
    """Start `coroutine` on the event loop of a client or cluster."""
    return asyncio.run_coroutine_threadsafe(coroutine, owner.loop.asyncio_loop)


def call_handler(client: Client, operation: str, seconds: float, arguments: Mapping[str, Any]) -> Any:
    """Unlike the client's own methods, this takes a timeout."""
    return client.sync(getattr(client.scheduler, operation), callback_timeout=seconds, **arguments)


def start_performance_report(client: Client, file: str) -> Callable[[], None]:
    """Gives the function that writes it. By default it would quote the calling script, which may hold a secret."""
    report = performance_report(file, mode="inline")
    client.sync(report.__aenter__)
    return lambda: client.sync(report.__aexit__, None, None, None, code="svito_dist")


def plugin_registration(plugin: SchedulerPlugin, name: str) -> dict[str, Any]:
    """The arguments of the handler `register_scheduler_plugin`, which leave alone a plugin that is there."""
    return {"plugin": pickle.dumps(plugin), "name": name, "idempotent": True}


def add_handlers(scheduler: Scheduler, **handlers: Callable[..., Any]) -> None:
    scheduler.handlers.update(handlers)


def add_page(scheduler: Scheduler, name: str, page: type[RequestHandler], **arguments: Any) -> None:
    """Serve `page` on the dashboard, and put it in the menu of Dask's pages. A scheduler without Bokeh has no menu."""
    scheduler.http_application.add_handlers(".*", [(rf"(?:/.*)?/{name}", page, arguments)])
    if scheduler.http_application.applications:
        from distributed.dashboard.scheduler import template_variables

        template_variables(scheduler)["pages"].insert(1, name)


def lacks_workers(cluster: Any) -> int:
    """The number of workers that a SpecCluster should have, if it has fewer; otherwise 0."""
    return len(cluster.worker_spec) if len(cluster.workers) < len(cluster.worker_spec) else 0
