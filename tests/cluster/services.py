"""What the tests of outside clusters share."""

import json
import os
import shutil
import subprocess
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "cluster"


def program(name):
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if found is None or os.geteuid() != 0:
        pytest.skip(f"needs root and {name}; `make test-cluster` installs it")
    return found


def call(*words, env=None):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, timeout=120, env=env)
    assert done.returncode == 0, done.stderr
    return done.stdout


def make_certificates(folder):
    """The [tls] table of a new authority."""
    call("bash", EXAMPLES / "make-certificates.sh", folder)
    return {"ca": folder / "ca.pem", "certificate": folder / "cluster.pem", "key": folder / "cluster.key"}


def write_cluster_file(path, tls=None, **settings):
    def lines(table):
        return [f"{key} = {json.dumps(value, default=str)}" for key, value in table.items()]

    path.write_text("\n".join([*lines(settings), *(["[tls]", *lines(tls)] if tls else [])]))
    return path


@contextmanager
def network_namespace():
    """The name of a new namespace that has only its own loopback."""
    ip, name = program("ip"), f"svito-{uuid.uuid4().hex[:8]}"
    call(ip, "netns", "add", name)
    try:
        call(ip, "-n", name, "link", "set", "lo", "up")
        yield name
    finally:
        call(ip, "netns", "delete", name)


def inside(namespace):
    """The words that run a command in `namespace`."""
    return [program("ip"), "netns", "exec", namespace]
