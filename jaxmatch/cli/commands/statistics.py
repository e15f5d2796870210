"""`jaxmatch statistics`."""

from typing import Annotated

import typer

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance
from jaxmatch.common.wording import counted
from jaxmatch.views.reports import printable
from jaxmatch.views.spreadsheets import check_table_path, write_table


@reads_instance()
def command(
    instance: "jaxmatch.Instance",
    output: Annotated[
        str, typer.Option("--out", "-o", metavar="FILE", help="A .csv, .tsv or .xlsx file.")
    ],
    stat_samples: options.StatSamples = None,
    seed: options.Seed = 0,
    arrivals: options.ArrivalModel = "iid",
) -> None:
    """Write f, the optimum's expected use of each edge, as a labelled table."""
    check_table_path(output)
    from jaxmatch.guides.statistics import default_samples

    samples = default_samples(instance) if stat_samples is None else stat_samples
    f = jaxmatch.statistics(instance, samples, seed, arrivals=arrivals)
    write_table(f.to_frame(), output)
    edges, sequences = counted(instance.edges, "edge"), counted(f.samples, "sequence")
    done = f"Wrote f for {edges}, from {sequences}, to {output}."
    print("\n".join(map(printable, (done, *instance.notes))))
