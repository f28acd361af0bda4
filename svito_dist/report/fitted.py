"""SV-POET as fitted for the last day: how many factors the data suggest, and their dynamics."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from svito_dist.arrays import Ints
from svito_dist.report.blocks import Block, Chart, Panel, Paragraph, Section, Table, counted, number
from svito_dist.report.charts import PALETTE, Line, line_plot

_EIGENVALUES = 15
_OPEN_BETA = 10
"""The entries of vech up to which beta is shown unfolded: four factors."""
_MAX_BETA = 55


def fitted_section(results: xr.Dataset) -> Section:
    blocks: list[Block] = []
    if fit := results.attrs.get("diagnostics"):
        blocks += [_state(fit), _spectra(fit), *_betas(fit)]
    if (results["factors"] > 0).any():
        blocks.append(_orders(results))
    return Section("Fitted model", blocks)


def _state(fit: Mapping[str, Any]) -> Paragraph:
    text = (
        f"This is {fit['model']} as fitted for {fit['day']}, with {counted(_n_factors(fit), 'factor')} and "
        f"{counted(len(fit['betas']), 'lag')}. The fit {'converged' if fit['converged'] else 'did not converge'}, and "
        f"its dynamics are {'stationary' if fit['stationary'] else 'not stationary'}."
    )
    return Paragraph(text, tone="plain" if fit["converged"] and fit["stationary"] else "warn")


def _n_factors(fit: Mapping[str, Any]) -> int:
    """r, from the r (r + 1) / 2 entries of vech."""
    return math.isqrt(2 * len(fit["beta0"]))


def _spectra(fit: Mapping[str, Any]) -> Chart:
    return Chart(
        [
            _spectrum("Eigenvalues of S_n, the variation of the daily matrices", fit["variation_eigenvalues"]),
            _spectrum("Scree plot: mean eigenvalues of the daily matrices", fit["scree"]),
        ],
        caption=(
            "The factor loadings are the leading eigenvectors of S_n. Eigenvalues that stand above the rest suggest "
            "how many factors to use. Both scales are logarithmic."
        ),
    )


def _spectrum(title: str, eigenvalues: Sequence[float]) -> Panel:
    values = np.array(eigenvalues[:_EIGENVALUES], dtype=np.float64)
    # What is left of a zero eigenvalue after rounding would take over a logarithmic axis.
    values = values[values > 1e-12 * np.nanmax(values, initial=0.0)]
    line = Line("Eigenvalue", np.arange(1, len(values) + 1), values, PALETTE[0])
    ticks = [(float(rank), str(rank)) for rank in line.x]
    return Panel(title, line_plot([line], x_label="Rank", y_scale="log", x_ticks=ticks, markers=True, height=250))


def _betas(fit: Mapping[str, Any]) -> list[Block]:
    n_factors = _n_factors(fit)
    entries = [f"({row + 1},{column + 1})" for column in range(n_factors) for row in range(column, n_factors)]
    if len(entries) > _MAX_BETA:
        return [Paragraph("Beta is too large to print. It is in the results' diagnostics attribute.", tone="quiet")]
    # As floats, because JSON stores a NaN as null.
    intercepts, betas = (np.array(fit[name], dtype=np.float64) for name in ("beta0", "betas"))
    rows: list[list[str]] = []
    for lag, beta in enumerate(betas, start=1):
        rows.append([f"beta_{lag}" if lag > 1 else "beta_0 and beta_1"])
        for entry, intercept, slopes in zip(entries, intercepts, beta, strict=True):
            rows.append([entry, number(intercept, ".3e") if lag == 1 else "", *(number(b, "z.3f") for b in slopes)])
    table = Table(
        ["Entry forecast", "Intercept", *entries],
        rows,
        spans=[("", 2), ("Slope on the earlier day's entry", len(entries))],
        caption=(
            "The forecast of the factor covariance is beta_0 plus beta_j times that of j days before, with the lower "
            "triangle stacked by columns. A factor's sign is arbitrary, and so is that of each cross term."
        ),
        folded="Beta" if len(entries) > _OPEN_BETA or len(fit["betas"]) > 2 else "",
    )
    return [table]


def _orders(results: xr.Dataset) -> Table:
    rows = [
        [str(model), *(_tally(results[name].sel(model=model).values) for name in ("factors", "lags"))]
        for model in results["model"].values[(results["factors"] > 0).any("day").values]
    ]
    return Table(
        ["Model", "Factors", "Lags"], rows, text_columns=(0, 1, 2), folded="Factors and lags used by each model"
    )


def _tally(orders: Ints) -> str:
    values, counts = np.unique(orders[orders > 0], return_counts=True)
    return (
        ", ".join(f"{value} on {counted(count, 'day')}" for value, count in zip(values, counts, strict=True)) or "none"
    )
