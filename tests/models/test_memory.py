import tracemalloc

import numpy as np
import pytest

from svito_dist.covariance.repair import ensure_positive_definite
from svito_dist.models.model import working_bytes
from svito_dist.models.registry import MODELS
from svito_dist.scoring.losses import Outcome
from tests.models.market import random_days, rolling

SIZE, WINDOW = 420, 26
SECTORS = [str(asset % 10) for asset in range(SIZE)]
DENSE = ["sv-poet", "factor-garch-ito", "poet", "previous", "mean", "ewma", "har-drd", "ledoit-wolf", "sv-poet-dynamic"]


@pytest.mark.parametrize(("name", "sectors"), [*((name, None) for name in [*DENSE, "blend"]), ("sv-poet", SECTORS)])
def test_the_estimate_of_memory_covers_an_origin_without_doubling_it(name, sectors):
    traded = np.ones((WINDOW + 1, SIZE), dtype=bool)
    traded[:15, :40] = False
    days, model = random_days(WINDOW + 1, SIZE, bars=6, traded=traded), MODELS[name]()
    buffer, window = rolling(days, WINDOW, WINDOW, sectors)
    tracemalloc.start()
    try:
        for _ in range(WINDOW):
            buffer.advance()
        history = window.history(np.arange(1, SIZE))
        covariance = ensure_positive_definite(model.forecast(history), history.typical_variances)
        Outcome(days[-1].root[:, 2:], days[-1].sign).losses(covariance.subset(np.arange(1, SIZE - 1)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= working_bytes([model], SIZE, WINDOW, sectors) <= 2.5 * peak
