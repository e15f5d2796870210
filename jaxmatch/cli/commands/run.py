"""`jaxmatch run`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options


def command(
    instance: options.InstanceArgument,
    policy: options.Policies = None,
    samples: options.Samples = None,
    stat_samples: options.StatSamples = None,
    horizon: options.Horizon = None,
    seed: options.Seed = 0,
    arrivals: options.ArrivalModel = "iid",
    precision: Annotated[
        float | None,
        typer.Option(help="Sample until each interval is ± this; --samples is then the most."),
    ] = None,
    batch_size: Annotated[
        int | None, typer.Option(help="Sequences per compiled call. It changes no result.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Estimate each policy's share of the offline optimum, with a 95% interval."""
    from jaxmatch.readers.named import load_instance

    loaded = load_instance(instance, horizon)
    result = jaxmatch.simulate(
        loaded,
        policy or None,
        samples,
        stat_samples,
        seed,
        arrivals=arrivals,
        precision=precision,
        batch_size=batch_size,
    )
    options.show(result, as_json)
