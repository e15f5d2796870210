"""`jaxmatch run`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance


@reads_instance()
def command(
    instance: "jaxmatch.Instance | jaxmatch.DrawnInstance",
    policy: options.Policies = None,
    samples: options.Samples = None,
    stat_samples: options.StatSamples = None,
    seed: options.Seed = 0,
    arrivals: options.ArrivalModel = "iid",
    precision: Annotated[
        float | None,
        typer.Option(help="Sample until each interval is ± this; --samples is then the most."),
    ] = None,
    batch_size: Annotated[
        int | None, typer.Option(help="Sequences per compiled call. It changes no result.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the workers of a Dask scheduler.")
    ] = None,
    ceiling: Annotated[
        bool,
        typer.Option("--ceiling", help="Also bound what any online policy can earn."),
    ] = False,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also draw the ratios into this image.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate each policy's share of the offline optimum, with a 95% interval."""
    if plot is not None:
        from jaxmatch.plots import check_picture, save_result

        check_picture(plot)
    result = jaxmatch.simulate(
        instance,
        policy or None,
        samples,
        stat_samples,
        seed,
        arrivals=arrivals,
        precision=precision,
        batch_size=batch_size,
        scheduler=scheduler,
        ceiling=ceiling,
    )
    options.show(result, as_json)
    # Standard output stays the same on every machine.
    typer.echo(f"Device: {result.device}. Solver: {result.solver}.", err=True)
    if plot is not None:
        save_result(result, plot)
