"""Running a backtest again, into the same output."""

from dataclasses import replace

import numpy as np
import pytest

import svito_dist as sv
from tests.backtesting.cubes import assert_same, run, write_cube
from tests.models.market import random_days

pytestmark = pytest.mark.usefixtures("in_process")

OPTIONS = {"models": "sv-poet,blend", "window": 12, "origins": 14, "cost": 0.001}


def written(out):
    """When each day's weights were written."""
    chunks = (path for path in (out / "results.zarr" / "weights" / "c" / "0").rglob("*") if path.is_file())
    stamps = {int(path.relative_to(out).parts[4]): path.stat().st_mtime_ns for path in chunks}
    assert stamps
    return stamps


def rewritten(out, before):
    return sorted(row for row, stamp in written(out).items() if before.get(row) != stamp)


@pytest.mark.parametrize("rebalance", [1, 4])
def test_new_days_and_a_new_listing_only_extend_the_results(tmp_path, rebalance):
    traded = np.ones((36, 7), dtype=bool)
    traded[:21, -1] = False
    days = random_days(36, 7, traded=traded)
    early = [
        replace(day, root=day.root[:, :6], traded=day.traded[:6], open_to_close=day.open_to_close[:6])
        for day in days[:21]
    ]
    cube, out = write_cube(tmp_path / "c", early), tmp_path / "o"
    run(cube, out, rebalance=rebalance, **OPTIONS)
    before = written(out)
    run(cube, out, rebalance=rebalance, **OPTIONS)
    assert rewritten(out, before) == []

    extended = run(write_cube(cube, days), out, rebalance=rebalance, **OPTIONS)
    assert rewritten(out, before) == list(range(7, 22))
    assert_same(extended, run(cube, tmp_path / "fresh", rebalance=rebalance, **OPTIONS))
    assert extended["weights"].sel(asset="A06").any()


def test_a_corrected_day_redoes_only_the_days_whose_window_holds_it(tmp_path, caplog):
    days = random_days(36, 6)
    cube, out = write_cube(tmp_path / "c", days), tmp_path / "o"
    run(cube, out, **OPTIONS)
    before = written(out)
    days[17] = replace(days[17], root=2 * days[17].root)
    corrected = run(write_cube(cube, days), out, **OPTIONS)
    assert rewritten(out, before) == [day - 14 for day in range(17, 30)]
    assert "Recomputing 13 days (from 2024-01-24 to 2024-02-09) whose input has changed" in caplog.text
    assert_same(corrected, run(cube, tmp_path / "fresh", **OPTIONS))


def test_a_damaged_day_is_computed_again(tmp_path):
    cube, out = write_cube(tmp_path / "c", random_days(20, 6)), tmp_path / "o"
    whole, before = run(cube, out, **OPTIONS), written(out)
    next(path for path in (out / "results.zarr/weights/c/0/2").rglob("*") if path.is_file()).write_bytes(b"torn")
    assert_same(run(cube, out, **OPTIONS), whole)
    assert rewritten(out, before) == [2]


def test_other_settings_or_another_cube_are_refused_unless_overwritten(tmp_path):
    cube, out = write_cube(tmp_path / "c", random_days(20, 6)), tmp_path / "o"
    first = run(cube, out, **OPTIONS)
    with pytest.raises(sv.StoreError, match="factors was 3 and is now 2"):
        run(cube, out, factors=2, **OPTIONS)
    with pytest.raises(sv.StoreError, match="cube was"):
        run(write_cube(tmp_path / "other", random_days(20, 6, seed=1)), out, **OPTIONS)
    assert_same(sv.open_results(out), first, 0)
    assert (run(cube, out, factors=2, overwrite=True, **OPTIONS)["factors"] == 2).all()
