"""Progress bars, on standard error."""

import contextlib
import importlib.util
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress


@contextlib.contextmanager
def progress_bar(title: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar. By default it shows only to a person."""
    console = Console(stderr=True)
    if console.is_jupyter:
        # Rich draws in a notebook through ipywidgets, and warns without it.
        show = show is not False and importlib.util.find_spec("ipywidgets") is not None
    if not (console.is_terminal if show is None else show):
        yield lambda done: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(title), total=total)
        yield lambda done: bar.advance(task, done)
