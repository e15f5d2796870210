"""Axes, labels and files, as every plot needs them."""

import contextlib
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike, atomic_write, check_writable
from jaxmatch.studies.diagnostics import Diagnostics
from jaxmatch.studies.result import Result, sizes_text
from jaxmatch.views.reports import printable

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
DASHES = ("-", "--", ":", "-.")
LONGEST_LABEL = 60


def axes(ax: Axes | None, size: tuple[float, float] = (7.5, 4)) -> Axes:
    """`ax`, or new axes that pyplot shows, with a light grid."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or leave it out.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    return ax


def literal(label: object) -> str:
    """`label` as Matplotlib must get it to draw it as plain text. A long one loses its middle."""
    text, half = printable(str(label)), LONGEST_LABEL // 2
    if len(text) > LONGEST_LABEL:
        text = f"{text[:half]}…{text[-half:]}"
    return text.replace("$", r"\$")


def wrapped(label: object, width: int = LONGEST_LABEL) -> str:
    """`label` as plain text, on lines of at most `width` characters."""
    lines = textwrap.wrap(str(label), min(width, LONGEST_LABEL))
    return "\n".join(map(literal, lines))


def title(ax: Axes, *lines: str) -> None:
    """Put `lines` over the axes, unless the caller has given them a title."""
    if not any(ax.get_title(side) for side in ("left", "center", "right")):
        ax.set_title("\n".join(wrapped(line) for line in lines if line), size="medium")


def name_instance(ax: Axes, subject: Result | Diagnostics) -> None:
    """Say which instance is shown. Its sizes tell apart the variants that share a name."""
    title(ax, subject.instance_name, sizes_text(subject.instance))


def ratio_label(yardstick: str) -> str:
    """The name of an axis of ratios."""
    return f"ratio to the {'LP' if yardstick == 'bound' else 'offline'} {yardstick}"


def style(number: int) -> dict[str, Any]:
    """The look of a line. After ten colours, the dashes change."""
    return {"color": f"C{number % 10}", "linestyle": DASHES[number // 10 % len(DASHES)]}


def whole_ticks(ax: Axes) -> None:
    """Mark the x axis at round whole numbers only."""
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def legend(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """Put a legend of (artist, label) pairs beside the axes, where it hides nothing."""
    if not entries:
        return
    box = ax.legend(
        [artist for artist, _ in entries],
        ["x"] * len(entries),  # Matplotlib may drop a label that starts with an underscore.
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize="small",
        ncols=1 + len(entries) // 31,
    )
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(literal(label))


def check_picture(path: PathLike) -> str:
    """The format that `path` names. Call it before any work, to refuse a bad path early."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        endings = ", ".join(f".{name}" for name in FORMATS)
        raise InputError(f"Cannot draw {path}: end its name in one of {endings}.")
    check_writable(path)
    return kind


@contextlib.contextmanager
def picture(path: PathLike, size: tuple[float, float]) -> Iterator[Figure]:
    """Yield a figure, then save it. It needs no display and leaves pyplot alone."""
    kind = check_picture(path)
    figure = Figure(figsize=size, layout="constrained")
    yield figure
    with atomic_write(path) as file:
        figure.savefig(file, format=kind, dpi=120, bbox_inches="tight")
