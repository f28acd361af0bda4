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
    bars: int = 390
    churn: float = 0.0

    @property
    def folder(self) -> Path:
        return self.root / f"{self.assets}x{self.days}x{self.bars}-churn-{self.churn:g}"

    @property
    def prices(self) -> Path:
        """Simulated on first use."""
        if not (done := self.folder / "simulated").exists():
            size = ["--assets", self.assets, "--days", self.days, "--bars", self.bars, "--churn", self.churn]
            svito("simulate", "--out", self.folder / "market", *size)
            done.touch()
        return self.folder / "market" / "prices"

    @property
    def cube(self) -> Path:
        """Built on first use."""
        if not (self.folder / "built").exists():
            self.build_cube(2)
        return self.folder / "cube.zarr"

    @property
    def release_cube(self) -> Path:
        """Built by the release on first use, so that both sides can read it."""
        if not (done := self.folder / "released").exists():
            self.build("release.zarr", "--no-dense", "--workers", 2, release=True)
            done.touch()
        return self.folder / "release.zarr"

    def build_cube(self, workers: int) -> Usage:
        (self.folder / "built").unlink(missing_ok=True)
        usage = self.build("cube.zarr", "--no-dense", "--workers", workers)
        (self.folder / "built").touch()
        return usage

    def build(self, name: str, *flags: object, release: bool = False) -> Usage:
        sectors = self.prices.parent / "sectors.csv"
        flags = ("--out", self.fresh(name), "--calendar", "XNYS", "--sectors", sectors, *flags)
        return svito("cube", self.prices, *flags, release=release)

    def backtest(
        self, model: str, workers: int, window: int | str = WINDOW, origin: int = WINDOW, release: bool = False
    ) -> Usage:
        flags = ["--models", model, "--window", window, "--origins", origin, "--workers", workers]
        return svito(
            "backtest", self.release_cube if release else self.cube, "--out", self.fresh(model), *flags, release=release
        )

    def fresh(self, name: str) -> Path:
        """An output with nothing in it to resume from."""
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return self.folder / name
