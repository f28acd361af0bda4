import re

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest

from svito_dist.cli.commands import COMMANDS
from svito_dist.errors import StoreError
from svito_dist.report.page import render_report, write_report
from svito_dist.results.schema import RECORDED
from svito_dist.results.writer import Axes, ResultsWriter
from svito_dist.scoring.summary import summarize
from tests.report.browser import PageText, open_page
from tests.scoring.synthetic import close_to_close, fail, make_results, with_trading

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

MARKUP = ["</script><script>console.error('ran')</script>", "<img src=x onerror=console.error(1)>", "$$x$$ {{ 7*7 }}"]


def text_of(results):
    return PageText(render_report(results)).text


def store(results, directory):
    axes = Axes(tuple(results["model"].values), tuple(results["exposure"].values))
    days = results["day"].values.astype("datetime64[D]")
    attrs = {name: value for name, value in results.attrs.items() if not name.endswith("version")}
    writer = ResultsWriter.prepare(directory, identity={}, axes=axes, days=days, assets=results["asset"].values)
    recorded = [variable.name for variable in RECORDED]
    for index in range(len(days)):
        day = results.isel(day=index)
        small = {name: np.array(day[name].values.tolist()) for name in recorded}
        writer.write_day(index, {"fingerprint": ""}, {"weights": day["weights"].values.copy(), **small})
    others = results.drop_vars([*recorded, "weights"]).transpose("day", ...)
    writer.finish({name: array.values for name, array in others.items()}, attrs)


def named_with_markup():
    results = with_trading(close_to_close(make_results(models=MARKUP, assets=[*MARKUP, "=A1"])))
    results = fail(results, MARKUP[2], [5], reason=MARKUP[0])
    results.attrs |= {"model_summaries": dict(zip(MARKUP, MARKUP[::-1], strict=True)), "warnings": MARKUP}
    results["universe"][:3, 1] = 1
    results.attrs["suspected_splits"] = [{"day": "2024-01-05", "asset": MARKUP[1], "overnight": np.log(0.5)}]
    results.attrs["settings"]["target"] = MARKUP[0]
    return results


def test_the_command_writes_both_files_from_stored_results(tmp_path, capsys):
    results = fail(make_results(n_days=6), "poor", [2])
    store(results, tmp_path)
    COMMANDS["report"][0](str(tmp_path / "results.zarr"))
    assert capsys.readouterr().out.rstrip().endswith(str(tmp_path / "report.html"))
    assert "the fit did not converge" in PageText((tmp_path / "report.html").read_text(encoding="utf-8")).text
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), summarize(results), rtol=1e-9)


