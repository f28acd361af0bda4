"""No model may take a damaged asset for a safe one."""

import numpy as np
import pytest

import svito_dist as sv
from svito_dist.models.registry import MODELS
from tests.backtesting.cubes import run
from tests.pipelines.cube.damage import HOURS, JUMPS, PARTIAL, clean_prices, frame, other_hours

FIRST, N_ASSETS = 44, 30


def weights(prices, folder, period):
    """(model, day, asset), from the day after FIRST."""
    sv.build_cube(frame(prices), folder / "cube", hours=HOURS, dense=False)
    settings = {"models": list(MODELS), "origins": FIRST + 1, "exposures": 1, "factors": 1, "min_history": 10}
    return run(folder / "cube", folder / "study", period=period, **settings)["weights"].values[:, :, 0]


def gains(folder, seed, period):
    """The most that any of the four riskiest assets gains, by model. Each is damaged in its own way."""
    random = np.random.default_rng(seed)
    prices = clean_prices(seed, FIRST + 5, N_ASSETS)
    before = weights(prices, folder / "clean", period)
    kinds = [*random.choice(PARTIAL, 3, replace=False), random.choice(JUMPS)]
    for asset, spoil in enumerate(kinds, N_ASSETS - len(kinds)):
        # The damage ends, so that the asset may be held again while models still remember it.
        stop = None if spoil in (other_hours, *JUMPS) else FIRST + random.integers(1, 4)
        spoil(prices[:stop, :, asset], FIRST - random.integers(3))
    prices[FIRST - 8, 6:] = np.nan  # and one day the whole feed stopped
    gained = (weights(prices, folder / "damaged", period) - before)[:, :, -len(kinds) :]
    return dict(zip(MODELS, gained.max(axis=(1, 2)), strict=True))


@pytest.mark.parametrize(("seed", "period"), [(0, "open-to-close"), (1, "close-to-close")])
def test_no_asset_gains_much_weight_from_its_damage(tmp_path, seed, period):
    assert {model: gain for model, gain in gains(tmp_path, seed, period).items() if not gain < 0.15} == {}


def test_a_day_on_which_the_whole_feed_stopped_is_not_scored_as_calm(tmp_path):
    prices = clean_prices(0, 26, 8)
    bars = prices.shape[1] - 1
    prices[-1, bars // 3 + 1 :] = np.nan
    cube = sv.build_cube(frame(prices), tmp_path / "cube", hours=HOURS, dense=False)
    results = sv.backtest(cube, tmp_path / "study", models="mean", origins=24, exposures=1).isel(day=-1).squeeze()
    seen = np.diff(np.log(prices[-1, : bars // 3 + 1]), axis=0) @ results["weights"].values
    assert results.attrs["partial_last_day"]
    assert float(results["risk"]) == pytest.approx(np.sqrt(252 * bars * np.mean(seen**2)), rel=1e-3)
