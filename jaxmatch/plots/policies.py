"""The policies of one result, side by side."""

import math
from typing import Any

from matplotlib.axes import Axes

from jaxmatch.common.errors import InputError
from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.studies.result import Result


def plot_policies(result: Result, ax: Axes | None = None) -> Axes:
    """Each policy's ratio and 95% interval, best first, with its proven bound where one applies."""
    if not isinstance(result, Result):
        raise InputError(f"Got a {type(result).__name__}; give the result of simulate.")
    ax = canvas.axes(ax, _size(result))
    ranked = sorted(result.policies.items(), key=lambda item: -item[1].mean)
    entries: dict[str, Any] = {}
    for row, (name, estimate) in enumerate(ranked):
        ratio, (low, high) = estimate.ratio, estimate.ci
        if math.isnan(ratio):
            ax.text(0.5, row, "undefined", ha="center", transform=ax.get_yaxis_transform())
            continue
        reach = None if math.isnan(low) else [[ratio - low], [high - ratio]]
        entries["ratio, 95% interval"] = ax.errorbar(
            ratio, row, xerr=reach, fmt="o", color="C0", markersize=4, capsize=4
        )
        bound = result.guarantees.get(name)
        if bound is not None:
            ax.plot([bound, ratio], [row, row], color="0.8", zorder=1)
            (entries["proven bound, long horizon"],) = ax.plot(
                bound, row, "|", color="C3", ms=12, mew=2
            )
        end = ratio if reach is None else high
        ax.annotate(
            f"{ratio:.3f}",
            (max(end, bound or 0), row),
            (6, 0),
            textcoords="offset points",
            va="center",
            fontsize="small",
        )
    ax.set_yticks(range(len(ranked)), [canvas.literal(name) for name, _ in ranked])
    ax.set_ylim(max(len(ranked), 1) - 0.4, -0.6)
    ax.margins(x=0.12)
    ax.grid(False, axis="y")
    ax.set_xlabel(canvas.ratio_label(result.yardstick))
    canvas.legend(ax, [(artist, label) for label, artist in entries.items()])
    return ax


def save_result(result: Result, path: PathLike) -> None:
    """Write `plot_policies` to a file."""
    with canvas.picture(path, _size(result)) as figure:
        plot_policies(result, figure.add_subplot())


def _size(result: Result) -> tuple[float, float]:
    longest = max((len(canvas.literal(name)) for name in result.policies), default=0)
    return 7 + 0.08 * longest, 1.1 + 0.32 * len(result.policies)
