"""One origin of sv-poet through `svito backtest`, beside the paper's formulas in dense NumPy with cvxpy."""

import numpy as np

import svito_dist as sv
from backtests.benchmarks.market import EXPOSURES, WINDOW, Market
from backtests.benchmarks.measure import require_agreement, show_ratio, timed, watched
from backtests.benchmarks.solver import SAMPLED_LEVELS, dense_cvxpy
from svito_dist.arrays import Floats
from svito_dist.cube.reader import CubeReader
from svito_dist.estimation.qmle import fit_qmle

_SAMPLED_DAYS = 6


def run(market: Market) -> None:
    origins = market.days - WINDOW
    one = market.backtest("sv-poet", workers=1)
    with watched() as usage:
        baseline, losses, risks = _literal_origin(CubeReader.open(market.cube), market.days - 1)
    note = (
        f"Ours is the whole command over {origins} origins. The baseline is timed on {_SAMPLED_DAYS} days and 3 levels."
    )
    show_ratio("One origin of sv-poet", one.seconds / origins, baseline, 60, note)
    print(f"  ours: {one}\n  baseline, without its window in memory: {usage}")
    last = sv.open_results(market.folder / "sv-poet").isel(model=0, day=-1)
    require_agreement("relative difference in losses", np.abs(last["loss"].values / losses - 1).max(), 1e-6)
    found = last["predicted_risk"].values[list(SAMPLED_LEVELS)]
    require_agreement("relative difference in predicted risk", np.abs(found / risks - 1).max(), 1e-4)

    two = market.backtest("sv-poet", workers=2)
    show_ratio("The backtest on two workers", two.seconds, one.seconds, 1.7, f"Whole commands: {two}")
    blend = market.backtest("blend", workers=2)
    show_ratio("blend against sv-poet", blend.seconds, two.seconds, 1 / 3, f"Two workers each; blend: {blend}")


def _literal_origin(cube: CubeReader, day: int) -> tuple[float, Floats, Floats]:
    """Seconds, losses and predicted risks. Reading the daily matrices is not charged to the baseline."""
    size, roots = len(cube.assets), [cube.read_day(index).root for index in range(day - WINDOW, day)]
    # To check the answer, the whole window is summed by a shorter route with the same result.
    mean = sum(root.T @ root for root in roots) / WINDOW
    variation = sum(root.T @ (root @ root.T @ root) for root in roots) / WINDOW - mean @ mean
    loadings = np.sqrt(size) * np.linalg.eigh(variation)[1][:, -3:]
    factors = np.array([(root @ loadings).T @ (root @ loadings) for root in roots]) / size**2

    def loop(matrices: list[Floats]) -> None:
        total, squares = np.zeros((2, size, size))
        for matrix in matrices:
            total += matrix
            deviation = matrix - mean
            squares += deviation @ deviation
            loadings.T @ matrix @ loadings

    def forecast_and_losses() -> tuple[Floats, Floats]:
        np.linalg.eigh(variation)
        values, vectors = np.linalg.eigh(mean)
        residual = mean - (vectors[:, -3:] * values[-3:]) @ vectors[:, -3:].T
        forecast = loadings @ fit_qmle(factors, 1).next_covariance(factors) @ loadings.T + residual * same_sector
        error = forecast - realized
        return forecast, np.array(
            [
                np.abs(np.linalg.eigvalsh(error)).max() / np.linalg.eigvalsh(realized)[-1],
                np.linalg.norm(error) / np.linalg.norm(realized),
                np.abs(error).max() / np.abs(realized).max(),
                (np.linalg.slogdet(forecast)[1] + np.trace(np.linalg.solve(forecast, realized))) / size,
            ]
        )

    sample, realized = [root.T @ root for root in roots[:_SAMPLED_DAYS]], cube.read_day(day).covariance()
    same_sector = np.equal.outer(cube.sectors, cube.sectors)
    looping, _ = timed(lambda: loop(sample))
    fitting, (forecast, losses) = timed(forecast_and_losses)
    scaled = forecast * 100 / forecast.diagonal().mean()
    solving, weights = timed(lambda: np.array([dense_cvxpy(scaled, EXPOSURES[level]) for level in SAMPLED_LEVELS]))
    seconds = looping * WINDOW / _SAMPLED_DAYS + fitting + solving * len(EXPOSURES) / len(SAMPLED_LEVELS)
    return seconds, losses, np.sqrt(252 * np.einsum("ci,ci->c", weights @ forecast, weights))
