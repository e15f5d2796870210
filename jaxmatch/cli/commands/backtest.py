"""`jaxmatch backtest`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance
from jaxmatch.views.spreadsheets import check_table_path, write_table


@options.without("rates", "schedule", "rates_from_log", "periods", "every")
@reads_instance(horizon=False)
def command(
    instance: "jaxmatch.Instance",
    log: Annotated[
        str, typer.Argument(metavar="LOG", help="A table with each arrival's type and time, or -.")
    ],
    policy: options.Policies = None,
    span_name: Annotated[
        str, typer.Option("--every", metavar="hour|day|week", help="When the bins start anew.")
    ] = "day",
    train: Annotated[
        int | None,
        typer.Option(help="The first spans, which make the forecast.", show_default="two thirds"),
    ] = None,
    span_periods: Annotated[
        int | None,
        typer.Option("--periods", help="Equal periods in a span.", show_default="one an hour"),
    ] = None,
    stat_samples: options.StatSamples = None,
    seed: options.Seed = 0,
    arrivals: Annotated[
        str, typer.Option(help="What the policies expect: iid or poisson.")
    ] = "iid",
    sequences: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write a row for each held-out span.")
    ] = None,
    decisions: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write a row for each held-out arrival.")
    ] = None,
    plot: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also draw the spans into this image.")
    ] = None,
    as_json: options.AsJson = False,
    log_column: str | None = None,
    encoding: str | None = None,
    time_column: str | None = None,
    count_column: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    value_column: str | None = None,
    skip_bad_values: bool | None = None,
    time_zone: str | None = None,
    duration_column: str | None = None,
    duration_unit: str | None = None,
    duration_law: str | None = None,
) -> None:
    """Forecast from the first days of a log, and score the policies on each later day."""
    for path in filter(None, (sequences, decisions)):
        check_table_path(path)
    if plot is not None:
        from jaxmatch.plots import check_picture, save_backtest

        check_picture(plot)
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
        time_zone=time_zone,
        decimal=decimal,
        duration_column=duration_column,
        duration_unit=duration_unit,
    )
    result = jaxmatch.backtest(
        instance,
        logged,
        policy or None,
        every=span_name,
        train=train,
        periods=span_periods,
        stat_samples=stat_samples,
        seed=seed,
        arrivals=arrivals,
        duration_law=duration_law,
    )
    options.show(result, as_json)
    if sequences:
        write_table(result.sequences.reset_index(allow_duplicates=True), sequences)
    if plot is not None:
        save_backtest(result, plot)
    if decisions:
        write_table(result.decisions, decisions)
