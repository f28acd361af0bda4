"""Which model gives the least risky portfolio, and how much of the gain survives slower trading?

Simulates a market, backtests three models close to close at three trade rates, and plots the results.
Usage: python examples/compare_models.py [FOLDER]. It needs matplotlib.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import svito_dist as sv

out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/compare-models")

# workers=0 runs in this process. Leave it out, and a job that is large enough runs on Dask.
sv.simulate(out / "market", assets=20, days=90, bars=39, workers=0)
cube = sv.build_cube(out / "market/prices", out / "cube.zarr", sectors=out / "market/sectors.csv", workers=0)
results = sv.backtest(
    cube,
    out / "study",
    models=["hybrid", "sv-poet", "poet"],
    origins=50,
    exposures=1.5,
    period="close-to-close",
    trade_rate=[0.1, 0.3, 1],
    cost=0.0005,
    workers=0,
).sel(exposure=1.5)

wealth = (1 + results["portfolio_return"].sel(trading="rate 0.3")).cumprod("day")
risk, turnover = results["risk"].mean("day"), results["turnover"].mean("day")
print(risk.to_pandas().map("{:.2%}".format))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for model in results["model"].values:
    left.plot(100 * turnover.sel(model=model), 100 * risk.sel(model=model), marker="o", label=model)
    right.plot(wealth["day"], wealth.sel(model=model))
left.set(title="Trade rates 0.1, 0.3 and 1", xlabel="Turnover, % a day", ylabel="Realized risk, % a year")
left.legend()
right.set(title="Wealth at rate 0.3, net of 5 bp")
right.tick_params("x", rotation=30)
figure.savefig(out / "compare_models.png")
print(f"Plot: {out / 'compare_models.png'}\nReport: {out / 'study/report.html'}")
