"""The commands as one application. It imports JAX only once a command needs it."""

import functools
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import jaxmatch
from jaxmatch.cli import commands, options
from jaxmatch.cli.output import checked_output
from jaxmatch.common.errors import InputError
from jaxmatch.views.reports import printable

COMPILE_NOTHING = ("info", "policies")


def make_app() -> typer.Typer:
    """The application, with one command for each module of `commands`."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        app.command(module.name)(_with_cache(command, module.name not in COMPILE_NOTHING))
    return app


def run(arguments: list[str] | None) -> None:
    """Run a command. Bad input exits with status 2 and a message."""
    try:
        with checked_output():
            make_app()(arguments, prog_name="jaxmatch")
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


def _with_cache(command: Callable[..., None], compiles: bool) -> Callable[..., None]:
    """Give a command `--no-cache`, and the compile cache while it runs."""

    @functools.wraps(command)
    def wrapper(cli_context: typer.Context, no_cache: bool, **values: Any) -> None:
        if no_cache or cli_context.find_root().params["no_cache"] or not compiles:
            return command(**values)
        from jaxmatch.runtime.compile_cache import cache_enabled

        with cache_enabled():
            return command(**values)

    by_name = functools.partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    parameters = [
        *inspect.signature(command, eval_str=True).parameters.values(),
        by_name("cli_context", annotation=typer.Context),
        by_name("no_cache", default=False, annotation=options.NoCache),
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxmatch {jaxmatch.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
    no_cache: options.NoCache = False,
) -> None:
    """Estimate what share of the offline optimum online matching policies achieve."""
