"""One way to get a Dask client, whatever kind of cluster is behind it."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from distributed import Client

from svito_dist.engine.cluster.embedded import embedded_cluster
from svito_dist.engine.cluster.settings import Compute

log = logging.getLogger(__name__)


@contextmanager
def connect(compute: Compute) -> Iterator[Client]:
    """The client that `compute` asks for, or the caller's own if it asks for none."""
    with ExitStack() as stack:
        client = None if compute.names_a_cluster else _current_client()
        if client is None:
            target = compute.scheduler or stack.enter_context(embedded_cluster(compute.workers))
            client = stack.enter_context(Client(target))
            log.info("Dashboard: %s", client.dashboard_link)
        yield client


def _current_client() -> Client | None:
    try:
        return Client.current()
    except ValueError:
        return None
