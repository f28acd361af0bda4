"""How often the tests reject forecasts that are right, and models that are equally accurate."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from svito_dist.scoring.calibration import Calibrated, calibrate, normal_tails
from svito_dist.scoring.comparison import LEVEL
from svito_dist.scoring.risk_tests import track_record
from svito_dist.scoring.significance import confidence_set, diebold_mariano

generator = np.random.default_rng(0)


def value_at_risk(horizon: int, returns: str, forecast: str, days: int = 1000, repeats: int = 2000) -> dict[str, float]:
    shape = (days, repeats)
    daily = 0.01 * (generator.normal(size=shape) if returns == "normal" else generator.standard_t(5, shape) * 0.6**0.5)
    raw = np.full(shape, 0.01 * horizon**0.5)
    found = normal_tails(raw) if forecast == "known" else calibrate(raw, daily, horizon)
    columns = zip(daily.T, raw.T, found.volatility.T, found.value_at_risk.T, found.expected_shortfall.T, strict=True)
    records = [track_record(one, before, Calibrated(*after), horizon) for one, before, *after in columns]
    return {
        "breached": np.mean([record.breaches / record.periods for record in records]),
        "Kupiec rejects": np.mean([record.kupiec_pvalue < LEVEL for record in records]),
        "Christoffersen rejects": np.mean([record.christoffersen_pvalue < LEVEL for record in records]),
        "bias outside its band": np.mean([record.biased for record in records]),
    }


def comparison(persistence: float, horizon: int, days: int = 250, repeats: int = 4000) -> dict[str, float]:
    """Losses are heavy-tailed AR(1) series, summed over the horizon."""
    shocks = generator.standard_t(5, (repeats, 4, days + 100))
    losses = lfilter(np.ones(horizon), [1.0, -persistence], shocks)[..., 100:]
    return {
        "Diebold-Mariano rejects": np.mean([diebold_mariano(*four[:2], horizon).p_value < LEVEL for four in losses]),
        "the set drops one of four": np.mean([confidence_set(four, horizon).min() < LEVEL for four in losses[:1000]]),
    }


if __name__ == "__main__":
    kinds = [("normal", "known"), ("normal", "calibrated"), ("t(5)", "calibrated")]
    for measure, names, cases in (
        (value_at_risk, ["horizon", "returns", "forecast"], [(horizon, *kind) for horizon in (1, 5) for kind in kinds]),
        (comparison, ["autocorrelation", "horizon"], [(0.0, 1), (0.8, 1), (0.0, 5), (0.8, 5)]),
    ):
        table = pd.DataFrame([measure(*case) for case in cases], pd.MultiIndex.from_tuples(cases, names=names))
        print(table.to_string(float_format="{:.2%}".format), end="\n\n")
