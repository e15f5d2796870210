"""The policies of one result, side by side."""

import itertools
import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.markers import CARETLEFTBASE

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.studies.result import Result


def plot_policies(result: Result, ax: Axes | None = None) -> Axes:
    """Each policy's ratio and 95% interval, best first, with its proven bound where one applies.

    A ceiling is a line across all rows, with its interval as a band. The axis spans the intervals
    alone. A proven bound that lies beyond it is written at its edge.
    """
    if not isinstance(result, Result):
        raise InputError(f"Got a {type(result).__name__}; give the result of simulate.")
    ax = canvas.axes(ax, _size(result))
    ranked = sorted(result.policies.items(), key=lambda item: -item[1].mean)
    entries: dict[str, Any] = {}
    left, right = _span(result)
    places = _decimal_places([estimate.ratio for _, estimate in ranked])
    for row, (name, estimate) in enumerate(ranked):
        ratio, (low, high) = estimate.ratio, estimate.ci
        if math.isnan(ratio):
            ax.text(0.5, row, "undefined", ha="center", transform=ax.get_yaxis_transform())
            continue
        reach = None if math.isnan(low) else [[ratio - low], [high - ratio]]
        entries["ratio, 95% interval"] = ax.errorbar(
            ratio, row, xerr=reach, fmt="o", color="C0", markersize=4, capsize=4
        )
        end, bound = ratio if reach is None else high, result.guarantees.get(name)
        if bound is not None and bound > left:
            (entries["proven bound, long horizon"],) = ax.plot(
                bound, row, "|", color="C3", ms=12, mew=2
            )
            end = max(end, bound)
        elif bound is not None:
            (entries["proven, long horizon; off the axis"],) = ax.plot(
                left, row, marker=CARETLEFTBASE, linestyle="", color="C3", clip_on=False
            )
            _write(ax, f"{bound:.3f}", left, row, "C3")
        _write(ax, f"{ratio:.{places}f}", end, row)
    if (top := result.ceiling) is not None and not math.isnan(top.ratio):
        label = f"ceiling on any online policy, {top.ratio:.{places}f}"
        entries[label] = ax.axvline(top.ratio, color="C2", linestyle="--", linewidth=1)
        if not math.isnan(top.ci[0]):
            ax.axvspan(*top.ci, color="C2", alpha=0.15, linewidth=0)
    ax.set_yticks(range(len(ranked)), [canvas.literal(name) for name, _ in ranked])
    ax.set_ylim(max(len(ranked), 1) - 0.4, -0.6)
    ax.set_xlim(left, right)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    ax.tick_params(axis="y", length=0, pad=9)
    ax.grid(False, axis="y")
    ax.set_xlabel(canvas.ratio_label(result.yardstick))
    canvas.name_instance(ax, result)
    canvas.legend(ax, [(artist, label) for label, artist in entries.items()])
    return ax


def save_result(result: Result, path: PathLike) -> None:
    """Write `plot_policies` to a file."""
    with canvas.picture(path, _size(result)) as figure:
        plot_policies(result, figure.add_subplot())


def _span(result: Result) -> tuple[float, float]:
    """The ends of the axis, with room for the figures on either side."""
    estimates = [*result.policies.values(), *filter(None, [result.ceiling])]
    marks = [x for e in estimates for x in (e.ratio, *e.ci) if not math.isnan(x)]
    if not marks:
        return 0, 1
    # A bound is for the long run, so a short or noisy one can fall below it.
    low, high = min(marks), max([*marks, *result.guarantees.values()])
    width = high - low or 0.01
    return low - (0.2 if result.guarantees else 0.05) * width, high + 0.22 * width


def _decimal_places(ratios: list[float]) -> int:
    """Three, or up to five if it takes them to tell two of the sorted `ratios` apart."""
    pairs = [(a, b) for a, b in itertools.pairwise(ratios) if a > b]
    return next((n for n in (3, 4) if all(round(a, n) != round(b, n) for a, b in pairs)), 5)


def _write(ax: Axes, text: str, x: float, row: int, color: str | None = None) -> None:
    label = ax.annotate(
        text, (x, row), (6, 0), textcoords="offset points", va="center", size="small", color=color
    )
    # The ceiling's line would otherwise strike through the figure.
    label.set_bbox({"facecolor": ax.get_facecolor(), "linewidth": 0, "pad": 1})


def _size(result: Result) -> tuple[float, float]:
    longest = max((len(canvas.literal(name)) for name in result.policies), default=0)
    return 7 + 0.08 * longest, 1.5 + 0.32 * len(result.policies)
