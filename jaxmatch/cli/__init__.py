"""The command line."""

import atexit
import gc

from jaxmatch.cli.stopping import exit_on_interrupt


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and a message, and Ctrl-C with status 130.

    Without `arguments` it reads those of the process, and treats the process as its own.
    """
    if arguments is not None:
        return _run(arguments)
    _collect_less_garbage()
    with exit_on_interrupt():
        _run(None)


def _run(arguments: list[str] | None) -> None:
    from jaxmatch.cli.app import run  # Late, so that Ctrl-C is handled during the imports too.

    run(arguments)


def _collect_less_garbage() -> None:
    """Spare a process of our own from searching JAX's many lasting objects, also as it ends."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
