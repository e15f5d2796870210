"""`jaxmatch diagnose`."""

from pathlib import Path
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
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the result into this file.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Show which bins each policy loses, beside f, q and the paper's bound."""
    if plot is not None:
        from jaxmatch.plots import check_picture, save_diagnostics

        check_picture(plot)
    found = jaxmatch.diagnose(
        instance, policy or None, samples, stat_samples, seed, arrivals=arrivals
    )
    options.show(found, as_json)
    if plot is not None:
        save_diagnostics(found, plot)
