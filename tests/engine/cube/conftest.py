import logging
from collections import Counter

import pytest

from svito_dist.engine.cube import computing, inputs


@pytest.fixture(autouse=True)
def _cluster_and_log(client, caplog):
    caplog.set_level(logging.INFO, "svito_dist")


@pytest.fixture
def work(monkeypatch):
    """Counts the files that are sent to be parsed ("read") and the days sent to be computed ("realized")."""
    counts = Counter()
    for module in (inputs, computing):

        def counting(client, stage, function, jobs, run_tasks=module.run_tasks, **options):
            if stage in ("read", "realized"):
                counts[stage] += sum(job.size for job in jobs)
            return run_tasks(client, stage, function, jobs, **options)

        monkeypatch.setattr(module, "run_tasks", counting)
    return counts
