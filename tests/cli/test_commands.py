"""The command line, as a user runs it."""

import subprocess
import sys

import pytest

import svito_dist as sv
from svito_dist.cli.main import main
from tests.backtesting.cubes import assert_same, write_cube
from tests.models.market import random_days


def svito(*arguments, cwd):
    done = subprocess.run([sys.executable, "-m", "svito_dist", *arguments], cwd=cwd, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_from_a_study_file_to_tomorrows_weights_on_one_worker_and_on_two(tmp_path):
    (tmp_path / "s.toml").write_text("origins = 24\n[simulate]\nassets = 12\ndays = 36\nbars = 130\nchurn = 0.2\n")
    shown = svito("run", "s.toml", "--workers", "2", cwd=tmp_path)
    assert "Dashboard: http://127.0.0.1:" in shown
    assert shown.splitlines()[-1] == f"Report: {tmp_path / 's' / 'report.html'}"

    shown = svito("backtest", "s/cube.zarr", "--out", "one", "--origins", "24", "--workers", "1", cwd=tmp_path)
    assert all(model in shown for model in ("sv-poet-lse", "blend", "equal-weight"))
    assert_same(sv.open_results(tmp_path / "one"), sv.open_results(tmp_path / "s"), 1e-6)
    assert "blend for 2015-02-25" in svito("forecast", "s/cube.zarr", "--out", "next", cwd=tmp_path)


def test_help_imports_nothing_heavy(tmp_path):
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "svito_dist", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "dask", "distributed", "xarray", "pyarrow", "pydantic", "bokeh"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("cube absent.csv --out out", "absent.csv"),
        ("run absent.toml", "absent.toml"),
        ("backtest absent.zarr --out out", "absent.zarr does not exist"),
        ("backtest cube --out out --models sv-poet,magic", "Unknown model 'magic'"),
        ("backtest cube --out out --origins 10,20", "The origin 20 is at or past the end"),
        ("backtest cube --out out --origins 2030-01-01", "past the end"),
        ("backtest cube --out out --origins soon", "neither a count of days nor a date"),
        ("backtest cube --out out --origins 5", "'sv-poet' needs 9 days"),
        ("backtest cube --out out --window 5", "its window is 5"),
        ("backtest cube --out out --exposures 0.5,1", "Exposure 0.5 is under 1"),
        ("backtest cube --out out --factors 0", "whole number from 1, or 'auto'"),
        ("backtest cube --out out --threshold sector", "needs sectors"),
        ("forecast cube --out out --exposure 0", "under 1"),
    ],
)
def test_a_mistake_gives_one_message_before_any_work(tmp_path, monkeypatch, capsys, arguments, words):
    write_cube(tmp_path / "cube", random_days(20, 5))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["svito", *arguments.split()])
    with pytest.raises(SystemExit) as stop:
        main()
    shown = capsys.readouterr()
    assert (stop.value.code, shown.out, len(shown.err.splitlines())) == (2, "", 1)
    assert words in shown.err
    assert not (tmp_path / "out").exists()


def test_every_public_name_can_be_imported():
    assert all(getattr(sv, name) is not None for name in sv.__all__)
