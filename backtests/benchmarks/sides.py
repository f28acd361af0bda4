"""Run a function on this code or on the release's, in a fresh process with one thread."""

import inspect
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

RELEASE = "7edf49f"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_REPOSITORY = Path(__file__).parents[2]

# ru_maxrss would start from the parent's size, and VmHWM does not.
_CHILD = """
import pickle, re, sys, time
from pathlib import Path
import svito_dist
exchange = Path(sys.argv[1])
source, name, arguments = pickle.loads(exchange.read_bytes())
names = {}
exec("from __future__ import annotations\\n" + source, names)
wall, cpu = time.perf_counter(), time.process_time()
answer = names[name](*arguments)
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
status = Path("/proc/self/status")
peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) if status.exists() else 0
exchange.write_bytes(pickle.dumps((answer, wall, cpu, peak)))
"""


@dataclass(frozen=True)
class Call:
    answer: Any
    seconds: float
    cpu_seconds: float
    peak_bytes: int  # resident; 0 where the system does not say


def call(function: Callable[..., Any], *arguments: Any, release: bool = False) -> Call:
    """Only the function's source is sent, so it must import what it uses. Arguments and answer are plain data."""
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder) / "exchange.pickle"
        exchange.write_bytes(pickle.dumps((inspect.getsource(function), function.__name__, arguments)))
        if subprocess.run([*python(), "-c", _CHILD, exchange], env=environment(release), check=False).returncode:
            raise SystemExit(f"Failed: {function.__name__} on {RELEASE if release else 'this code'}")
        return Call(*pickle.loads(exchange.read_bytes()))


def python() -> list[str]:
    """-P keeps the working folder, which may hold the other side's package, off the path."""
    return [sys.executable, "-P"]


def environment(release: bool) -> dict[str, str]:
    return os.environ | ONE_THREAD | {"PYTHONPATH": _checkout().name if release else str(_REPOSITORY)}


@cache
def _checkout() -> tempfile.TemporaryDirectory[str]:
    archive = subprocess.run(["git", "-C", _REPOSITORY, "archive", RELEASE, "svito_dist"], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"This benchmark needs a git clone that holds commit {RELEASE}: {archive.stderr.decode()}")
    folder = tempfile.TemporaryDirectory(prefix="svito-release-")
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder
