"""`jaxmatch replay`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance


@reads_instance(horizon=False)
def command(
    instance: "jaxmatch.Instance",
    log: Annotated[
        str,
        typer.Argument(metavar="LOG", help="One label a line, a table with a type column, or -."),
    ],
    policy: options.Policies = None,
    samples: Annotated[
        int | None, typer.Option(help="Runs to average a policy over.", show_default="256")
    ] = None,
    stat_samples: options.StatSamples = None,
    seed: options.Seed = 0,
    arrivals: Annotated[
        str, typer.Option(help="logged, or shuffled for a random order in each run.")
    ] = "logged",
    as_json: options.AsJson = False,
    log_column: str | None = None,
    encoding: str | None = None,
    time_column: str | None = None,
    count_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    value_column: str | None = None,
    skip_bad_values: bool | None = None,
    duration_column: str | None = None,
    duration_unit: str | None = None,
) -> None:
    """Score the policies on a log of arrivals, against that log's own optimum."""
    logged = jaxmatch.read_log(
        log,
        instance,
        column=log_column,
        encoding=encoding,
        time_column=time_column,
        count_column=count_column,
        date_order=date_order,
        value_column=value_column,
        skip_bad_values=bool(skip_bad_values),
        decimal=decimal,
        duration_column=duration_column,
        duration_unit=duration_unit,
    )
    result = jaxmatch.replay(
        instance, logged, policy or None, samples, stat_samples, seed, arrivals=arrivals
    )
    options.show(result, as_json)
