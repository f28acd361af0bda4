"""Waiting out tasks that still run after their client has cancelled them or died."""

import logging
import time

from distributed import Client

from svito_dist.engine.cluster.calls import count_stragglers
from svito_dist.engine.cluster.rpc import call_workers
from svito_dist.errors import ClusterError

log = logging.getLogger(__name__)

_SECONDS_BEFORE_NOTICE = 2.0


def await_stragglers(client: Client, seconds: float, *, run: str | None = None) -> None:
    """Return once no abandoned task is running, nor any of `run`. Such a task may write one more day before it ends."""
    started, noticed = time.monotonic(), False
    while busy := [address for address, count in call_workers(client, count_stragglers, run).items() if count]:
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
