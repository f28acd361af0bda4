import json
import shutil
from pathlib import Path

import pytest

import svito_dist as sv
from svito_dist.api.study_file import read_study

EXAMPLES = sorted((Path(__file__).parents[2] / "backtests").glob("*.toml"))

TINY = """
out = "result"
models = ["mean", { model = "sv-poet", factors = [1, 2] }]
[simulate]
assets = 6
days = 16
bars = 78
[cube]
estimator = "prvm"
[target]
estimator = "rc"
[backtest]
origins = [10, 12]
exposures = [1, inf]
[forecast]
model = "mean"
"""


def study(tmp_path, text, encoding="utf-8"):
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    return tmp_path / "study.toml"


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_the_examples_are_valid(example):
    assert "backtest" in read_study(example).tables


def test_a_study_runs_every_stage(tmp_path, client):
    results = sv.run_study(study(tmp_path, TINY))
    assert results["model"].values.tolist() == ["mean", "sv-poet:factors=1", "sv-poet:factors=2"]
    assert results.sizes["day"] == 6
    assert sv.open_cube(results.attrs["settings"]["target"]).attrs["estimator"] == "rc"
    assert {"report.html", "summary.csv", "forecast", "market"} <= {
        path.name for path in (tmp_path / "result").iterdir()
    }


def test_loose_assets_and_end_go_to_the_earliest_stage_that_has_them(tmp_path):
    simulated = read_study(study(tmp_path, "assets = 6\nexposure = 1")).tables
    assert (simulated["simulate"], simulated["backtest"], simulated["forecast"]) == ({"assets": 6}, {}, {"exposure": 1})
    built = read_study(study(tmp_path, 'prices = "p"\nend = 2024-05-01')).tables
    assert "end" in built["cube"].keys() - built["backtest"].keys()
    (tmp_path / "names.txt").touch()
    stored = read_study(study(tmp_path, 'cube = "c"\nassets = "names.txt"\nend = 2024-05-01')).tables["backtest"]
    assert (stored["assets"], str(stored["end"])) == (str(tmp_path / "names.txt"), "2024-05-01")


def test_a_forecast_takes_the_period_of_the_backtest_and_its_trade_rate_only_with_holdings(tmp_path):
    text = (
        'assets = 5\ndays = 16\nbars = 26\ntrade-rate = 0.5\n[backtest]\nperiod = "close-to-close"\nmodels = "mean"\n'
    )
    for more, rates in (("", []), ('holdings = "held.csv"', [0.5])):
        sv.run_study(study(tmp_path, f'{text}[forecast]\nmodel = "mean"\n{more}'), workers=0)
        found = json.loads((tmp_path / "study/forecast/forecast.json").read_text())
        assert (found["period"], found["settings"]["trade_rate"]) == ("close-to-close", rates)
        shutil.copy(tmp_path / "study/forecast/weights.csv", tmp_path / "held.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_flags_work_as_loose_keys_in_a_file_saved_on_windows(tmp_path, encoding):
    text = 'prices = "données"\r\nstamp-zone = "UTC"\r\ncalendar = "XNYS"\r\nwindow = 60\r\nworkers = 3\r\n'
    stages = read_study(study(tmp_path, text, encoding))
    assert stages.tables == {
        "cube": {"prices": str(tmp_path / "données"), "stamp_zone": "UTC", "calendar": "XNYS"},
        "backtest": {"window": 60},
    }
    assert (stages.out, stages.compute.workers) == (str(tmp_path / "study"), 3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[simulate]\n[backtest]\norigin = 5", r"In \[backtest\]: Unknown key 'origin'. Did you mean 'origins'"),
        ("[simulate]\n[backtset]", "Unknown key 'backtset'"),
        ('price = "x"', "Unknown key 'price'. Did you mean 'prices'"),
        ('prices = "x"\nmatrices = "y"', "exactly one of"),
        ('prices = "x"\n[simulate]', "exactly one of"),
        ('prices = "x"\nseed = 1', "Unknown key 'seed'"),
        ('prices = "data\\ticks"', "Windows path"),
        ('prices = "x"\nout = ["a"]', "not a path"),
        ('prices = "x"\nmax-weight = 1\nmax_weight = 0.5', "given twice"),
        ('prices\xa0= "x"\n', r"prices\\xa0="),
        ('prices = "absent"', "absent"),
        ('[simulate]\n[backtest]\nmembership = "absent.csv"', "absent.csv"),
        ('[simulate]\n[backtest]\nmodels = ["garch"]', "Unknown model 'garch'"),
        ("[simulate]\n[backtest]\nexposures = [0.5]", "under 1"),
        ("[simulate]\ndays = 30\n[backtest]\norigins = [30]", "past the end"),
        ("[simulate]\n[backtest]\norigins = [4]", "Too little history"),
        ("prices = C:\\data", "line 1"),
    ],
)
def test_mistakes_are_found_before_any_work(tmp_path, text, words):
    with pytest.raises(sv.SvitoError, match=words):
        sv.run_study(study(tmp_path, text))
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_a_loose_list_of_assets_belongs_to_the_import(tmp_path):
    stages = read_study(study(tmp_path, 'matrices = "m.npy"\nassets = ["A", "B"]'))
    assert stages.tables["import"]["assets"] == ["A", "B"]


def test_a_doubtful_code_page_names_no_flag_that_a_study_lacks(tmp_path):
    with pytest.raises(sv.DataError, match=r"cannot be told\. Save the file as UTF-8\.$"):
        read_study(study(tmp_path, 'prices = "株価データ"', "cp932"))
