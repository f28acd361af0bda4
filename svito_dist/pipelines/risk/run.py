"""A book's risk on the day after a cube's last, and how such forecasts have done for it."""

import logging
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from svito_dist.arrays import Floats, Ints
from svito_dist.backtesting.forecaster import Forecaster
from svito_dist.backtesting.market import holder_day
from svito_dist.backtesting.study import Study
from svito_dist.config.compute import Compute
from svito_dist.engine.progress import advance
from svito_dist.errors import quoted
from svito_dist.pipelines.backtest.next_day import NextDay
from svito_dist.pipelines.risk.breakdown import Breakdown, break_down, contribution_tables
from svito_dist.pipelines.risk.plan import ACTIVE, BENCHMARK, BOOK, RiskRequest
from svito_dist.portfolio.trading import account
from svito_dist.scoring.calibration import Calibrated, calibrate, compound, normal_tails
from svito_dist.scoring.risk_tests import track_record

log = logging.getLogger(__name__)


def measure_risk(request: RiskRequest, compute: Compute) -> xr.Dataset:
    next_day, book, benchmark = request.next_day, request.book, request.benchmark
    study, held = next_day.study, [book, *([benchmark] if benchmark else [])]
    columns = np.setdiff1d(np.concatenate([holdings.columns for holdings in held]), [-1])
    covered = next_day.eligible[:, columns]
    # Today's weights in an asset that was not yet listed are no fault of that day's forecast. Real holdings are.
    books = [holdings.on(columns) * (holdings.as_held | covered) for holdings in held]
    weights = np.stack([books[0], books[0] - books[1], books[1]] if benchmark else books, axis=1)

    parts = next_day.map(_forecast_days, compute, columns, weights)
    variances, breakdown = np.concatenate([part[0] for part in parts]), parts[-1][1]
    assert breakdown is not None
    returns, borne = np.full((2, *variances.shape), np.nan)
    if len(request.returns) and (study.cube.has_returns or study.close_to_close):
        moves = request.returns[:, columns]
        # A forecast is judged on the assets that it covers. The holder also bears the others, as when one reopens.
        returns[:-1] = np.einsum("dpc,dc->dp", weights[:-1], covered[:-1] * np.nan_to_num(moves))
        borne[:-1] = [day.net_return for day in account(zip(weights, moves, strict=False), 0)]
        if benchmark:
            borne[:, ACTIVE] = borne[:, BOOK] - borne[:, BENCHMARK]

    raw, annual = np.sqrt(study.horizon * np.maximum(variances, 0)), np.sqrt(study.days_a_year / study.horizon)
    n_days = min(request.settings.calibration_days, len(raw) - 1) * study.close_to_close
    recent = _calibrated(study, raw[-n_days - 1 :], returns[-n_days - 1 :], learn=True)
    volatility = annual * recent.volatility[-1]
    figures = {
        "volatility": volatility[BOOK],
        "raw_predicted_risk": annual * raw[-1, BOOK],
        "value_at_risk": recent.value_at_risk[-1, BOOK],
        "expected_shortfall": recent.expected_shortfall[-1, BOOK],
        "net": book.weights[-1].sum(),
        "gross": np.abs(book.weights[-1]).sum(),
    }
    if benchmark:
        with np.errstate(invalid="ignore"):
            beta = breakdown.marginals[BENCHMARK, columns] @ weights[-1, BOOK] / variances[-1, BENCHMARK]
        figures |= {
            "tracking_error": volatility[ACTIVE],
            "raw_tracking_error": annual * raw[-1, ACTIVE],
            "benchmark_volatility": volatility[BENCHMARK],
            "beta": beta,
        }
    # Each part of the variance, times this, is its part of the calibrated volatility.
    scale = np.divide(volatility, variances[-1], out=np.zeros(len(volatility)), where=variances[-1] > 0)
    past, records = _past(request, raw[:-1], returns[:-1], borne[:-1])
    past["unforecast_weight"] = ("day", _unforecast_weight(request)[:-1])
    warnings = [*request.warnings, *_warnings(request, breakdown, past, figures)]
    for warning in warnings:
        log.warning("%s", warning)
    attrs = {
        "day": str(next_day.dates[-1]),
        "last_day_seen": str(study.cube.days[-1]),
        "period": study.period,
        "horizon": study.horizon,
        "days_a_year": study.days_a_year,
        "model": study.models[0].label,
        "calibration_days": int(np.isfinite(raw[-n_days - 1 : -1, BOOK]).sum()),
        "status": breakdown.status,
        "reason": breakdown.reason,
        "as_held": book.as_held,
        "left_out": book.left_out,
        "proxies": book.proxies,
        **({"benchmark_left_out": benchmark.left_out, "benchmark_proxies": benchmark.proxies} if benchmark else {}),
        **records,
        "partial_days_skipped": next_day.skipped.astype(str).tolist(),
        "warnings": warnings,
    }
    return xr.merge([xr.Dataset(figures), contribution_tables(request, breakdown, scale), past]).assign_attrs(attrs)


