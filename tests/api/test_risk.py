import json
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import svito_dist as sv
from svito_dist.cli.main import main
from tests.backtesting.cubes import DATES, write_cube
from tests.models.market import random_days
from tests.report.browser import PageText, open_page

pytestmark = [pytest.mark.usefixtures("in_process"), pytest.mark.filterwarnings("error::RuntimeWarning")]

N_DAYS, N_ASSETS = 52, 8
TRADED = np.ones((N_DAYS, N_ASSETS), dtype=bool)
TRADED[48:, 7] = TRADED[:25, 6] = False  # A07 is delisted, and A06 lists late.
DAYS = random_days(N_DAYS, N_ASSETS, traded=TRADED)
NIGHTS = np.random.default_rng(1).normal(0, 0.004, (N_DAYS, N_ASSETS))
SECTORS = ["a", "b", "c", ""] * 2
BOOK = {"A02": 0.7, "A00": 0.4, "A03": -0.3, "A04": 0.1}
QUICK = {"model": "ewma", "calibration_days": 6}
FIGURES = ["volatility", "raw_predicted_risk", "value_at_risk", "expected_shortfall"]


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return write_cube(tmp_path_factory.mktemp("risk") / "cube.zarr", DAYS, SECTORS, NIGHTS)


def same(first, second, names=FIGURES):
    for name in names:
        np.testing.assert_allclose(first[name], second[name], rtol=1e-7, err_msg=name)


@pytest.mark.parametrize(("horizon", "model"), [(1, "hybrid"), (3, "ewma")])
def test_the_weights_of_a_backtest_get_its_predictions_and_its_returns(cube, tmp_path, horizon, model):
    settings = {"period": "close-to-close", "horizon": horizon}
    results = sv.backtest(cube, tmp_path, models=model, origins=42, exposures=1.5, **settings).squeeze().compute()
    last, before = results.isel(day=-1), {"end": str(DATES[N_DAYS - 2]), "model": model, "leave_out_missing": True}
    alone = sv.risk(cube, last["weights"], calibration_days=0, **before, **settings)
    assert float(alone["volatility"]) == pytest.approx(float(last["raw_predicted_risk"]), rel=1e-7)

    held = sv.risk(cube, results["weights"], **before, **settings)
    stored = results.rename(predicted_risk="volatility", portfolio_return="return")
    same(held, stored.isel(day=-1))
    for name in [*FIGURES, "return"]:
        np.testing.assert_allclose(held[f"past_{name}"], stored[name][:-1], rtol=1e-7, err_msg=name)
    assert held.attrs["track_record"]["periods"] == 10 - horizon


@pytest.mark.parametrize("dated", [False, True])
def test_later_prices_and_later_weights_change_nothing(cube, tmp_path, dated):
    other = [replace(day, root=5 * day.root) for day in random_days(N_DAYS, N_ASSETS, seed=9)]
    changed = write_cube(tmp_path / "c", DAYS[:45] + other[45:], SECTORS, np.vstack([NIGHTS[:45], 9 * NIGHTS[45:]]))
    book = {DATES[40]: BOOK, DATES[43]: {"A01": 1.0}} if dated else BOOK
    later = book | {DATES[46]: {"A05": 2.0, "unknown": 1.0}} if dated else book
    settings = {"benchmark": "A05", "horizon": 2, "calibration_days": 5}
    first, second = (sv.risk(c, b, end=str(DATES[44]), **settings) for c, b in ((cube, book), (changed, later)))
    xr.testing.assert_allclose(first, second, rtol=1e-9)
    further = sv.risk(changed, book, end=str(DATES[45]), **settings)
    assert float(further["past_raw_predicted_risk"][-1]) == pytest.approx(float(first["raw_predicted_risk"]), rel=1e-7)
    assert float(further["raw_predicted_risk"]) != pytest.approx(float(first["raw_predicted_risk"]), rel=1e-3)


