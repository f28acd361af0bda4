"""Where a command runs."""

from pathlib import Path
from typing import Self

from pydantic import field_validator, model_validator

from svito_dist.config.base import Settings, setting

_GROUP = "Where it runs"


class Compute(Settings):
    """With nothing set: the caller's Dask client, or else an embedded cluster with a worker a core."""

    workers: int | None = setting(
        None,
        "Size of the local cluster, or 0 to run in this process. Default: one a core, or 0 for a small job.",
        "N",
        _GROUP,
        ge=0,
        le=1024,
    )
    scheduler: str | None = setting(None, "A running Dask scheduler.", "ADDRESS", _GROUP)
    cluster: Path | None = setting(None, "A cluster file, as in cluster/.", "FILE", _GROUP)
    performance_report: Path | None = setting(None, "Write Dask's performance report here.", "FILE", _GROUP)

    @property
    def names_a_cluster(self) -> bool:
        return bool(self._choices())

    def _choices(self) -> list[str]:
        return [name for name in ("workers", "scheduler", "cluster") if getattr(self, name) is not None]

    @field_validator("scheduler")
    @classmethod
    def _check_address(cls, address: str | None) -> str | None:
        return None if address is None else scheduler_address(address)

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if len(chosen := self._choices()) > 1:
            raise ValueError(f"{' and '.join(chosen)} each choose a cluster. Give only one of them.")
        if self.workers == 0 and self.performance_report is not None:
            raise ValueError("A performance report is Dask's, and workers = 0 runs without Dask. Drop one of them.")
        return self


def scheduler_address(text: str) -> str:
    """`text` checked to be [protocol://]host:port. The message leaves it out, since it may hold a password."""
    protocol, _, place = text.strip().rstrip("/").rpartition("://")
    host, _, port = place.rpartition(":")
    if protocol not in ("", "tcp", "tls", "ws", "wss") or not host or "@" in host or not port.isdigit():
        raise ValueError(
            "The scheduler's address must read like tcp://host:8786 or tls://host:8786. "
            "`dask scheduler` prints it as 'Scheduler at'; it is not the dashboard's link."
        )
    if not 0 < int(port) < 65536:
        raise ValueError(f"The scheduler's port must be from 1 to 65535, not {port}.")
    return f"{protocol}://{place}" if protocol else place
