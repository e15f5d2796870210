"""`jaxmatch info`."""

import jaxmatch
from jaxmatch.cli import options
from jaxmatch.cli.reading import reads_instance


@reads_instance()
def command(
    instance: "jaxmatch.Instance | jaxmatch.DrawnInstance", as_json: options.AsJson = False
) -> None:
    """Show what was read: sizes, degrees, rates, capacities, and every guess."""
    from jaxmatch.readers.summary import Summary

    options.show(Summary(instance), as_json)
