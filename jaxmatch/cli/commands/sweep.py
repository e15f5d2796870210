"""`jaxmatch sweep`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli.stopping import INTERRUPTED
from jaxmatch.views.reports import printable


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The sweep.")],
    out: Annotated[
        Path | None,
        typer.Option(
            help="The table. Finished points go in a folder beside it.",
            show_default="FILE.results.csv",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the points on a Dask cluster.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw the ratios to a .png, .svg or .pdf file.")
    ] = None,
) -> None:
    """Run a grid of instances, rate regimes and policies. The same command resumes."""
    from jaxmatch.studies.sweeps.summary import summary

    if plot is not None:
        from jaxmatch import plots

        plots.check_picture(plot)
    out = out or file.parent / f"{file.stem}.results.csv"
    try:
        table = jaxmatch.sweep(file, out, scheduler=scheduler, progress=True)
    except KeyboardInterrupt:
        print("Finished points are saved; the same command resumes.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    print(summary(table).text())
    print(printable(f"The table is in {out}."), file=sys.stderr)
    if plot is not None:
        plots.save_sweep(table, plot)
    if (table["status"] == "failed").any():
        raise typer.Exit(1)
