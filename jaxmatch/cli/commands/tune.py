"""`jaxmatch tune`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance
from jaxmatch.common.storage import check_writable


@reads_instance()
def command(
    instance: "jaxmatch.Instance",
    out: Annotated[
        str | None,
        typer.Option("--out", "-o", metavar="FILE", help="Save the policy, for `run -p FILE`."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            help="contention, mean-field, either with options, flat, or an earlier --out.",
            show_default="contention, or mean-field with weights or periods",
        ),
    ] = None,
    steps: Annotated[int, typer.Option(help="Steps of training.")] = 200,
    samples: options.Samples = None,
    seed: options.Seed = 0,
    arrivals: options.ArrivalModel = "iid",
    as_json: options.AsJson = False,
) -> None:
    """Fit each bin's priority over time to an instance, and evaluate it on fresh sequences."""
    if out is not None:
        check_writable(out)
    tuning = jaxmatch.tune(instance, start, steps, samples, seed, arrivals=arrivals)
    try:  # Neither the figures nor the file is lost if the other cannot be written.
        options.show(tuning, as_json)
    finally:
        if out is not None:
            tuning.save(out)
