"""The policies of one result, side by side."""

import itertools
import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.markers import CARETLEFTBASE

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.plots.files import picture
from jaxmatch.plots.legends import legend
from jaxmatch.studies.result import Result


def plot_policies(result: Result, ax: Axes | None = None) -> Axes:
    """Each policy's ratio and 95% interval, best first, with its proven bound where one applies.

    A ceiling is a line across all rows, with its interval as a band. The axis spans the intervals
    alone. A proven bound that lies beyond it is written at its edge.

    Example:
        A figure for one column of a paper:

        >>> import matplotlib.pyplot as plt
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> figure, ax = plt.subplots(figsize=(3.4, 1.6), layout="constrained")
        >>> ax = jm.plot_policies(jm.simulate(instance, "greedy", 1000), ax)
        >>> figure.savefig("policies.pdf")
    """
    if not isinstance(result, Result):
        raise InputError(f"Got a {type(result).__name__}; give the result of simulate.")
    ax = canvas.axes(ax, _size(result))
    ranked = sorted(result.policies.items(), key=lambda item: -item[1].mean)
    entries: dict[str, Any] = {}
    _name_rows(ax, [name for name, _ in ranked])
    places = _decimal_places([estimate.ratio for _, estimate in ranked])
    # The room for a written ratio and the gap before it, in inches.
    written, width = (places + 4) * canvas.character_width(ax), canvas.inner_width(ax)
    left, right = _span(result, min(written / width, 0.35))
    for row, (name, estimate) in enumerate(ranked):
        ratio, (low, high) = estimate.ratio, estimate.ci
        if math.isnan(ratio):
            _write(ax, "undefined", left, row)
            continue
        reach = None if math.isnan(low) else [[ratio - low], [high - ratio]]
        entries["ratio, 95% interval"] = ax.errorbar(
            ratio, row, xerr=reach, fmt="o", color="C0", markersize=4, capsize=4
        )
        end, bound = ratio if reach is None else high, result.guarantees.get(name)
        if bound is not None and bound > left:
            (entries["proven, long horizon"],) = ax.plot(bound, row, "|", color="C3", ms=9, mew=2)
            end = max(end, bound)
        elif bound is not None:
            (entries["proven, off the axis"],) = ax.plot(
                left, row, marker=CARETLEFTBASE, linestyle="", color="C3", clip_on=False
            )
            _write(ax, f"{bound:.3f}", left, row, "C3")
        _write(ax, f"{ratio:.{places}f}", end, row)
    if (top := result.ceiling) is not None and not math.isnan(top.ratio):
        label = f"online ceiling, {top.ratio:.{places}f}"
        entries[label] = ax.axvline(top.ratio, color="C2", linestyle="--", linewidth=1)
        if not math.isnan(top.ci[0]):
            ax.axvspan(*top.ci, color="C2", alpha=0.15, linewidth=0)
    ax.set_xlim(left, right)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=min(max(int(width / written), 2), 6))
    ax.set_xlabel(canvas.ratio_label(result.yardstick))
    canvas.name_instance(ax, result)
    legend(ax, [(artist, label) for label, artist in entries.items()])
    return ax


def save_result(result: Result, path: PathLike) -> None:
    """Write `plot_policies` to a file."""
    with picture(path, _size(result)) as figure:
        plot_policies(result, figure.add_subplot())


def _name_rows(ax: Axes, names: list[str]) -> None:
    """Write the policies' names down the y axis, on at most two fifths of the width."""
    characters = 0.4 * canvas.width(ax) / canvas.character_width(ax)
    labels = [canvas.wrapped(canvas.shortened(name), characters) for name in names]
    ax.set_yticks(range(len(names)), labels)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0, pad=9)
    ax.grid(False, axis="y")


def _span(result: Result, room: float) -> tuple[float, float]:
    """The ends of the axis. A share `room` of it is left free wherever a number may be written."""
    estimates = [*result.policies.values(), *filter(None, [result.ceiling])]
    marks = [x for e in estimates for x in (e.ratio, *e.ci) if not math.isnan(x)]
    if not marks:
        return 0, 1
    # A bound is for the long run, so a short or noisy one can fall below it.
    low, high = min(marks), max([*marks, *result.guarantees.values()])
    before = room + 0.03 if result.guarantees else 0.04
    length = (high - low or 0.01) / (1 - before - room)
    return low - before * length, high + room * length


def _decimal_places(ratios: list[float]) -> int:
    """Three, or up to five if it takes them to tell two of the sorted `ratios` apart."""
    pairs = [(a, b) for a, b in itertools.pairwise(ratios) if a > b]
    return next((n for n in (3, 4) if all(round(a, n) != round(b, n) for a, b in pairs)), 5)


def _write(ax: Axes, text: str, x: float, row: int, color: str | None = None) -> None:
    look: dict[str, Any] = {"va": "center", "size": canvas.font_size(ax, "small"), "color": color}
    label = ax.annotate(text, (x, row), (5, 0), textcoords="offset points", **look)
    # The ceiling's line would otherwise strike through the figure.
    label.set_bbox({"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 1})


def _size(result: Result) -> tuple[float, float]:
    longest = max((len(canvas.literal(name)) for name in result.policies), default=0)
    return 6 + 0.08 * longest, 1.7 + 0.32 * len(result.policies)