@pytest.mark.parametrize("model", ["hybrid", "sv-poet", "ewma"])
def test_contributions_are_those_of_the_forecast_matrix_and_add_up(cube, model):
    benchmark = {"A00": 0.5, "A01": 0.5}
    found = sv.risk(cube, BOOK, benchmark=benchmark, model=model, calibration_days=3, horizon=2)
    matrix = sv.forecast(cube, model=model, period="close-to-close", horizon=2, calibration_days=0).to_pandas() * 126
    book, index = (pd.Series(each).reindex(matrix.index, fill_value=0.0) for each in (BOOK, benchmark))
    assert float(found["beta"]) == pytest.approx(book @ matrix @ index / (index @ matrix @ index))
    for weights, raw, total, name in (
        (book, "raw_predicted_risk", "volatility", "contribution"),
        (book - index, "raw_tracking_error", "tracking_error", "active_contribution"),
    ):
        variance = weights @ matrix @ weights
        assert float(found[raw]) == pytest.approx(np.sqrt(variance))
        assert float(found[total]) != pytest.approx(float(found[raw]))
        expected = float(found[total]) * weights * (matrix @ weights) / variance
        np.testing.assert_allclose(found[name], expected[found["asset"].values], atol=1e-12)
        assert float(found[f"sector_{name}"].sel(sector="a")) == pytest.approx(expected["A00"] + expected["A04"])
        for prefix in ("", "sector_", "factor_"):
            assert float(found[prefix + name].sum()) == pytest.approx(float(found[total]))
        assert (found[f"factor_{name}"] >= 0).all()


def test_a_holding_without_a_forecast_is_refused_left_out_or_proxied(cube):
    book = BOOK | {"A07": 0.05, "a01": -0.1}
    message = r"2 holdings, 15.00% .*'a01' \(-10.00%, not in the cube; did you mean 'A01'\?\), 'A07' \(5.00%, "
    with pytest.raises(sv.DataError, match=message):
        sv.risk(cube, book, **QUICK)
    left_out = sv.risk(cube, book, leave_out_missing=True, **QUICK)
    same(left_out, sv.risk(cube, BOOK, **QUICK))
    assert left_out.attrs["left_out"].keys() == {"A07", "a01"}
    proxied = sv.risk(cube, book, proxy="a01=A01,*=A00", **QUICK)
    same(proxied, sv.risk(cube, BOOK | {"A00": 0.45, "A01": -0.1}, **QUICK))
    assert proxied.attrs["proxies"] == {"a01": "A01", "A07": "A00"}
    assert float(proxied["contribution"].sel(asset="A00") / proxied["contribution"].sel(asset="A07")) == pytest.approx(
        8
    )


@pytest.mark.parametrize(
    ("book", "settings", "message"),
    [
        (BOOK, {"proxy": {"A00": "A07"}}, "The proxy 'A07' has no forecast"),
        (BOOK, {"proxy": "A00"}, "HOLDING=ASSET"),
        (BOOK, {"exclude": "A03"}, "'A03' .-30.00%, not among the chosen assets"),
        (BOOK, {"benchmark": {"A00": 0.5, "X": 0.5}}, "benchmark: 1 holding, 50.00%"),
        (BOOK, {"benchmark": {"A00": 50, "A01": 50}}, "--benchmark-value"),
        ({"X": 1.0}, {"leave_out_missing": True}, "That is all of it"),
        ({DATES[40]: {"X": 1.0}, DATES[45]: BOOK}, {}, "'X' .100.00%, not in the cube; held earlier"),
        ({DATES[60]: BOOK, DATES[61]: BOOK}, {}, "after .* the day that is forecast"),
    ],
)
def test_what_cannot_be_measured_is_refused(cube, book, settings, message):
    with pytest.raises(sv.SvitoError, match=message):
        sv.risk(cube, book, **settings, **QUICK)


@pytest.mark.parametrize("at_close", [False, True])
def test_dated_weights_drift_from_their_date(cube, at_close):
    found = sv.risk(cube, {DATES[5]: {"A01": 1.0}, DATES[46]: BOOK}, model="ewma", at_close=at_close)
    growth = np.exp(np.array([day.open_to_close for day in DAYS]) + NIGHTS)
    values = {name: weight * growth[46 + at_close :, int(name[1:])].prod() for name, weight in BOOK.items()}
    wealth = 1 - sum(BOOK.values()) + sum(values.values())
    assert found["weight"].to_series().to_dict() == pytest.approx({name: v / wealth for name, v in values.items()})
    np.testing.assert_allclose(found["past_return"].sel(day=DATES[30:46]), growth[30:46, 1] - 1)


def test_before_an_asset_has_a_forecast_its_returns_are_not_held_against_the_model(cube):
    found = sv.risk(cube, {"A00": 0.5, "A06": 0.5}, model="ewma", calibration_days=20)
    early = found.sel(day=DATES[32:46])
    same(early, sv.risk(cube, {"A00": 0.5}, model="ewma", calibration_days=20).sel(day=DATES[32:46]), ["past_return"])
    assert (early["unforecast_weight"] == 0.5).all()
    assert "had no forecast" in found.attrs["warnings"][0]


