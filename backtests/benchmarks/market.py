"""The simulated input that both sides get."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from backtests.benchmarks.measure import Usage, svito

WINDOW = 252
EXPOSURES = [1 + step / 10 for step in range(11)]


@dataclass(frozen=True)
class Market:
    root: Path
    assets: int
    days: int

    @property
    def folder(self) -> Path:
        return self.root / f"{self.assets}x{self.days}"

    @property
    def prices(self) -> Path:
        """Simulated on first use."""
        if not (done := self.folder / "simulated").exists():
            svito("simulate", "--out", self.folder / "market", "--assets", self.assets, "--days", self.days)
            done.touch()
        return self.folder / "market" / "prices"

    @property
    def cube(self) -> Path:
        """Built on first use."""
        if not (self.folder / "built").exists():
            self.build_cube(2)
        return self.folder / "cube.zarr"

    def build_cube(self, workers: int) -> Usage:
        (self.folder / "built").unlink(missing_ok=True)
        usage = self.build("cube.zarr", "--no-dense", "--workers", workers)
        (self.folder / "built").touch()
        return usage

    def build(self, name: str, *flags: object) -> Usage:
        sectors = self.prices.parent / "sectors.csv"
        return svito("cube", self.prices, "--out", self.fresh(name), "--calendar", "XNYS", "--sectors", sectors, *flags)

    def backtest(self, model: str, workers: int, window: int | str = WINDOW, origin: int = WINDOW) -> Usage:
        flags = ["--models", model, "--window", window, "--origins", origin, "--workers", workers]
        return svito("backtest", self.cube, "--out", self.fresh(model), *flags)

    def fresh(self, name: str) -> Path:
        """An output with nothing in it to resume from."""
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return self.folder / name
