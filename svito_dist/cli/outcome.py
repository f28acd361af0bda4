"""How a command that ran a backtest ends."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def show_results(results: "xr.Dataset", out: str) -> None:
    from svito_dist.report.terminal import print_summary
    from svito_dist.storage.location import Location

    print_summary(results)
    print(f"Report: {Location.of(out) / 'report.html'}")
