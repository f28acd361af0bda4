import pickle

import numpy as np
import pytest
import xarray as xr

from svito_dist.errors import StoreError
from svito_dist.results.view import open_results
from svito_dist.results.writer import Axes, ResultsWriter
from tests.cube.samples import DATES, names

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run(directory, dates, assets, **options):
    """Write what is not done, holding the first two assets. The second model fails. Returns the dates computed."""
    given = {"identity": {"window": 5}, "axes": Axes(("a", "b"), (1, np.inf))}
    writer = ResultsWriter.prepare(directory, days=dates, assets=assets, **given | options)
    writer = pickle.loads(pickle.dumps(writer))
    pending = [(index, date) for index, date in enumerate(dates) if not writer.read_day(index)[1]]
    for index, date in pending:
        weights, number = np.zeros((2, 2, len(assets))), date.astype(int)
        weights[0, :, :2], weights[1] = [number, 1 - number], np.nan
        small = {
            "risk": np.array([[number, 2.0], [np.nan, np.nan]]),
            "status": np.array(["fine", "failed"], dtype=object),
            "reason": np.array(["", f"σ of {'x' * (number % 3)}"]),
            "universe_size": 2,
        }
        writer.write_day(index, {"fingerprint": str(date)}, {"weights": weights, **small})
    writer.finish({"universe": np.ones((len(dates), len(assets)))}, {"cube": "c", "beta": np.array([0.5, np.nan])})
    return [date for _, date in pending]


def test_results_read_back_as_written_also_with_plain_xarray(tmp_path):
    run(tmp_path, DATES[:3], names(3))
    results = open_results(tmp_path)
    numbers = DATES[:3].astype(int)
    np.testing.assert_array_equal(results.weights.sel(model="a", exposure=np.inf, asset="S0000"), numbers)
    np.testing.assert_array_equal(results.risk.sel(model="a", exposure=1), numbers)
    assert results.status.values.tolist() == [["fine"] * 3, ["failed"] * 3]
    assert results.reason.values[1].tolist() == [f"σ of {'x' * (number % 3)}" for number in numbers]
    assert (results.attrs["cube"], results.attrs["beta"]) == ("c", [0.5, None])
    xr.testing.assert_identical(results, xr.open_zarr(tmp_path / "results.zarr", consolidated=False))
    xr.testing.assert_identical(results, open_results(tmp_path / "results.zarr"))


@pytest.mark.parametrize("n_assets", [3, 20])
def test_an_extension_equals_a_run_from_scratch(tmp_path, n_assets):
    run(tmp_path / "nightly", DATES[:2], names(2))
    assert run(tmp_path / "nightly", DATES[:3], names(n_assets)) == [DATES[2]]
    run(tmp_path / "fresh", DATES[:3], names(n_assets))
    plain = xr.open_zarr(tmp_path / "nightly/results.zarr", consolidated=False)
    xr.testing.assert_identical(open_results(tmp_path / "nightly"), open_results(tmp_path / "fresh"))
    xr.testing.assert_identical(plain, open_results(tmp_path / "fresh"))


def test_days_that_moved_are_not_done(tmp_path):
    run(tmp_path, DATES[[0, 2]], names(3))
    assert run(tmp_path, DATES[:3], names(3)) == list(DATES[1:3])
    assert run(tmp_path, DATES[:3], names(3)[::-1]) == list(DATES[:3])


def test_a_missing_chunk_on_s3_is_named_and_computed_again(s3_bucket):
    run(s3_bucket / "study", DATES[:2], names(2))
    (s3_bucket / "study/results.zarr/weights/c/0/1/0/0").remove()
    with pytest.raises(StoreError, match="Day 2024-01-02"):
        open_results(s3_bucket / "study").weights.compute(scheduler="sync")
    assert run(s3_bucket / "study", DATES[:2], names(2)) == [DATES[1]]


@pytest.mark.parametrize(
    "change", [{"identity": {"window": 6}}, {"axes": Axes(("b", "a"), (1, np.inf))}, {"axes": Axes(("a", "b"), (1, 2))}]
)
def test_other_settings_need_overwrite_which_withdraws_the_report(tmp_path, change):
    run(tmp_path, DATES[:1], names(2))
    (tmp_path / "report.html").touch()
    with pytest.raises(StoreError, match="--overwrite"):
        run(tmp_path, DATES[:1], names(2), **change)
    assert (tmp_path / "report.html").exists()
    assert run(tmp_path, DATES[:1], names(2), **change, overwrite=True) == [DATES[0]]
    assert not (tmp_path / "report.html").exists()


def test_somebody_elses_report_is_not_replaced(tmp_path):
    (tmp_path / "summary.csv").touch()
    with pytest.raises(StoreError, match="belongs to something else"):
        run(tmp_path, DATES[:1], names(2))
