"""The entry point."""

import gc
import io
import logging
import sys
from typing import Any

import typer
from typer.core import TyperGroup

from svito_dist.cli.commands import COMMANDS
from svito_dist.errors import SvitoError
from svito_dist.version import __version__


def full_command(name: str) -> Any:
    """A command with all its flags."""
    from svito_dist.cli.flags import with_flags

    single = typer.Typer(add_completion=False)
    single.command(name)(with_flags(*COMMANDS[name]))
    return typer.main.get_command(single)


class _LazyCommands(TyperGroup):
    """Builds only the command that is called, since its settings take time to import."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        return name, full_command(name) if name else command, rest


app = typer.Typer(cls=_LazyCommands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name, (_function, _) in COMMANDS.items():
    app.command(_name, help=_function.__doc__)(lambda: None)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"svito {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """From intraday prices to covariance forecasts and minimum-variance backtests, on Dask."""


class _Printer(logging.Handler):
    """Looks up stdout for each message, since a progress bar takes it over while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        print(("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage(), flush=True)


def main() -> None:
    gc.set_threshold(50_000)  # At Python's own 700, a sixth of the time of the imports goes to collections.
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
