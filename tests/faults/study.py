"""A tiny study that the fault and cluster tests run from the command line, and its undisturbed outcome."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from svito_dist.cli.main import app
from svito_dist.storage.location import Location

EVE = "2015-03-20"  # The last day of the cube that a night's run extends.


def svito(*words):
    """A command in this process, on its current client unless the words name a cluster."""
    app([str(word) for word in words], standalone_mode=False)


@dataclass(frozen=True)
class Study:
    folder: Path
    days: int = 70
    backtest: tuple = ("--origins", 40, "--models", "sv-poet,poet,previous", "--window", 35)
    name: str = "study"

    def build_cube(self):
        market = ["--assets", 16, "--days", self.days, "--bars", 78, "--churn", 0.25]
        svito("simulate", "--out", self.folder / "market", *market)
        svito(*self.cube_command(self.cube))

    def run_backtest(self):
        svito(*self.backtest_command(self.results))

    @property
    def prices(self):
        return self.folder / "market/prices"

    @property
    def cube(self):
        return self.folder / "cube.zarr"

    @property
    def results(self):
        return self.folder / self.name

    def cube_command(self, out, prices=None):
        sectors = self.folder / "market/sectors.csv"
        return ["cube", prices or self.prices, "--out", out, "--calendar", "XNYS", "--sectors", sectors]

    def backtest_command(self, out, cube=None):
        return ["backtest", cube or self.cube, "--out", out, "--exposures", "1,1.5", *self.backtest]

    def assert_same_cube(self, cube):
        xr.testing.assert_equal(_load(cube), _load(self.cube))

    def assert_same_results(self, results):
        """To rounding, since days are split among tasks by the number of workers and by what is left to do."""
        actual, expected = _load(f"{results}/results.zarr"), _load(self.results / "results.zarr")
        assert np.isfinite(expected["risk"]).all()
        xr.testing.assert_allclose(actual, expected, rtol=1e-6, atol=1e-7)
        assert (Location.of(results) / "report.html").exists()


def _load(store):
    return xr.open_zarr(str(store), consolidated=False, chunks=None).load()
