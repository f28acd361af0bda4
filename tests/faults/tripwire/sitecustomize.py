"""Strikes at the n-th change to a folder. Python loads this in every process that has its folder on PYTHONPATH.

A timer would mostly hit imports, and never the few milliseconds in which the client rearranges or finishes a store.
"""

import errno
import json
import os
import signal
import sys

PLAN = json.loads(os.environ["SVITO_TEST_TRIPWIRE"])
SIDE = "workers" if any("dask_worker" in word or "spawn_main" in word for word in sys.orig_argv) else "client"


def watch(event, arguments):
    if event not in ("os.rename", "os.remove", "os.rmdir"):
        return
    path = os.fsdecode(arguments[0])
    # The lock is renewed by the clock, so counting it would make a moment unrepeatable.
    if not path.startswith(PLAN["folder"]) or "/_svito/lock" in path:
        return
    with open(f"{PLAN['counter']}.{SIDE}", "ab", buffering=0) as counter:  # noqa: PTH123
        counter.write(b".")
        count = counter.tell()
    if PLAN["side"] == SIDE and count >= PLAN["at"]:
        strike(PLAN["fault"], first=count == PLAN["at"], writing=event == "os.rename")


def strike(fault, first, writing):
    if fault == "fill the disk":
        if writing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    elif fault == "kill all":
        os.killpg(0, signal.SIGKILL)
    elif first:
        os.kill(os.getpid() if fault == "kill itself" else fault, signal.SIGKILL)


sys.addaudithook(watch)
