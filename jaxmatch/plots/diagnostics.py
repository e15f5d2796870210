"""How the bins fill, and where a policy loses."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.plots.files import picture
from jaxmatch.plots.legends import legend
from jaxmatch.studies.diagnostics import Diagnostics

MOST_NAMED_BINS = 30


def plot_filling(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """Each policy's mean value as the arrivals come, and the optimum's final one.

    Example:
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> ax = jm.plot_filling(jm.diagnose(instance, "greedy", 1000, 1000))
        >>> ax.figure.savefig("filling.pdf")
    """
    _require(diagnostics)
    ax = canvas.axes(ax)
    optimum = ax.axhline(diagnostics._best.sum(), color="0.3", linestyle=":")
    entries = [(optimum, f"{diagnostics.yardstick}, at the end")]
    for number, (name, matches) in enumerate(diagnostics.timeline.items()):
        (line,) = ax.plot(np.append([0], matches), **canvas.style(number))
        entries.append((line, name))
    canvas.whole_ticks(ax)
    earned = "arrivals matched" if diagnostics.values is None else "value"
    passed = "steps" if "periods" in diagnostics.instance else "arrivals"
    ax.set(xlabel=f"{passed} so far", ylabel=earned, xlim=(0, None), ylim=(0, None))
    canvas.name_instance(ax, diagnostics)
    legend(ax, entries)
    return ax


def plot_bin_loss(diagnostics: Diagnostics, ax: Axes | None = None) -> Axes:
    """The optimum's mean load or value in each bin, less each policy's. A negative loss is a gain.

    A few bins are named, most lost first. Of many, each policy's losses are sorted into a curve.

    Example:
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> ax = jm.plot_bin_loss(jm.diagnose(instance, "greedy", 1000, 1000))
        >>> ax.figure.savefig("losses.pdf")
    """
    _require(diagnostics)
    ax = canvas.axes(ax)
    losses, measure = diagnostics._losses, diagnostics._measure
    bins, entries = len(diagnostics.f), []
    order = np.argsort(-sum(losses.values(), np.zeros(bins)), kind="stable")
    ax.axhline(0, color="0.3", linewidth=0.8)
    for number, (name, loss) in enumerate(losses.items()):
        style = canvas.style(number)
        if bins <= MOST_NAMED_BINS:
            width, hatch = 0.8 / len(losses), "//" * (number // 10)
            places = np.arange(bins) - 0.4 + width * (number + 0.5)
            drawn: Any = ax.bar(places, loss[order], width, color=style["color"], hatch=hatch)
        else:
            (drawn,) = ax.plot(np.arange(1, bins + 1), -np.sort(-loss), **style)
        entries.append((drawn, name))
    ax.set_ylabel(f"{measure} below the {diagnostics.yardstick}")
    if bins <= MOST_NAMED_BINS:
        canvas.named_ticks(ax, [diagnostics.bin_labels[z] for z in order])
        ax.set_xlabel("bin")
    else:
        ax.set_xlabel("bins, sorted by each policy's loss")
    canvas.name_instance(ax, diagnostics)
    legend(ax, entries)
    return ax


def save_diagnostics(diagnostics: Diagnostics, path: PathLike) -> None:
    """Write `plot_filling` and `plot_bin_loss` to one file."""
    with picture(path, (8, max(7.5, 0.45 * len(diagnostics.fills)))) as figure:
        plot_filling(diagnostics, figure.add_subplot(2, 1, 1))
        plot_bin_loss(diagnostics, figure.add_subplot(2, 1, 2)).set_title("")


def _require(diagnostics: Diagnostics) -> None:
    if not isinstance(diagnostics, Diagnostics):
        raise InputError(f"Got a {type(diagnostics).__name__}; give the result of diagnose.")
