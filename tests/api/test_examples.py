import runpy
import sys
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.parametrize("script", sorted(Path(__file__).parents[2].glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_plots_numbers(script, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    monkeypatch.setattr(sys, "argv", [str(script), str(tmp_path)])
    figure = runpy.run_path(str(script), run_name="__main__")["figure"]
    lines = [line.get_ydata() for axes in figure.axes for line in axes.lines]
    assert lines
    assert all(np.isfinite(line).all() and np.ptp(np.asarray(line)) > 0 for line in lines)
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 10_000
