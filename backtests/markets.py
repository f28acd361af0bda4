"""The close-to-close tables of docs/models.md: python -m backtests.markets DATA risk trading awkward.

DATA holds the real prices that the page describes. Cubes and studies stay in --out, and a second run resumes them.
"""

import argparse
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import svito_dist as sv
from svito_dist.scoring.calibration import compound

MODELS = ("hybrid", "nonlinear-shrinkage", "dcc-nl", "sv-poet-dynamic", "sv-poet")
YEAR = 252
_NEARLY_ALL_DAYS = 0.97


@dataclass(frozen=True)
class Market:
    title: str
    folder: str
    reading: dict[str, Any]
    study: dict[str, Any]
    sectors: str | None = None
    #: Hold only the assets that traded on nearly all days, but for these. None holds whatever is eligible.
    without: tuple[str, ...] | None = field(default=())


_US = {"calendar": "XNYS", "start": "2025-05-12", "end": "2026-03-06", "asset_pattern": "([A-Z.]+)_5min"}
_CRYPTO = "crypto-1h", {"hours": "00:00-24:00"}, {"origins": 300, "window": 252}
MARKETS = {
    "us": Market("US stocks", "us-5min/stocks", _US, {"origins": 125}, "us-sectors.csv"),
    "india": Market("Indian stocks", "india-15min", {"calendar": "XBOM"}, {"origins": 125}),
    "crypto": Market("Crypto", *_CRYPTO, without=("LUNA",)),
}
AWKWARD = {
    "all-crypto": Market("All of crypto", *_CRYPTO, without=None),
    "thin": Market("Thin US stocks", "us-1min-thin", {"calendar": "XNYS"}, {"origins": 60}, without=None),
}


@dataclass(frozen=True)
class Runner:
    data: Path
    out: Path
    workers: int | None

    def backtest(self, market: Market, name: str, model: str, **settings: Any) -> xr.Dataset:
        """One model at exposure 2, without those two dimensions."""
        path = self.out / f"{market.folder.replace('/', '-')}.zarr"
        sectors = market.sectors and self.data / market.sectors
        if not path.exists():
            sv.build_cube(
                self.data / market.folder, path, sectors=sectors, dense=False, workers=self.workers, **market.reading
            )
        if market.without is not None:
            shares = sv.open_cube(path)["traded"].mean("day").to_series()
            settings["assets"] = [
                a for a in shares.index[shares > _NEARLY_ALL_DAYS] if not a.startswith(market.without)
            ]
        settings |= market.study | {"period": "close-to-close", "days_a_year": YEAR, "workers": self.workers}
        results = sv.backtest(path, self.out / name / model, models=[model], exposures=2, **settings)
        return results.isel(model=0, exposure=0)


def risk_cell(results: xr.Dataset, horizon: int) -> str:
    """Volatility of the horizon's returns (their ratio to the calibrated and to the raw prediction; turnover)."""
    returns = compound(results["portfolio_return"].values, horizon) * np.sqrt(YEAR / horizon)
    bias, raw = (np.sqrt(np.nanmean((returns / results[name].values) ** 2)) for name in _PREDICTIONS)
    return f"{_volatility(returns):.2f} ({bias:.2f}, {raw:.2f}; {_turnover(results):.0f})"


_PREDICTIONS = ("predicted_risk", "raw_predicted_risk")


def risk(runner: Runner, markets: dict[str, Market], models: Sequence[str], horizon: int) -> None:
    _header([f"Horizon {horizon}", *(market.title for market in markets.values())])
    for model in models:
        studies = (runner.backtest(m, f"{name}-{horizon}", model, horizon=horizon) for name, m in markets.items())
        _row([f"`{model}`", *(risk_cell(results, horizon) for results in studies)])


def trading(runner: Runner, markets: dict[str, Market]) -> None:
    """hybrid under a trade rate and under a budget. The slower rates bracket the budget's turnover."""
    _header(["Market", "Trading", "Volatility", "Turnover", "Largest", "Return", "Net of 5 bp", "Net of 20 bp"])
    for name, market in markets.items():
        results = runner.backtest(market, f"{name}-trading", "hybrid", trade_rate=[1, 0.2, 0.1], max_turnover=0.05)
        for label in results["trading"].values:
            path = results.sel(trading=label)
            returns, trades = path["portfolio_return"].values, path["turnover"].values[1:]
            net = (100 * YEAR * (returns.mean() - cost * trades.mean()) for cost in (0, 0.0005, 0.002))
            figures = (_turnover(path), 100 * trades.max(), *net)
            _row([market.title, label, f"{_volatility(returns * YEAR**0.5):.2f}", *(f"{x:.1f}" for x in figures)])


def _volatility(returns: np.ndarray) -> float:
    return float(100 * np.nanstd(returns, ddof=1))


def _turnover(results: xr.Dataset) -> float:
    return float(100 * results["turnover"].values[1:].mean())


def _header(cells: Sequence[str]) -> None:
    print()
    _row(cells)
    _row(["---"] * len(cells))


def _row(cells: Iterable[str]) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("tables", nargs="+", choices=["risk", "trading", "awkward"])
    parser.add_argument("--out", type=Path, default=Path("out/markets"))
    parser.add_argument("--models", nargs="+", default=MODELS)
    parser.add_argument("--horizons", nargs="+", type=int, default=[1, 5, 21])
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    logging.getLogger("svito_dist").setLevel(logging.ERROR)
    runner = Runner(arguments.data, arguments.out, arguments.workers)
    if "risk" in arguments.tables:
        for horizon in arguments.horizons:
            risk(runner, MARKETS, arguments.models, horizon)
    if "trading" in arguments.tables:
        trading(runner, MARKETS)
    if "awkward" in arguments.tables:
        risk(runner, AWKWARD, arguments.models, 1)


if __name__ == "__main__":
    main()
