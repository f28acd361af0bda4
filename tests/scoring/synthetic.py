"""Made-up results in the stored layout, with known differences between the models."""

import numpy as np
import pandas as pd
import xarray as xr

from svito_dist.results.schema import METRICS
from svito_dist.scoring.calibration import normal_tails

FIRST_ORIGIN = 100


def make_results(models=("good", "close", "poor"), n_days=60, exposures=(1.0, 1.5, 2.0), assets=8, later_origins=()):
    """The second model trails the first by far less than the noise, and each later one by far more."""
    generator = np.random.default_rng(0)
    assets = [f"A{index}" for index in range(assets)] if isinstance(assets, int) else list(assets)
    days = pd.bdate_range("2024-01-02", periods=n_days).values.astype("datetime64[ns]")
    by_model, by_exposure = ("model", "day"), ("model", "day", "exposure")
    shape = (len(models), n_days, len(exposures))
    handicap = np.array([0.0, 0.001, *(0.1 * np.arange(2, len(models)))])[: len(models), None, None]

    def noise(*size):
        draws = generator.normal(0, 0.03, size)
        return draws - draws.mean(axis=1, keepdims=True)

    level = np.exp(generator.normal(0, 0.2, (1, n_days, 1)))
    risk = 0.1 * level * (1 + handicap + noise(*shape) / level**2) * np.linspace(1, 0.9, len(exposures))
    loss = np.array([0.6, 0.7, 0.65, -7.0]) + np.log(level) + handicap + noise(len(models), n_days, 4)
    portfolio = generator.dirichlet(np.ones(len(assets)), (len(models), 1, len(exposures)))
    turnover = generator.uniform(0.1, 0.3, shape)
    variables = {
        "weights": ((*by_exposure, "asset"), np.broadcast_to(portfolio, (*shape, len(assets)))),
        "risk": (by_exposure, risk),
        "predicted_risk": (by_exposure, 0.09 * np.sqrt(level) * np.ones(shape)),
        "unscored_weight": (by_exposure, np.zeros(shape)),
        "gross_exposure": (by_exposure, np.minimum(exposures, 2.5) * np.ones(shape)),
        "effective_assets": (by_exposure, np.full(shape, 5.0)),
        "turnover": (by_exposure, turnover),
        "cost": (by_exposure, 0.0005 * turnover),
        "portfolio_return": (by_exposure, generator.normal(0, 0.007, (1, n_days, 1)) + noise(*shape) / 20),
        "loss": (("model", "day", "metric"), loss),
        "status": (by_model, np.full(shape[:2], "fine", dtype=object)),
        "reason": (by_model, np.full(shape[:2], "", dtype=object)),
        "solver_fallbacks": (by_model, np.zeros(shape[:2], dtype=int)),
        "factors": (by_model, np.full(shape[:2], 2)),
        "lags": (by_model, np.ones(shape[:2], dtype=int)),
        "universe_size": ("day", np.full(n_days, len(assets))),
        "scored_size": ("day", np.full(n_days, len(assets))),
        "equal_weight_risk": ("day", 0.15 * level.ravel()),
        "equal_weight_turnover": ("day", np.full(n_days, 0.01)),
        "equal_weight_cost": ("day", np.full(n_days, 5e-6)),
        "equal_weight_return": ("day", generator.normal(0, 0.011, n_days)),
        "universe": (("day", "asset"), np.zeros((n_days, len(assets)), dtype=np.int8)),
    }
    coordinates = {
        "model": np.array(models, dtype=object),
        "day": days,
        "exposure": np.array(exposures, dtype=float),
        "asset": np.array(assets, dtype=object),
        "metric": np.array(METRICS[:4], dtype=object),
    }
    origins = [FIRST_ORIGIN, *later_origins]
    attrs = {
        "format_version": 1,
        "version": "0.1.0",
        "settings": {"models": list(models), "origins": origins, "window": "expanding", "target": None},
        "origins": [{"origin": h, "first_day": str(days[h - FIRST_ORIGIN])[:10]} for h in origins],
        "cube": "cube.zarr",
        "cube_attrs": {"settings": {"estimator": "rc", "interval": "5min"}, "notes": ["2 calendar days have no data."]},
        "has_overnight": True,
        "has_returns": True,
        "suspected_splits": [],
        "quality": {
            "days": FIRST_ORIGIN + n_days,
            "assets": len(assets),
            "coverage": 0.98,
            "stale_share": 0.02,
            "dropped_rows": {"spike": 3},
            "worst": [
                {"asset": assets[0], "days_covered": 90, "stale_share": 0.4, "dropped_rows": {"spike": 3}},
                {"asset": assets[-1], "days_covered": 0, "stale_share": None, "dropped_rows": {}},
            ],
        },
        "diagnostics": {
            "model": models[0],
            "day": str(days[-1])[:10],
            "variation_eigenvalues": [1e-6, 2e-7, 3e-9, 2e-9, 0.0],
            "scree": [4e-3, 1e-3, 2e-4, 1e-4, 9e-5],
            "beta0": [1.5e-5, -2e-6, 3e-6],
            "betas": [[[0.4, 0.1, 0.0], [0.0, 0.3, 0.02], [0.01, -0.05, 0.25]]],
            "converged": True,
            "stationary": True,
        },
    }
    return xr.Dataset(variables, coordinates, attrs)


def close_to_close(results, horizon=1, days_a_year=252):
    """Returns have a daily volatility of 0.7%, which every model predicts once calibrated, and half of it before."""
    likelihood = results["loss"].sel(metric=["qlike"]).assign_coords(metric=["log_likelihood"]) + 1.8
    loss = xr.concat([results["loss"], likelihood], "metric")
    results = results.drop_dims("metric").assign(loss=loss).copy(deep=True)
    ones, tails = xr.ones_like(results["risk"]), normal_tails(0.007 * np.sqrt(horizon))
    results["predicted_risk"] = 0.007 * np.sqrt(days_a_year) * ones
    results["raw_predicted_risk"] = results["predicted_risk"] / 2
    results["value_at_risk"], results["expected_shortfall"] = (
        tails.value_at_risk * ones,
        tails.expected_shortfall * ones,
    )
    for name in ("risk", "loss", "equal_weight_risk"):
        results[name][{"day": slice(max(0, results.sizes["day"] - horizon + 1), None)}] = np.nan
    return results.assign_attrs(period="close-to-close", horizon=horizon, days_a_year=days_a_year)


def with_trading(results, rules=("rate 1", "rate 0.2", "budget 0.05")):
    """Each later rule trades half as much, and its returns are 2% larger."""
    steps = xr.DataArray(np.arange(len(rules)), {"trading": np.array(rules, dtype=object)})
    factors = {"turnover": 0.5**steps, "cost": 0.5**steps, "portfolio_return": 1.02**steps}
    traded = {
        name: (variable * factors.get(name, steps**0)).transpose("model", "day", "exposure", "trading", ...)
        for name, variable in results.data_vars.items()
        if "exposure" in variable.dims
    }
    return results.assign(traded).assign(limits_first=xr.zeros_like(traded["risk"], dtype=np.int8))


def fail(results, model, days, reason="the fit did not converge"):
    """Mark `days` (positions) of `model` as the engine marks a failed forecast."""
    place = {"model": model, "day": results["day"].values[days]}
    for name, variable in results.data_vars.items():
        if "model" in variable.dims and variable.dtype.kind == "f":
            results[name] = variable.copy()
            results[name].loc[place] = np.nan
    results["status"].loc[place] = "failed"
    results["reason"].loc[place] = reason
    return results
