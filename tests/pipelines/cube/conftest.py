import logging
import pickle
from collections import Counter

import dask
import pytest

from svito_dist.engine.executor import InProcessExecutor, using


class Counting(InProcessExecutor):
    """Runs copies of the jobs, last first, as a cluster might."""

    def __init__(self):
        self.counts, self.most_days = Counter(), None

    def _run(self, stage, show):
        for index, job in reversed(list(enumerate(stage.jobs))):
            if stage.name == "realized" and self.most_days is not None and self.counts["realized"] >= self.most_days:
                raise KeyboardInterrupt
            if stage.name in ("read", "realized"):
                self.counts[stage.name] += job.size
            yield index, stage.function(*pickle.loads(pickle.dumps(job.args)))


@pytest.fixture(autouse=True)
def executor(caplog):
    caplog.set_level(logging.INFO, "svito_dist")
    with using(executor := Counting()), dask.config.set(scheduler="synchronous"):
        yield executor


@pytest.fixture
def work(executor):
    """Counts the files that are parsed ("read") and the days that are sampled ("realized")."""
    return executor.counts
