"""Progress bars, on standard error."""

import contextlib
import contextvars
import importlib.util
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

_display: contextvars.ContextVar[Any] = contextvars.ContextVar("display", default=None)


class Mark(NamedTuple):
    """A moment, and the steps that were finished by then."""

    time: float
    done: int


class Pace:
    """The time that a job has taken and has left, from the steps that it has finished.

    Rich's own estimate forgets steps older than 30 seconds, so it shows none for slow steps.
    """

    def __init__(self, total: int | None, done: int = 0) -> None:
        self._total = total
        self._start = self._first = self._latest = Mark(time.monotonic(), done)

    def advance(self, steps: int) -> None:
        """Count `steps` more as finished."""
        self._latest = Mark(time.monotonic(), self._latest.done + steps)
        if self._first.done == self._start.done:
            self._first = self._latest

    def __str__(self) -> str:
        now, start, first, latest = time.monotonic(), self._start, self._first, self._latest
        taken = f"{_clock(now - start.time)} so far"
        if self._total is None:
            return taken
        count = f"{latest.done:,} of {self._total:,}"
        if latest.done == start.done:
            return f"{count}, {taken}, timing the first"
        # The first step includes compiling, so it is left out once the others have run a while.
        is_settled = (
            latest.done > first.done and 2 * (latest.time - first.time) > first.time - start.time
        )
        since = first if is_settled else start
        per_step = (latest.time - since.time) / (latest.done - since.done)
        left = per_step * (self._total - latest.done) - (now - latest.time)
        return f"{count}, {taken}, {f'about {_clock(left)} left' if left > 0 else 'nearly done'}"


@contextlib.contextmanager
def progress_bar(
    title: str, total: int | None, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar. By default it shows only to a person.

    A bar with no `total` shows only the time taken. One inside another appears below it.
    """
    with _shared_display(show) as display:
        if display is None:
            yield lambda steps: None
            return
        pace = Pace(total, done)
        task = display.add_task(title, total=total, completed=done, pace=pace)

        def advance(steps: int) -> None:
            pace.advance(steps)
            display.advance(task, steps)

        try:
            yield advance
        finally:
            display.refresh()
            display.remove_task(task)


@contextlib.contextmanager
def _shared_display(show: bool | None) -> Iterator[Any]:
    # Importing Rich's display takes a noticeable share of a small run.
    in_notebook = "IPython" in sys.modules and sys.modules["IPython"].get_ipython() is not None
    is_watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    if not (is_watched if show is None else show):
        yield None
    elif _display.get() is not None:
        yield _display.get()
    else:
        with _new_display() as display:
            token = _display.set(display)
            try:
                yield display
            finally:
                _display.reset(token)


def _new_display() -> contextlib.AbstractContextManager[Any]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True)
    # Rich draws in a notebook through ipywidgets, and warns without it.
    can_draw = importlib.util.find_spec("ipywidgets") if console.is_jupyter else console.is_terminal
    if not can_draw:
        return contextlib.nullcontext()
    title, pace = (
        TextColumn(f"{{task.{f}}}", markup=False) for f in ("description", "fields[pace]")
    )
    return Progress(
        title, BarColumn(20), pace, console=console, transient=True, redirect_stdout=False
    )


def _clock(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )
