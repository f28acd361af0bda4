import numpy as np
import pytest

from svito_dist.cli.commands import COMMANDS
from svito_dist.cube.writer import CubeWriter
from svito_dist.errors import StoreError
from tests.cube.samples import DATES, REASONS, measured_day, names, write_cube


def printed(capsys, cube, **flags):
    COMMANDS["info"][0](str(cube), **flags)
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]


def test_the_quality_table_keeps_names_as_text(tmp_path, capsys):
    write_cube(tmp_path, DATES[:3], ["[red]A", "B\x1b[2J"], {"[red]A": DATES[1]}, sectors={"[red]A": "Banks"})
    lines = printed(capsys, tmp_path, verify=True)
    assert "Days 3, from 2024-01-01 to 2024-01-03" in lines
    assert any(line.startswith("asset days covered stale bars outside hours") for line in lines)
    assert any(line.startswith("[red]A 2 50.0% 4") for line in lines)
    assert any(line.startswith(r"B\x1b[2J 3 50.0% 6") for line in lines)
    assert lines[-1] == "Verified: all 3 days are intact."


def test_of_many_assets_the_worst_are_shown(tmp_path, capsys):
    write_cube(tmp_path, DATES[:2], names(130), {"S0129": DATES[1]})
    listed = [line[:5] for line in printed(capsys, tmp_path) if line.startswith("S0")]
    assert (listed[0], len(listed)) == ("S0129", 25)
    assert sum(line.startswith("S0") for line in printed(capsys, tmp_path, everything=True)) == 130


def test_suspected_splits_are_listed(tmp_path, capsys):
    writer = CubeWriter.open(tmp_path, identity={}, reasons=REASONS).arrange(DATES[:2], ["A", "B"], 3)
    for index, prices in enumerate(np.log([[10, 100], [10, 25]])):
        day, measures = measured_day(DATES[index], ["A", "B"])
        writer.write_day(index, day, "", measures | {"open_price": prices, "close_price": prices})
    writer.finish(attrs={})
    assert "2024-01-02 B 0.250" in printed(capsys, tmp_path)


def test_verify_names_every_damaged_day_and_file(tmp_path):
    write_cube(tmp_path, DATES[:3], names(2))
    for key in ["root/c/0/0/0", "suspected_split/c/2/0", "sign/zarr.json"]:
        (tmp_path / key).unlink()
    with pytest.raises(StoreError, match=r"(?s)2024-01-01.*2024-01-03.*sign/zarr\.json") as caught:
        COMMANDS["info"][0](str(tmp_path), verify=True)
    assert "2024-01-02" not in str(caught.value)
