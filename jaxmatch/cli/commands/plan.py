"""`jaxmatch plan`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance
from jaxmatch.common.storage import check_writable
from jaxmatch.views.reports import printable


@reads_instance()
def command(
    instance: "jaxmatch.Instance",
    output: Annotated[str, typer.Option("--out", "-o", metavar="FILE", help="Where to save.")],
    policy: Annotated[
        str | None,
        typer.Option(
            "--policy",
            "-p",
            help="NAME, NAME:key=value, NAME+greedy or FILE.py:NAME.",
            show_default="contention, or mean-field with weights or periods",
        ),
    ] = None,
    stat_samples: options.StatSamples = None,
    seed: options.Seed = 0,
    arrivals: options.ArrivalModel = "iid",
) -> None:
    """Prepare a policy and save it, to serve arrivals one at a time from Python."""
    from jaxmatch.instances.drawn import require_listed
    from jaxmatch.plans.choice import strongest_default
    from jaxmatch.plans.overview import serving_lines, totals, warnings

    check_writable(output)
    require_listed(instance, "A plan")
    policy = strongest_default(instance) if policy is None else policy
    plan = jaxmatch.make_plan(instance, policy, stat_samples, seed, arrivals=arrivals)
    plan.save(output)
    for line in (
        *instance.notes,
        f"Saved {plan!r} to {output}.",
        totals(instance),
        *serving_lines(instance),
        *warnings(plan),
    ):
        print(printable(line))
