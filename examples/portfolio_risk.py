"""How risky is a portfolio tomorrow, where does the risk come from, and has its value at risk held?

Simulates a market, measures the risk of fixed weights, and plots its sectors and its record.
Usage: python examples/portfolio_risk.py [FOLDER]. It needs matplotlib.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import svito_dist as sv

out = Path(sys.argv[1] if len(sys.argv) > 1 else "out/portfolio-risk")

sv.simulate(out / "market", assets=20, days=80, bars=39, workers=0)
cube = sv.build_cube(out / "market/prices", out / "cube.zarr", sectors=out / "market/sectors.csv", workers=0)

# Long the first fifteen stocks, and short the other five.
weights = pd.Series([0.08] * 15 + [-0.04] * 5, cube["asset"].values)
risk = sv.risk(cube, weights, out / "risk", calibration_days=30, workers=0)
print(f"Volatility: {risk['volatility']:.2%} a year. 99% value at risk: {risk['value_at_risk']:.2%} in a day.")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
(100 * risk["sector_contribution"]).to_series().sort_values().plot.barh(ax=left)
left.set(title="Contributions to volatility", xlabel="% a year", ylabel="")
right.plot(risk["day"], 100 * risk["past_return"], ".", color="grey", label="Return")
right.plot(risk["day"], -100 * risk["past_value_at_risk"], label="99% value at risk, from the day before")
right.set(title="The record", ylabel="% a day")
right.tick_params("x", rotation=30)
right.legend()
figure.savefig(out / "portfolio_risk.png")
print(f"Plot: {out / 'portfolio_risk.png'}\nReport: {out / 'risk/report.html'}")
