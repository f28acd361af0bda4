import logging
import pickle
from collections import Counter

import pytest

from svito_dist.engine.executor import InProcessExecutor, using


class Counting(InProcessExecutor):
    """Runs copies of the jobs, last first, as a cluster might."""

    def __init__(self):
        self.counts = Counter()

    def _run(self, stage, show):
        for index, job in reversed(list(enumerate(stage.jobs))):
            if stage.name in ("read", "realized"):
                self.counts[stage.name] += job.size
            yield index, stage.function(*pickle.loads(pickle.dumps(job.args)))


@pytest.fixture(autouse=True)
def work(caplog):
    """Counts the files that are parsed ("read") and the days that are computed ("realized")."""
    caplog.set_level(logging.INFO, "svito_dist")
    with using(executor := Counting()):
        yield executor.counts
