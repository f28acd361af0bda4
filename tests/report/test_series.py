import numpy as np

from svito_dist.report.series import MAX_POINTS, averaged_line, sampled_line

DAYS = np.datetime64("2020-01-01") + np.arange(1001)


def test_a_running_total_keeps_its_last_value():
    line = sampled_line("total", DAYS, np.arange(1001.0), "black")
    assert len(line.y) <= MAX_POINTS
    assert (line.x[-1], line.y[-1]) == (DAYS[-1], 1000.0)
    assert (line.y == (line.x - DAYS[0]).astype(float)).all()


def test_a_one_day_crash_survives_thinning():
    levels = np.ones(1001)
    levels[500] = 31.0
    line = averaged_line("risk", DAYS, levels, "black")
    assert len(line.y) <= MAX_POINTS
    assert sorted(set(line.y)) == [1.0, 11.0]
    assert line.x[line.y.argmax()] == DAYS[500]
