"""Axes, titles and ticks, sized for the width that a plot is given. Lengths are in inches."""

import re
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator

from jaxmatch.common.errors import InputError
from jaxmatch.plots.files import embed_truetype
from jaxmatch.studies.diagnostics import Diagnostics
from jaxmatch.studies.result import Result
from jaxmatch.studies.summaries import sizes_text
from jaxmatch.views.reports import printable

DASHES = ("-", "--", ":", "-.")
LONGEST_LABEL = 60
NARROW = 5
"""A plot with less width, as in one column of a paper, gets text of at most `NARROW_POINTS`."""
NARROW_POINTS = {"medium": 8, "small": 7}
LEGEND_SHARE = 0.25  # The most of its width that a wide plot gives to a legend beside it.
POINTS_PER_INCH = 72
CHARACTER_WIDTH = 0.58  # On average, as a share of the font's size.


class _Wrapper(textwrap.TextWrapper):
    """Breaks lines at spaces, and also between the parts of a name such as `swor:guide=basic`."""

    wordsep_re = re.compile(r"(\s+|(?<=\w[-,:+])(?=[^\W\d]))")


def axes(ax: Axes | None, size: tuple[float, float] = (7.5, 4)) -> Axes:
    """`ax`, or new axes that pyplot shows, with a light grid and text that suits their width."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    elif not isinstance(ax, Axes):
        raise InputError(f"ax is a {type(ax).__name__}; give one Matplotlib Axes, or leave it out.")
    embed_truetype(figure_of(ax))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    if is_narrow(ax):
        ax.tick_params(which="both", labelsize=font_size(ax, "small"), pad=2)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(font_size(ax, "medium"))
            axis.get_offset_text().set_fontsize(font_size(ax, "small"))
    return ax


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if `ax` lies in a subfigure."""
    return ax.figure.canvas.figure


def width(ax: Axes) -> float:
    """The width that the figure has for `ax` and its labels."""
    if (cell := ax.get_subplotspec()) is None:
        share = ax.get_position().width
    else:
        ratios = np.asarray(cell.get_gridspec().get_width_ratios(), float)
        share = float(ratios[cell.colspan].sum() / ratios.sum())
        # In a grid that lies in a cell of another grid, the axes' own place is the better guide.
        share = min(share, 1.5 * ax.get_position().width)
    return share * ax.figure.bbox.width / ax.figure.dpi


def margins(ax: Axes) -> tuple[float, float]:
    """The room that the ticks and labels take to the left of `ax`, and below it."""
    beside, below = ax.yaxis.get_tightbbox(), ax.xaxis.get_tightbbox()
    left = 0 if beside is None else ax.bbox.x0 - beside.x0
    bottom = 0 if below is None else ax.bbox.y0 - below.y0
    return max(left, 0) / ax.figure.dpi, max(bottom, 0) / ax.figure.dpi


def inner_width(ax: Axes) -> float:
    """The width that the axes themselves can count on, once the figure has been laid out."""
    share = 1 if is_narrow(ax) else 1 - LEGEND_SHARE
    return max(share * width(ax) - margins(ax)[0] - 0.1, 0.5)


def is_narrow(ax: Axes) -> bool:
    """Whether `ax` has about the width of one column of a paper."""
    return width(ax) < NARROW


def font_size(ax: Axes, name: str) -> float:
    """The size of "medium" or "small" text on `ax`, in points."""
    usual = FontProperties(size=name).get_size_in_points()
    if not is_narrow(ax):
        return usual
    return min(NARROW_POINTS[name], FontProperties(size="medium").get_size_in_points())


def character_width(ax: Axes, name: str = "small") -> float:
    """About how wide a character of that size is."""
    return CHARACTER_WIDTH * font_size(ax, name) / POINTS_PER_INCH


def shortened(label: object) -> str:
    """`label` with its control characters spelled out. A long one loses its middle."""
    text, half = printable(str(label)), LONGEST_LABEL // 2
    return f"{text[:half]}…{text[-half:]}" if len(text) > LONGEST_LABEL else text


def literal(label: object) -> str:
    """`label`, shortened, as Matplotlib must get it to draw it as plain text."""
    return shortened(label).replace("$", r"\$")


def wrapped(label: object, characters: float = LONGEST_LABEL) -> str:
    """`label` as plain text, on lines of at most that many characters."""
    lines = _Wrapper(max(int(min(characters, LONGEST_LABEL)), 1)).wrap(str(label))
    return "\n".join(map(literal, lines))


def title(ax: Axes, *lines: str) -> None:
    """Put `lines` over the axes, unless the caller has given them a title."""
    if not any(ax.get_title(side) for side in ("left", "center", "right")):
        characters = inner_width(ax) / character_width(ax, "medium")
        text = "\n".join(wrapped(line, characters) for line in lines if line)
        ax.set_title(text, size=font_size(ax, "medium"))


def name_instance(ax: Axes, subject: Result | Diagnostics) -> None:
    """Say which instance is shown.

    Its sizes tell apart the variants that share a name. A narrow plot has room for only one of the
    two.
    """
    lines = [line for line in (subject.instance_name, sizes_text(subject.instance)) if line]
    title(ax, *(lines[:1] if is_narrow(ax) else lines))


def ratio_label(yardstick: str) -> str:
    """The name of an axis of ratios. A sweep may hold ratios to both yardsticks."""
    names = {"optimum": "the offline optimum", "bound": "the LP bound"}
    return f"ratio to {names.get(yardstick, 'optimum or LP bound')}"


def color(number: int) -> Any:
    """The ten colours of Matplotlib's cycle, then ten paler ones."""
    if number % 20 < 10:
        return f"C{number % 10}"
    return matplotlib.colormaps["tab20"](2 * (number % 10) + 1)


def style(number: int) -> dict[str, Any]:
    """The look of a line. After ten colours, the dashes change too."""
    return {"color": color(number), "linestyle": DASHES[number // 10 % len(DASHES)]}


def whole_ticks(ax: Axes) -> None:
    """Mark the x axis at round whole numbers only."""
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def named_ticks(ax: Axes, names: Sequence[object]) -> None:
    """Write `names` under 0, 1, 2, … on the x axis: level if they fit, else slanted or upright."""
    texts = [shortened(name) for name in names]
    room = inner_width(ax) / len(texts) / character_width(ax) - 1  # Characters for each name.
    lines = list(map(_Wrapper(max(int(room), 1), break_long_words=False).wrap, texts))
    look: dict[str, Any] = {"fontsize": font_size(ax, "small")}
    if all(len(own) <= 3 and max(map(len, own), default=0) <= room for own in lines):
        labels = ["\n".join(map(literal, own)) for own in lines]
    else:
        labels = [wrapped(text, 24) if room >= 7 else literal(text) for text in texts]
        slanted = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        look |= slanted if room >= 2.5 else {"rotation": 90}
        if room < 1:  # Neighbours would touch.
            look["fontsize"] *= (room + 1) / 2
    ax.set_xticks(range(len(labels)), labels, **look)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.grid(False, axis="x")
