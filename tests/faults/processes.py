"""Real processes for tests: started in their own sessions, watched, and always ended."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

import svito_dist
from svito_dist.engine.cluster.remote_workers import WORKER_FLAGS

SVITO = [sys.executable, "-m", "svito_dist"]
SCHEDULER = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--dashboard-address", "127.0.0.1:0"]
WORKER = [sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *WORKER_FLAGS]
PATIENCE = 180
# Other processes must import the package that is under test, whichever one is installed.
SOURCE = Path(svito_dist.__file__).parents[1]


def wait_until(condition, what, pause=0.02):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def listening(processes):
    """The addresses on which these processes accept connections."""
    return {c.laddr for process in processes for c in process.net_connections() if c.status == psutil.CONN_LISTEN}


class Command:
    """A process with its descendants. Its output goes to a file, so that it never blocks."""

    def __init__(self, words, log, env):
        self._log = log
        path = os.pathsep.join(filter(None, [env.get("PYTHONPATH"), str(SOURCE)]))
        defaults = {"PYTHONUNBUFFERED": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        with log.open("wb") as output:
            self._popen = subprocess.Popen(
                [str(word) for word in words],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=log.parent,
                env={**os.environ, **defaults, **env, "PYTHONPATH": path},
                start_new_session=True,
                # A shell starts background jobs with Ctrl-C ignored, and they pass that on.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.process = psutil.Process(self._popen.pid)

    @property
    def output(self):
        return self._log.read_text(errors="replace")

    @property
    def running(self):
        return self._popen.poll() is None

    def family(self):
        return [self.process, *self.process.children(recursive=True)]

    def workers(self):
        """The embedded cluster's worker processes."""
        return [child for child in self.process.children() if "spawn_main" in " ".join(child.cmdline())]

    def wait_for(self, condition, what, pause=0.02):
        def met():
            result = condition()
            assert result or self.running, f"it ended before {what}:\n{self.output}"
            return result

        return wait_until(met, what, pause=pause)

    def wait_for_output(self, text):
        self.wait_for(lambda: text in self.output, f"'{text}' in the output")

    def finish(self, code=0):
        """Wait for the end, check the exit code, and give the output."""
        wait_until(lambda: not self.running, "the command's end")
        assert self._popen.returncode == code, self.output
        return self.output

    def signal_all(self, number):
        with suppress(ProcessLookupError):
            os.killpg(self._popen.pid, number)

    def kill(self):
        self.signal_all(signal.SIGKILL)
        self._popen.wait()


class Commands:
    """Starts commands in a folder, and kills what is left of them at the end of a `with`."""

    def __init__(self, folder: Path):
        self.folder = folder
        self._started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for command in reversed(self._started):
            command.kill()

    def start(self, *words, env=None):
        self._started.append(Command(words, self.folder / f"command-{len(self._started)}.log", env or {}))
        return self._started[-1]

    def svito(self, *words, env=None):
        return self.start(*SVITO, *words, env=env)

    def scheduler(self, env=None):
        """`dask scheduler` on loopback, and its address."""
        port = free_port()
        scheduler = self.start(*SCHEDULER, "--no-dashboard", "--host", "127.0.0.1", "--port", port, env=env)
        scheduler.wait_for_output("Scheduler at")
        return scheduler, f"tcp://127.0.0.1:{port}"

    def worker(self, address, env=None):
        worker = self.start(*WORKER, address, "--host", "127.0.0.1", "--local-directory", self.folder, env=env)
        worker.wait_for_output("Registered to")
        return worker
