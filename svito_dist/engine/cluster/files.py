"""Cluster files: the TOML that `--cluster` reads."""

import os
import re
import ssl
import tomllib
from pathlib import Path
from typing import Annotated, Any, Self

from dask.utils import parse_bytes
from distributed import Security
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from svito_dist.config.base import Settings, unknown_name
from svito_dist.config.compute import scheduler_address
from svito_dist.errors import SettingsError

LOOPBACK = "127.0.0.1"
DASHBOARD = f"{LOOPBACK}:8787"

_UNIT_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_PATH_KEYS = {"ca", "certificate", "key", "ssh_config", "logs", "manifest"}


def _bytes(value: Any) -> int:
    try:
        if (size := parse_bytes(value)) >= 1 << 20:
            return size
    except (ValueError, TypeError, AttributeError):
        pass
    raise ValueError(f'{value!r} is not an amount of memory. Write it like "8GiB".')


def _seconds(value: Any) -> float:
    """A number with its unit, or h:mm:ss. A bare number is refused: SLURM would read minutes, and Dask seconds."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) *(s|m|min|h|d)", str(value)):
        seconds = float(match[1]) * _UNIT_SECONDS[match[2]]
    elif match := re.fullmatch(r"(\d+):(\d\d):(\d\d)", str(value)):
        seconds = 3600 * int(match[1]) + 60 * int(match[2]) + int(match[3])
    if seconds:
        return seconds
    raise ValueError(f'{value!r} is not a duration. Write it like "90s", "30min" or "4h".')


def _host_and_port(value: str) -> str:
    host, _, port = value.rpartition(":")
    if not host or not port.isdigit() or int(port) > 65535:
        raise ValueError(f'dashboard must be a host and a port, like "{DASHBOARD}".')
    return value


Memory = Annotated[int, BeforeValidator(_bytes)]
Seconds = Annotated[float, BeforeValidator(_seconds)]
Count = Annotated[int, Field(ge=1)]


class Tls(Settings):
    """PEM files. Client, scheduler and workers each show `certificate`, and accept only what `ca` has signed."""

    ca: Path
    certificate: Path
    key: Path

    def security(self) -> Security:
        """Holds the files' paths and never their content, because Dask passes it on in command lines."""
        for name, path in self:
            if not os.path.isfile(path):  # noqa: PTH113  Path.is_file raises on a very long name.
                # The value stays out of the message: it might be a pasted key.
                raise SettingsError(f"tls.{name} does not name a file. Give a path, from the cluster file's folder.")
        try:
            ssl.create_default_context(cafile=self.ca).load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise SettingsError(
                f"The TLS files do not load: {error}. They must be PEM, and the key must match the certificate and "
                "have no password."
            ) from None
        roles = ("client", "scheduler", "worker")
        return Security(
            require_encryption=True,
            tls_ca_file=str(self.ca),
            **{f"tls_{role}_cert": str(self.certificate) for role in roles},
            **{f"tls_{role}_key": str(self.key) for role in roles},
        )


class ClusterFile(Settings):
    """`wait` is how long a run goes without any worker before it gives up."""

    wait: Seconds | None = None


class SecurableFile(ClusterFile):
    tls: Tls | None = None

    @field_validator("tls", mode="before")
    @classmethod
    def _parse_tls(cls, table: Any) -> Tls:
        if not isinstance(table, dict):
            raise ValueError("tls must be a table, [tls], with the paths ca, certificate and key.")
        return Tls.parse(table)

    def security(self) -> Security | None:
        return self.tls.security() if self.tls else None


class SchedulerFile(SecurableFile):
    address: Annotated[str, AfterValidator(scheduler_address)]


class LocalFile(SecurableFile):
    workers: Count | None = None
    memory: Memory | None = None
    dashboard: Annotated[str, AfterValidator(_host_and_port)] = DASHBOARD


class HostedFile(SecurableFile):
    """A cluster whose scheduler runs in the client's process, where workers on other machines must reach it."""

    host: str | None = None
    interface: str | None = None
    port: int = Field(default=0, ge=0, le=65535)
    dashboard: Annotated[str, AfterValidator(_host_and_port)] = DASHBOARD
    python: str | None = None
    setup: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _one_place_to_listen(self) -> Self:
        if bool(self.host) == bool(self.interface) or self.host in ("0.0.0.0", "::"):
            raise ValueError(
                "Give either host (this machine's address, as the workers reach it) or interface (such as eth0)."
            )
        return self


class SshFile(HostedFile):
    hosts: tuple[str, ...] = Field(min_length=1)
    workers: Count | None = None
    memory: Memory | None = None
    ssh_config: Path | None = None


class SlurmFile(HostedFile):
    memory: Memory
    max_workers: Count
    min_workers: Count = 1
    walltime: Seconds = 4 * 3600.0
    wait: Seconds | None = 3600.0
    queue: str | None = None
    account: str | None = None
    directives: tuple[str, ...] = ()
    logs: Path = Path("slurm-logs")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_workers > self.max_workers:
            raise ValueError("min_workers is above max_workers.")
        return self


class KubernetesFile(ClusterFile):
    manifest: Path
    namespace: str | None = None
    wait: Seconds | None = 600.0


_KINDS: dict[str, type[ClusterFile]] = {
    "local": LocalFile,
    "scheduler": SchedulerFile,
    "ssh": SshFile,
    "slurm": SlurmFile,
    "kubernetes": KubernetesFile,
}


def read_cluster_file(path: Path) -> ClusterFile:
    """The settings in the file at `path`. Relative paths in it start from its folder."""
    from svito_dist.tables.decoding import read_text  # Brings in the file readers, which an embedded cluster can spare.

    path = path.expanduser()
    if not path.is_file():
        raise SettingsError(f"The cluster file {path} does not exist. The project's cluster/ folder has examples.")
    try:
        values = _anchored(tomllib.loads(read_text(str(path))), path.absolute().parent)
        if "kind" not in values:
            raise SettingsError(f"The setting 'kind' is required. Choose from: {', '.join(_KINDS)}.")
        if (kind := str(values.pop("kind"))) not in _KINDS:
            raise SettingsError(unknown_name("kind", kind, _KINDS))
        return _KINDS[kind].parse(values)
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}.") from None
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def _anchored(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    anchored = dict(table)
    for key, value in table.items():
        if isinstance(value, dict):
            anchored[key] = _anchored(value, folder)
        elif isinstance(value, str) and key.replace("-", "_") in _PATH_KEYS:
            anchored[key] = folder / Path(value).expanduser()
    return anchored