@pytest.mark.parametrize("dated", [False, True])
def test_the_reopening_of_a_holding_without_a_forecast_is_shown_and_does_not_calibrate(tmp_path, dated):
    traded = np.ones((40, 3), dtype=bool)
    traded[35, 0] = False
    days, nights, found = random_days(40, 3, traded=traded), NIGHTS[:40, :3].copy(), []
    book = {"A00": 0.3, "A01": 0.7}
    for name, move in (("calm", 0.0), ("wild", 0.15)):
        nights[36, 0] = move
        cube = write_cube(tmp_path / name, days, gaps=nights)
        weights = dict.fromkeys(DATES[34:38], book) if dated else book
        found.append(sv.risk(cube, weights, end=str(DATES[36]), **QUICK))
    calm, wild = found
    assert float(wild["past_return"][-1] - calm["past_return"][-1]) > 0.04
    assert wild.attrs["track_record"]["bias"] == pytest.approx(calm.attrs["track_record"]["bias"])
    first, second = (float(each["volatility"] / each["raw_predicted_risk"]) for each in found)
    assert first == pytest.approx(second)


def test_a_dataset_money_and_a_book_that_is_its_benchmark(cube):
    money = pd.Series(BOOK)[::-1] * 2e6
    found = sv.risk(sv.open_cube(cube).isel(day=slice(50)), money, book_value=2e6, benchmark=BOOK, **QUICK)
    same(found, sv.risk(cube, BOOK, end=str(DATES[49]), **QUICK))
    assert float(found["tracking_error"]) == 0
    assert float(found["beta"]) == pytest.approx(1)


def test_doubts_about_the_weights_are_among_the_warnings(cube):
    found = sv.risk(cube, {"A03": 500}, book_value=1e6, model="ewma", calibration_days=0)
    assert any("0.05% of the book" in warning for warning in found.attrs["warnings"])


def test_the_command_writes_a_page_on_which_names_stay_text(cube, tmp_path, monkeypatch, capsys):
    names = ["=cmd()", "</script><img src=x onerror=console.error(1)>", "\x1b[2J$$x$$"]
    pd.Series(BOOK | dict.fromkeys(names, 0.05)).map("{:.0%}".format).to_csv(tmp_path / "book.csv")
    command = f"svito risk {cube} --weights {tmp_path}/book.csv --out {tmp_path}/o --model ewma --benchmark A01"
    monkeypatch.setattr(sys, "argv", [*command.split(), "--calibration-days", "25", "--proxy", "*=A05"])
    for _ in range(2):
        with pytest.raises(SystemExit, match="0"):
            main()
    printed, stored = capsys.readouterr().out, json.loads((tmp_path / "o" / "risk.json").read_text())
    assert "net 105.0%, gross 165.0%" in printed
    assert "\x1b" not in printed
    assert sum(stored["contributions"]["asset"].values()) == pytest.approx(stored["volatility"])
    assert "'=cmd()" in set(pd.read_csv(tmp_path / "o" / "contributions.csv")["name"])
    assert len(pd.read_csv(tmp_path / "o" / "history.csv")) == stored["track_record"]["periods"] == 25
    page = PageText((tmp_path / "o" / "report.html").read_text(encoding="utf-8"))
    assert all(f"volatility is {stored['volatility']:.2%} a year" in text for text in (printed, page.text))
    assert names[1] in page.text
    loaded = open_page(tmp_path / "o" / "report.html")
    assert (loaded.console, loaded.charts_drawn) == ([], 2)
    assert "img" not in PageText(loaded.dom).tags


def test_another_report_or_other_settings_are_not_replaced_unasked(cube, tmp_path):
    (tmp_path / "report.html").write_text("a backtest's")
    with pytest.raises(sv.StoreError, match="--overwrite"):
        sv.risk(cube, BOOK, tmp_path, **QUICK)
    assert (tmp_path / "report.html").read_text() == "a backtest's"
    sv.risk(cube, BOOK, tmp_path, overwrite=True, model="ewma", calibration_days=0, period="open-to-close")
    assert "This leaves out the night" in (tmp_path / "report.html").read_text()
    with pytest.raises(sv.StoreError, match="period"):
        sv.risk(cube, BOOK, tmp_path, **QUICK)
