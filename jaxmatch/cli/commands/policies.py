"""`jaxmatch policies`."""

from jaxmatch.cli import options


def command(as_json: options.AsJson = False) -> None:
    """List the policies: each rule, the rates it accepts, its proven ratio and its citation."""
    from jaxmatch.policies.catalogue import Catalogue

    options.show(Catalogue(), as_json)
