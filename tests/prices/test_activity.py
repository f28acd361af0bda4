import numpy as np
import pytest

from svito_dist.prices.activity import MOST_SLOTS, activity


@pytest.mark.parametrize("bars", [0, 1, 7, 100, 101, 390, 1440])
def test_activity_is_what_a_loop_counts(bars):
    random = np.random.default_rng(bars)
    moved = random.random((40, bars)) < np.linspace(0, 1, 40)[:, None] ** 4
    slots = min(bars, MOST_SLOTS)
    for row, found in zip(moved, np.transpose(activity(moved)), strict=True):
        busy = [slot for slot in range(slots) if row[slot * bars // slots : (slot + 1) * bars // slots].any()]
        expected = [slots, len(busy), busy[-1] - busy[0] + 1, max(np.diff(busy), default=1) - 1] if busy else [0] * 4
        assert found.tolist() == expected
