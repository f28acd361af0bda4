"""The environment in which a command runs this code or the release's, with one thread."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

RELEASE = "7edf49f"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_REPOSITORY = Path(__file__).parents[2]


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