def _forecast_days(
    request: NextDay, days: range, forecaster: Forecaster, columns: Ints, weights: Floats
) -> tuple[Floats, Breakdown | None]:
    """A task: the daily variance (days, portfolios) of `weights` (the request's days, portfolios, columns)."""
    study, breakdown = request.study, None
    variances = np.full((len(days), weights.shape[1]), np.nan)
    for variance, day in zip(variances, days, strict=True):
        whole, assets = np.zeros((weights.shape[1], len(study.cube.assets))), forecaster.assets(day)
        whole[:, columns] = weights[day - request.days.start]
        held, prediction = whole[:, assets], forecaster.predict(study.models[0], day)
        if prediction.covariance is not None:
            variance[:] = np.where(
                np.isnan(whole).any(axis=1), np.nan, prediction.covariance.variance(np.nan_to_num(held))
            )
        if day == request.days[-1]:
            breakdown = break_down(request, prediction, held)
        advance()
    return variances, breakdown


def _calibrated(study: Study, raw: Floats, returns: Floats, *, learn: bool) -> Calibrated:
    if not study.close_to_close:
        return normal_tails(raw)
    return calibrate(raw, returns if learn else returns * np.nan, study.horizon)


def _past(request: RiskRequest, raw: Floats, returns: Floats, borne: Floats) -> tuple[xr.Dataset, dict[str, Any]]:
    """Each earlier day's prediction as a backtest from the first of them would have made it, and their record."""
    study = request.next_day.study
    found = _calibrated(study, raw, returns, learn=request.settings.calibration_days > 0)
    annual = np.sqrt(study.days_a_year / study.horizon)
    series = {
        "return": borne[:, BOOK],
        "period_return": compound(returns[:, BOOK], study.horizon),
        "volatility": annual * found.volatility[:, BOOK],
        "raw_predicted_risk": annual * raw[:, BOOK],
        "value_at_risk": found.value_at_risk[:, BOOK],
        "expected_shortfall": found.expected_shortfall[:, BOOK],
    }
    portfolios = {"track_record": BOOK}
    if request.benchmark:
        series |= {"active_return": borne[:, ACTIVE], "tracking_error": annual * found.volatility[:, ACTIVE]}
        portfolios["active_track_record"] = ACTIVE
    records = {}
    for name, k in portfolios.items():
        predicted = Calibrated(found.volatility[:, k], found.value_at_risk[:, k], found.expected_shortfall[:, k])
        records[name] = asdict(track_record(returns[:, k], raw[:, k], predicted, study.horizon))
    days = {"day": request.next_day.dates[:-1].astype("datetime64[ns]")}
    return xr.Dataset({f"past_{name}": ("day", values) for name, values in series.items()}, days), records


def _unforecast_weight(request: RiskRequest) -> Floats:
    book = request.book
    covered = request.next_day.eligible[:, book.columns] & (book.columns >= 0)
    return np.asarray(np.abs(book.weights * ~covered).sum(axis=1))


def _warnings(request: RiskRequest, breakdown: Breakdown, past: xr.Dataset, figures: dict[str, Any]) -> list[str]:
    next_day, book, found = request.next_day, request.book, []
    if breakdown.reason:
        found.append(f"The forecast is marked '{breakdown.status}': {breakdown.reason}.")
    held = np.isfinite(book.weights[:-1]).all(axis=1)
    if failed := int((np.isnan(past["past_raw_predicted_risk"].values) & held).sum()):
        found.append(f"The model failed on {failed:,} of the earlier days, which the record leaves out.")
    left_out = sum(abs(float(entry["weight"])) for entry in book.left_out.values())
    if held.any() and (share := float(past["unforecast_weight"][held].mean())) > left_out + 0.01:
        found.append(f"On the earlier days, a mean {share:.1%} of the book's value had no forecast.")
    cube = next_day.study.cube
    moves = [
        (abs(weight * np.expm1(guess.move)), cube.assets[guess.asset], cube.days[day])
        for row, day in enumerate(next_day.days[:-1])
        for guess in holder_day(cube, day).guesses
        if abs(weight := book.weights[row, book.columns == guess.asset].sum()) > 0
    ]
    if moves:
        size, asset, date = max(moves)
        found.append(
            f"{len(moves):,} of the past returns rest on a guess at whether a large move was real. The most rests on "
            f"that of {quoted(asset)} on {date}: {size:.2%} of the book."
        )
    if not book.as_held and figures["volatility"] < 0.8 * figures["raw_predicted_risk"]:
        found.append(
            f"Calibration lowered the volatility from {figures['raw_predicted_risk']:.2%}. If these weights were "
            "optimised on the days that it replays, those days flatter them: give dated weights, or "
            "--calibration-days 0."
        )
    return found
