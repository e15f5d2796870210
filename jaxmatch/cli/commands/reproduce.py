"""`jaxmatch reproduce`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options


def command(
    seed: options.Seed = 0,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out the simulations.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Check the figures of Manshadi, Oveis Gharan and Saberi. Exits 1 if one does not hold."""
    table = jaxmatch.reproduce(seed, quick=quick)
    options.show(table, as_json)
    if not table.holds:
        raise typer.Exit(1)
