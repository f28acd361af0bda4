import logging

import pytest

from svito_dist.engine.executor import InProcessExecutor
from svito_dist.pipelines.resume import find_due, method_changed, run_in_blocks
from svito_dist.storage.identity import differences


def test_each_due_day_is_counted_once_under_its_own_reason(caplog):
    caplog.set_level(logging.INFO)
    wanted, stored = dict.fromkeys("abcdef", 1), {"a": 1, "b": 2, "c": 3, "d": 1, "e": 3, "z": 1}
    checked = []

    def damaged(kept):
        checked.extend(kept)
        return ["d"]

    due = find_due(wanted, stored, why=lambda day: method_changed("poet") if day == "b" else "moved", damaged=damaged)
    assert (due, checked) == (list("bcdef"), ["a", "d"])
    assert caplog.messages == [
        "Recomputing 1 day (b) for which the results of poet have changed since they were stored.",
        "Recomputing 2 days (from c to e) moved.",
        "Recomputing 1 day (d) whose stored files are damaged or missing.",
        "Computing 5 of 6 days; the others are up to date.",
    ]


def test_blocks_keep_the_order_and_the_limit():
    costs = [1, 1, 9, 2, 2, 2, 1, 1, 1, 1, 1, 1]
    blocks = run_in_blocks(InProcessExecutor(), "copy", list, costs, lambda block: (block,), cost=float, limit=4)
    assert blocks == [[1, 1], [9], [2, 2], [2, 1, 1], [1, 1, 1], [1]]


@pytest.mark.parametrize(
    ("wanted", "changes"),
    [
        ({"seed": 0, "read": {"zone": "UTC"}}, []),
        ({"seed": 0, "added": 5, "read": {"zone": "UTC", "added": (1, 2)}}, []),
        ({"seed": 0, "added": 6, "read": {"zone": "UTC"}}, ["added was 5 and is now 6"]),
        ({"seed": 0, "read": {}}, ['zone was "UTC" and is now unset']),
    ],
)
def test_a_setting_that_a_store_lacks_counts_as_its_default(wanted, changes):
    stored, defaults = {"seed": 0, "read": {"zone": "UTC"}}, {"added": 5, "read": {"added": [1, 2]}}
    assert differences(stored, wanted, defaults) == changes
