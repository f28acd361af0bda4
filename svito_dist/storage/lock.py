"""One run at a time on an output.

A run leaves a claim in the output and renews it every few seconds. A newcomer on the same machine asks the operating
system whether the claimant lives. From elsewhere it watches the claim, which needs no agreement between clocks.
This takes only atomic writes and listings, so it works the same on a disk, a network file system and S3. A user who may
not delete gives up a claim by emptying its file.
"""

import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import psutil

from svito_dist.errors import StoreError
from svito_dist.storage.location import PARTIAL, Location

log = logging.getLogger(__name__)

PRIVATE = "_svito"
LOCK = "lock"
RENEW_SECONDS = 2.0
SILENCE_SECONDS = 20.0


@dataclass(frozen=True)
class _Claim:
    output: str
    host: str
    machine: str
    pid: int
    started: float
    renewals: int = 0

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()


@contextmanager
def locked(location: Location) -> Iterator[None]:
    """Hold the output folder at `location`. Raises StoreError if a living run holds it."""
    if location.is_file():
        raise StoreError(f"{location} is a file, and an output is a folder. Choose another output.")
    folder = location / PRIVATE / LOCK
    made_here = [] if location.exists() else [location]
    claim = _Claim(str(location), socket.gethostname(), _machine(), os.getpid(), _start_time(psutil.Process()))
    file = folder / uuid.uuid4().hex
    stop, lost = threading.Event(), threading.Event()
    renewer = threading.Thread(target=_renew, args=(file, claim, stop, lost), name="svito-lock", daemon=True)
    try:
        _acquire(file, claim)
        renewer.start()
        yield
    finally:
        stop.set()
        if renewer.is_alive():
            renewer.join()
        try:
            file.withdraw()
        except StoreError as error:  # It must not hide the error that ended the run.
            if renewer.ident is not None:
                log.warning("The lock on %s stays until this process ends. %s", location, error)
        # A run that was refused leaves the folders, since the other may be about to write its claim there.
        if location.is_local and renewer.ident is not None:
            with suppress(OSError):
                for place in [folder, folder.parent, *made_here]:
                    Path(place.path).rmdir()
    if lost.is_set():
        raise StoreError(f"Another run took over {location} while this one was suspended. Run this one again after it.")


def _acquire(file: Location, claim: _Claim) -> None:
    """Of two runs that claim at once, at least one sees the other's file, and steps back."""
    while True:
        for name in _claims(file.parent):
            _clear_if_dead(file.parent / name, claim)
        file.write_bytes(claim.encode())
        if set(_claims(file.parent)) <= {file.name}:
            return
        file.withdraw()
        time.sleep(random.uniform(0.01, 0.2))


def _claims(folder: Location) -> list[str]:
    names = [name for name in folder.list() if not name.endswith(PARTIAL)]
    return [name for name, content in zip(names, folder.read_many(names), strict=True) if content]


def _clear_if_dead(file: Location, mine: _Claim) -> None:
    try:
        other = _read(file)
    except FileNotFoundError:
        return  # Its run has stepped back, and may claim again under the same name at any moment.
    if other is not None:
        # A claim under another path is a copy, or the same folder mounted twice: only watching tells which.
        if other.machine == mine.machine and (other.output == mine.output or not _is_running(other)):
            alive = _is_running(other)
        else:
            alive = _is_renewed(file, other)
        if alive:
            raise StoreError(
                f"{mine.output} is locked: another run is writing to it (process {other.pid} on {other.host}). "
                "Wait for that run, stop it, or choose another output."
            )
    file.withdraw()


def _read(file: Location) -> _Claim | None:
    """None if the file is not a claim. Raises FileNotFoundError if it was withdrawn."""
    if not (content := file.read_bytes()):
        raise FileNotFoundError(file.path)
    try:
        return _Claim(**json.loads(content))
    except (ValueError, TypeError):
        return None


def _is_running(claim: _Claim) -> bool:
    try:
        process = psutil.Process(claim.pid)
        return process.status() != psutil.STATUS_ZOMBIE and abs(_start_time(process) - claim.started) < 1.5
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


def _is_renewed(file: Location, claim: _Claim) -> bool:
    log.info(
        "Found a lock from %s. Waiting up to %.0f s to see whether that run is alive.", claim.host, SILENCE_SECONDS
    )
    deadline = time.monotonic() + SILENCE_SECONDS
    with suppress(FileNotFoundError):
        while time.monotonic() < deadline:
            time.sleep(RENEW_SECONDS / 4)
            if (now := _read(file)) != claim:
                return now is not None
    return False


def _renew(file: Location, claim: _Claim, stop: threading.Event, lost: threading.Event) -> None:
    while not stop.wait(RENEW_SECONDS):
        claim = replace(claim, renewals=claim.renewals + 1)
        # The run reports a full disk or a lost connection itself, and a passing one must not end the renewals.
        with suppress(StoreError):
            if not any(file.parent.read_many([file.name])):
                lost.set()
                return
            file.write_bytes(claim.encode())


def _start_time(process: psutil.Process) -> float:
    """Tells a process from a later one with its number. Counted from boot, so that setting the clock leaves it."""
    return process.create_time() - psutil.boot_time()


def _machine() -> str:
    """Equal for two processes only if they see the same process numbers; containers may share a host name."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip() + str(Path("/proc/self/ns/pid").readlink())
    except OSError:
        return socket.gethostname()
