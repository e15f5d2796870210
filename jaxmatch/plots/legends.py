"""Legends that hide no data and leave the plot most of its room. Lengths are in inches."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.transforms import ScaledTranslation

from jaxmatch.plots import canvas

Entries = Sequence[tuple[Any, str]]
"""Pairs of an artist and its label."""
MOST_BESIDE = 14
COMPACT: dict[str, Any] = {
    "frameon": False,
    "borderpad": 0,
    "borderaxespad": 0.4,
    "columnspacing": 1,
    "handlelength": 1.8,
    "handletextpad": 0.4,
    "labelspacing": 0.3,
}


def legend(ax: Axes, entries: Entries) -> None:
    """Put a legend beside wide axes if it is slim, and otherwise below them, in columns."""
    if not entries:
        return
    width, size = canvas.width(ax), canvas.font_size(ax, "small")
    characters = width / canvas.character_width(ax) - 8
    entries = [(art, canvas.wrapped(canvas.shortened(text), characters)) for art, text in entries]
    if not canvas.is_narrow(ax) and len(entries) <= MOST_BESIDE:
        beside = _draw(ax, entries, fontsize=size, loc="upper left", bbox_to_anchor=(1.01, 1))
        if _width(beside) <= canvas.LEGEND_SHARE * width:
            return
    # It is centred under the axes and their labels together, so that it can use the whole width.
    left, bottom = canvas.margins(ax)
    shift = ScaledTranslation(-left / 2, -bottom, canvas.figure_of(ax).dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": ax.transAxes + shift}
    _in_columns(ax, entries, width, fontsize=size, loc="upper center", **place)


def shared_legend(figure: Figure, entries: Entries) -> None:
    """Put one legend below all the panels of `figure`."""
    if entries:
        entries = [(artist, canvas.literal(text)) for artist, text in entries]
        width = figure.get_figwidth()
        _in_columns(figure, entries, width, fontsize="small", loc="outside lower center")


def _in_columns(owner: Axes | Figure, entries: Entries, width: float, **options: Any) -> None:
    """Draw the legend with the fewest rows that fits in `width`."""
    count = len(entries)
    for columns in sorted({-(-count // rows) for rows in range(1, count + 1)}, reverse=True):
        box = _draw(owner, entries, ncols=columns, **options)
        if columns == 1 or _width(box) <= width - 0.15:
            return
        box.remove()


def _draw(owner: Axes | Figure, entries: Entries, **options: Any) -> Legend:
    # The labels are set afterwards, since Matplotlib may drop one that starts with an underscore.
    box = owner.legend([artist for artist, _ in entries], ["x"] * len(entries), **COMPACT | options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
    return box


def _width(box: Legend) -> float:
    return box.get_window_extent().width / box.figure.dpi
