import contextlib
import logging
import pickle
from collections import Counter

import pytest

from svito_dist.pipelines.cube import build, computing, inputs


@pytest.fixture(autouse=True)
def work(monkeypatch, caplog):
    """Runs the tasks here, last first, since a cluster's round trips would be most of these tests' time.

    Counts the files that are parsed ("read") and the days that are computed ("realized").
    """
    counts = Counter()

    def run_tasks(client, stage, function, jobs, **options):
        for index, job in reversed(list(enumerate(jobs))):
            if stage in ("read", "realized"):
                counts[stage] += job.size
            yield index, function(*pickle.loads(pickle.dumps(job.args)))

    for module in (build, computing, inputs):
        monkeypatch.setattr(module, "run_tasks", run_tasks)
    for module in (computing, inputs):
        monkeypatch.setattr(module, "worker_slots", lambda client: 1)
    monkeypatch.setattr(build, "connect", contextlib.nullcontext)
    monkeypatch.setattr(build, "check_cluster", lambda client, **needs: None)
    caplog.set_level(logging.INFO, "svito_dist")
    return counts
