"""The commands. Each imports the library inside its body, so that --help stays quick."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import svito_dist as sv

if TYPE_CHECKING:
    import xarray as xr

Command = Callable[..., None]

#: By name: the function, and the classes whose fields are its other flags.
COMMANDS: dict[str, tuple[Command, list[str]]] = {}

Cube = Annotated[str, typer.Argument(metavar="CUBE", help="A cube from `svito cube` or `svito import`.")]
CubeOut = Annotated[str, typer.Option(metavar="CUBE", help="The cube to write, or to bring up to date.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an output made from other inputs or settings.")]

_COMPUTE = "compute:Compute"
_DEMO = {
    "simulate": {"assets": 100, "days": 252, "bars": 390},
    "backtest": {"period": "close-to-close", "origins": [146, 168, 188]},
}


def _command(name: str, *settings: str) -> Callable[[Command], None]:
    return lambda function: COMMANDS.update({name: (function, [f"svito_dist.config.{kind}" for kind in settings])})


def _folder(contents: str) -> Any:
    return typer.Option(metavar="DIR", help=f"Gets {contents}.")


@_command("demo", _COMPUTE)
def _demo(
    out: Annotated[str, _folder("the prices, the cube and the results")] = "svito-demo",
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Simulate a year of 100 stocks, build the cube, backtest the default models and write the report."""
    from svito_dist.api.studies import run_stages
    from svito_dist.api.study_file import stages_of

    _show_results(run_stages(stages_of(_DEMO, Path("demo"), {"out": out, "overwrite": overwrite, **flags})), out)


@_command("cube", "cube:CubeSettings", _COMPUTE)
def _cube(
    prices: Annotated[list[str], typer.Argument(metavar="PRICES...", help="Files, folders or patterns, also s3://.")],
    out: CubeOut,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Turn intraday prices into a cube of daily covariance matrices. Run it again to add or correct days."""
    from svito_dist.pipelines.cube.build import build_cube  # Unlike the API's, it opens no Dataset, so it loads less.

    build_cube(prices, out, overwrite=overwrite, **flags)


@_command("backtest", "backtest:BacktestSettings", _COMPUTE)
def _backtest(
    cube: Cube,
    out: Annotated[str, _folder("results.zarr, summary.csv and report.html")],
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Forecast each day from the days before it, and score the forecasts and their minimum-variance portfolios."""
    _show_results(sv.backtest(cube, out, overwrite=overwrite, **flags), out)


@_command("forecast", "backtest:ForecastSettings", _COMPUTE)
def _forecast(
    cube: Cube,
    out: Annotated[str, _folder("the weights, the trades, the covariance and its factor form")],
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Forecast the covariance and the minimum-variance weights of the days after the cube's last."""
    result = sv.forecast(cube, out, overwrite=overwrite, **flags)
    weights = result["weights"].to_series()
    held = weights[weights != 0]
    facts = result.attrs
    days = facts["day"] if facts["horizon"] == 1 else f"the {facts['horizon']} days from {facts['day']}"
    print(f"{facts['settings']['model']} for {days} holds {len(held)} of {len(weights)} assets.")
    print(f"Predicted {facts['period']} risk: {facts['predicted_risk']:.2%} a year.")
    if facts["period"] == "open-to-close":
        print("That leaves out the night. For the risk of holding it, add --period close-to-close.")
    else:
        print(f"It is calibrated on {facts['calibration_days']} days, from a raw {facts['raw_predicted_risk']:.2%}.")
        print(
            f"At 99%: value at risk {facts['value_at_risk']:.2%}, expected shortfall {facts['expected_shortfall']:.2%}."
        )
    if "trades" in facts:
        print(f"{len(facts['trades'])} trades from the holdings turn over {facts['turnover']:.2%} of the book.")
    print("The largest positions:")
    for asset in held.abs().nlargest(10).index:
        print(f"  {held[asset]:8.2%}  {asset}")
    print(f"Files: {out}")


@_command("risk", "risk:RiskSettings", _COMPUTE)
def _risk(
    cube: Cube,
    weights: Annotated[str, typer.Option(metavar="FILE", help="Fractions, percentages or money; dates are optional.")],
    out: Annotated[str, _folder("risk.json, report.html, contributions.csv and history.csv")],
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Forecast the risk of your own portfolio, and show how such forecasts have done for it."""
    from svito_dist.report.risk import print_risk
    from svito_dist.storage.location import Location

    print_risk(sv.risk(cube, weights, out, overwrite=overwrite, **flags))
    print(f"\nReport: {Location.of(out) / 'report.html'}")


@_command("run", _COMPUTE)
def _run(
    study: Annotated[Path, typer.Argument(help="A TOML file, as in backtests/.")],
    out: Annotated[str | None, typer.Option(metavar="DIR", help="Replaces the file's `out`.")] = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Run a study file: simulate or read prices, build the cube, backtest and report."""
    from svito_dist.api.studies import run_stages
    from svito_dist.api.study_file import read_study

    stages = read_study(study, out=out, overwrite=overwrite, **flags)
    _show_results(run_stages(stages), stages.out)


@_command("import", "importing:ImportSettings", _COMPUTE)
def _import(
    matrices: Annotated[str, typer.Argument(metavar="MATRICES", help="A table, .npy, NetCDF or Zarr, also s3://.")],
    out: CubeOut,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Make a cube from daily covariance matrices that you already have. Run it again to add or correct days."""
    sv.import_matrices(matrices, out, overwrite=overwrite, **flags)


@_command("info")
def _info(
    cube: Cube,
    verify: Annotated[bool, typer.Option("--verify", help="Read every chunk, and fail if any is damaged.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="List every asset and suspected split.")] = False,
) -> None:
    """Describe a cube and the quality of its data."""
    from svito_dist.cube.description import describe
    from svito_dist.cube.reader import CubeReader

    reader = CubeReader.open(cube)
    if verify:
        reader.verify()
    print("\n".join(describe(reader, everything=everything)))
    if verify:
        print(f"\nVerified: all {len(reader.days):,} days are intact.")


@_command("report")
def _report(directory: Annotated[str, typer.Argument(metavar="DIR", help="The --out of a finished backtest.")]) -> None:
    """Write a backtest's report.html and summary.csv again, and print its summary."""
    from svito_dist.report.page import write_report

    folder = write_report(directory).parent
    _show_results(sv.open_results(directory), str(folder))


@_command("simulate", "simulation:SimulateSettings", _COMPUTE)
def _simulate(
    out: Annotated[str, _folder("prices/, sectors.csv and parameters.json")], overwrite: Overwrite = False, **flags: Any
) -> None:
    """Simulate a market's intraday prices, as one Parquet file a day."""
    sv.simulate(out, overwrite=overwrite, **flags)


@_command("replicate", "replication:ReplicateSettings", _COMPUTE)
def _replicate(
    out: Annotated[str, _folder("the tables as CSV, and report.html")], overwrite: Overwrite = False, **flags: Any
) -> None:
    """Run the paper's simulation study, and set its tables beside the paper's."""
    from svito_dist.pipelines.replicate import replicate
    from svito_dist.report.replication import agreement

    result = replicate(out, overwrite=overwrite, **flags)
    print(result.forecast_errors.to_string(index=False, float_format="{:.2f}".format, na_rep="-"))
    print("\n".join([*agreement(result.forecast_errors), f"Report: {result.report}"]))


def _show_results(results: "xr.Dataset", out: str) -> None:
    from svito_dist.report.terminal import print_summary
    from svito_dist.storage.location import Location

    print_summary(results)
    print(f"Report: {Location.of(out) / 'report.html'}")
