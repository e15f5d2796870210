"""`jaxmatch search`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance
from jaxmatch.common.storage import check_writable


@reads_instance(horizon=False, optional=True)
def command(
    instance: "jaxmatch.Instance | None",
    policy: Annotated[
        str, typer.Option("--policy", "-p", help="The policy whose ratio is minimised.")
    ] = "optimal",
    bins: Annotated[
        int | None,
        typer.Option(help="Without INSTANCE: bins, with a type for every set.", show_default="6"),
    ] = None,
    horizon: Annotated[
        int | None,
        typer.Option(help="Arrivals per sequence.", show_default="that of INSTANCE, or --bins"),
    ] = None,
    starts: Annotated[int, typer.Option(help="Descents, each from its own rates.")] = 4,
    steps: Annotated[int, typer.Option(help="Steps in each descent.")] = 300,
    samples: Annotated[int, typer.Option(help="Fresh sequences that confirm it.")] = 200_000,
    seed: options.Seed = 0,
    out: Annotated[
        str | None,
        typer.Option("--out", "-o", metavar="FILE", help="Write the instance here, for `run`."),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Move the rates of a small instance to make a policy's ratio as low as possible."""
    if out is not None:
        check_writable(out)
    found = jaxmatch.search(
        instance,
        policy,
        bins=bins,
        horizon=horizon,
        starts=starts,
        steps=steps,
        samples=samples,
        seed=seed,
    )
    try:  # Neither the figures nor the file is lost if the other cannot be written.
        options.show(found, as_json)
    finally:
        if out is not None:
            found.save(out)