def test_a_folder_without_results_is_refused_and_left_alone(tmp_path):
    with pytest.raises(StoreError, match="svito backtest"):
        write_report(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_the_page_shows_what_the_results_hold():
    results = make_results(later_origins=[130])
    results["weights"] = results["weights"].copy()
    results["weights"][0, -1, 2] = [0.2, 0, -0.35, 1.15, 0, 0, 0, 0]
    results["status"][2, 10:13] = "repaired"
    results["reason"][2, 10:13] = [f"raised {count} eigenvalues" for count in (4, 17, 5)]
    results["universe"][:22, 7] = 1
    results["universe"][-2:, 7] = 3
    results.attrs["suspected_splits"] = [{"day": "2024-01-05", "asset": "A6", "overnight": np.log(0.25)}]
    text = text_of(results)
    later = results.isel(model=2, day=slice(30, None))
    assert " ".join(f"{loss:.4f}" for loss in later["loss"].values.mean(axis=0)) in text
    assert "poor " + " ".join(f"{risk:.2%}" for risk in results["risk"].values[2].mean(axis=0)) in text
    assert text.index("A3 115.00%") < text.index("A2 -35.00%") < text.index("A0 20.00%")
    assert "poor raised 5 eigenvalues repaired 3 2024-01-16 to 2024-01-18" in text
    assert "A7 22 2 not a member" in text
    assert "Left out at least once: 1 (too little history) and 1 (not a member)." in text
    assert "A6 2024-01-05 0.250 split" in text
    assert "2 calendar days have no data." in text
    assert "window expanding Not set target" in text
    assert "A0 90 40.0% spike (3)" in text
    assert "(2,1) -2.000e-06 0.000 0.300 0.020" in text


def test_costs_are_mentioned_only_if_they_were_charged():
    results = make_results(n_days=5, exposures=[2])
    assert "after costs" in text_of(results)
    assert "after costs" not in text_of(results.assign(cost=0 * results["cost"], equal_weight_cost=("day", [0.0] * 5)))


def test_each_model_has_a_line_and_the_defaults_are_shown():
    results = make_results(models=["ewma:decay=0.9", "mine", "theirs"], n_days=5, exposures=[2])
    results.attrs |= {"model_summaries": {"mine": "My own."}, "left_out_models": {"dcc-nl": "It is too large."}}
    text = text_of(results.assign_attrs(defaults={"days_a_year": 365, "origins": [125]}))
    assert "ewma:decay=0.9 A mean of realized covariances" in text
    assert "mine My own. theirs A model of your own. dcc-nl Left out: It is too large." in text
    assert "Defaults applied: days-a-year 365; origins 125." in text


def test_each_trading_rule_has_its_volatility_turnover_and_net_returns():
    results = with_trading(close_to_close(make_results(exposures=[2])))
    results["limits_first"][0, :3, :, 2] = 1
    rule = results.isel(model=0, exposure=0, trading=2)
    returns, turnover = rule["portfolio_return"].values, rule["turnover"].values.mean()
    gross = 252 * (returns + rule["cost"].values).mean()
    net = " ".join(f"{gross - 252 * cost * turnover:+.1%}" for cost in (0.0005, 0.002))
    text = text_of(results)
    assert "Volatility against turnover" in text
    assert re.search(
        re.escape(f"budget 0.05 {returns.std(ddof=1) * 252**0.5:.2%} {turnover:.1%} {net}") + r" \S+ 3 ", text
    )


def test_close_to_close_risk_against_exposure_is_that_of_returns():
    results = close_to_close(make_results(exposures=[1, 2], later_origins=[159]))
    volatility = results["portfolio_return"].values[2].std(axis=0, ddof=1) * 252**0.5
    assert (
        f"poor {volatility[0]:.2%} {volatility[1]:.2%}" in text_of(results).partition("Volatility from origin 100")[2]
    )


def without_returns(results):
    for name in ("portfolio_return", "equal_weight_return"):
        results[name][:] = np.nan
    del results.attrs["diagnostics"]
    return results.assign_attrs(has_returns=False, has_overnight=False)


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        (make_results(models=["only"], exposures=[np.inf]), "Only only was scored"),
        (make_results(n_days=1, exposures=[1]), "too few days to test"),
        (fail(make_results(exposures=[1, np.inf]), "good", slice(None)), "good failed on too many days"),
        (fail(make_results(models=["only"]), "only", slice(None)), "No model gave a forecast"),
        (fail(make_results(models=["only"], later_origins=[150]), "only", slice(50, None)), "leaves out 10 days"),
        (without_returns(make_results(n_days=5)), "The cube holds no returns"),
        (make_results(n_days=5).assign_attrs(has_overnight=False), "there is no close-to-close figure"),
        (close_to_close(make_results(n_days=5), horizon=5), "There is only one day"),
        (close_to_close(make_results(n_days=8), horizon=5), "too few days to test"),
        (with_trading(without_returns(make_results(n_days=5))), "Mean risk against turnover"),
    ],
    ids=[
        "one model",
        "one day",
        "always fails",
        "all fail",
        "empty origin",
        "no returns",
        "no overnight",
        "one week",
        "four weeks",
        "rules",
    ],
)
def test_thin_results_say_what_they_lack(results, expected):
    text = text_of(results)
    assert expected in text
    assert not {"nan", "nan%", "inf", "None"} & set(text.replace(".", " ").split())


def test_the_page_stays_small_and_reads_one_day_of_weights():
    results = make_results(models=list("abcdefg"), n_days=2500, exposures=[2], assets=3000)
    results["universe"][:500, 2000:] = 1
    results["status"][:] = "repaired"
    results["reason"][:] = [f"raised {count} eigenvalues" for count in range(2500)]
    days_read = []

    def read(block):
        days_read.extend(range(block.shape[1]))
        return block

    weights = da.ones(results["weights"].shape, chunks=(-1, 1, -1, -1)).map_blocks(read, meta=np.empty((0,) * 4))
    results["weights"] = (results["weights"].dims, weights)
    with dask.config.set(scheduler="synchronous"):
        page = render_report(results)
    assert len(days_read) == 1
    assert len(page.encode()) < 2_000_000


def test_names_stay_text():
    page = PageText(render_report(named_with_markup()))
    assert all(name in page.text for name in [*MARKUP, "=A1"])
    assert "img" not in page.tags
    assert page.tags.count("script") == page.tags.count("h4") + 2  # Each plot's data, bokeh, and the call to it.


def test_a_name_cannot_reverse_the_text_after_it():
    text = text_of(make_results(models=["a\u202eb"], n_days=3, exposures=[2]))
    assert "\u202e" not in text
    assert r"a\u202eb" in text


def test_a_browser_draws_every_chart_offline_and_in_silence(tmp_path):
    page = render_report(named_with_markup())
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    loaded = open_page(tmp_path / "report.html")
    assert loaded.console == []
    assert loaded.charts_drawn == page.count('<div class="plot">') == 15
    assert "img" not in PageText(loaded.dom).tags
