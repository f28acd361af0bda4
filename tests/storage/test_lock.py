import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from svito_dist.errors import StoreError
from svito_dist.storage import lock
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked

HOLD = """
import sys
from svito_dist.storage.location import Location
from svito_dist.storage.lock import locked
with locked(Location.of(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""


def test_a_second_run_is_refused_and_nothing_is_left_behind(folder):
    with locked(folder), pytest.raises(StoreError, match=f"another run .* {os.getpid()}"), locked(folder):
        pass
    assert not folder.exists()
    with locked(folder):
        pass


def test_a_killed_run_does_not_block_even_before_it_is_reaped(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_is_renewed", lambda *_: pytest.fail("waited for a process on this machine"))
    command = [sys.executable, "-c", HOLD, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        assert run.stdout.readline() == b"held\n"
        with pytest.raises(StoreError, match=str(run.pid)), locked(Location.of(tmp_path)):
            pass
        run.kill()
        os.waitid(os.P_PID, run.pid, os.WEXITED | os.WNOWAIT)
        with locked(Location.of(tmp_path)):
            pass


def test_a_run_on_another_host_is_judged_by_its_renewals(folder, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.05)
    claims = folder / "_svito/lock"
    with locked(folder):
        monkeypatch.setattr(lock, "_machine", lambda: "another")
        with pytest.raises(StoreError, match="another run"), locked(folder):
            pass
        claim = (claims / next(name for name in claims.list() if "." not in name)).read_bytes()

    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.2)
    (claims / "dead").write_bytes(claim)
    with locked(folder):
        assert "dead" not in claims.list()


def test_a_run_whose_lock_was_taken_does_not_report_success(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.01)
    with pytest.raises(StoreError, match="took over"), locked(Location.of(tmp_path)):
        while any(thread.name == "svito-lock" for thread in threading.enumerate()):
            for claim in (tmp_path / "_svito/lock").glob("?" * 32):
                claim.unlink()
            time.sleep(0.02)


def test_a_claim_that_was_withdrawn_and_made_again_is_respected(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 3600)
    read = lock._read

    def withdrawn_just_then(file):
        monkeypatch.setattr(lock, "_read", read)
        claim = file.read_bytes()
        file.remove()
        try:
            return read(file)
        finally:
            file.write_bytes(claim)

    with locked(Location.of(tmp_path)):
        monkeypatch.setattr(lock, "_read", withdrawn_just_then)
        with pytest.raises(StoreError, match="another run"), locked(Location.of(tmp_path)):
            pass


def test_of_runs_that_start_together_exactly_one_goes_ahead(tmp_path):
    start, decided = threading.Barrier(6), threading.Barrier(6)

    def run(_):
        start.wait()
        try:
            with locked(Location.of(tmp_path / "out")):
                decided.wait(30)
                return "ran"
        except StoreError as error:
            decided.wait(30)
            return "refused" if "another run" in str(error) else str(error)

    with ThreadPoolExecutor(6) as pool:
        for _ in range(10):
            assert sorted(pool.map(run, range(6))) == ["ran", *["refused"] * 5]
