"""The entry point. Commands import the library inside their bodies, so that --help stays quick."""

import gc
import io
import logging
import sys

import typer

from svito_dist.cli import backtest, cube, demo, forecast, import_matrices, info, replicate, report, run, simulate
from svito_dist.errors import SvitoError
from svito_dist.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"svito {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """From intraday prices to covariance forecasts and minimum-variance backtests, on Dask."""


app.command("demo")(demo.command)
app.command("run")(run.command)
app.command("simulate")(simulate.command)
app.command("cube")(cube.command)
app.command("import")(import_matrices.command)
app.command("info")(info.command)
app.command("backtest")(backtest.command)
app.command("forecast")(forecast.command)
app.command("report")(report.command)
app.command("replicate")(replicate.command)


class _Printer(logging.Handler):
    """Looks up stdout for each message, since a progress bar takes it over while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        print(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), flush=True)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # An asset's name may not exist in the terminal's encoding.
    log = logging.getLogger("svito_dist")
    printer = _Printer()
    log.addHandler(printer)
    log.setLevel(logging.INFO)
    try:
        app(prog_name="svito")
    except SvitoError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        log.removeHandler(printer)
        gc.freeze()  # Spares the exit a collection over everything that was imported.
