"""The entry point. Commands import the library inside their bodies, so that --help stays quick."""

import importlib.util
import logging
import sys

import typer

from svito_dist.errors import SvitoError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """From intraday prices to covariance forecasts and minimum-variance backtests, on Dask."""


for _module, _name in [("simulate", "simulate"), ("cube", "cube"), ("import_matrices", "import"), ("info", "info"),
                       ("backtest", "backtest"), ("forecast", "forecast"), ("report", "report"),
                       ("replicate", "replicate"), ("demo", "demo"), ("run", "run")]:  # fmt: skip
    if importlib.util.find_spec(f"svito_dist.cli.{_module}"):
        app.command(_name)(importlib.import_module(f"svito_dist.cli.{_module}").command)


def main() -> None:
    log = logging.getLogger("svito_dist")
    log.addHandler(logging.StreamHandler(sys.stdout))
    log.setLevel(logging.INFO)
    try:
        app(prog_name="svito")
    except SvitoError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
