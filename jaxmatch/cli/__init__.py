"""The command line. It imports JAX only once a command needs it."""

import importlib
import pkgutil
import sys
from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import commands
from jaxmatch.common.errors import InputError
from jaxmatch.views.reports import printable


def make_app() -> typer.Typer:
    """The application, with one command for each module of `commands`."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and a message."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # A legacy code page must not cost the result.
    try:
        make_app()(arguments, prog_name="jaxmatch")
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxmatch {jaxmatch.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Estimate what share of the offline optimum online matching policies achieve."""
