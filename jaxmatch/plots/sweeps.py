"""The ratio against a swept value."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxmatch.common.storage import PathLike
from jaxmatch.plots import canvas
from jaxmatch.plots.files import picture
from jaxmatch.plots.legends import Entries, legend, shared_legend
from jaxmatch.plots.sweep_lines import instance_text, is_numeric, split, with_x
from jaxmatch.studies.sweeps.summary import yardstick_text

MARKERS = "osD^vPX"
MOST_PANELS = 24
AXIS_NAMES = {"regime_load": "load: arrivals per unit of capacity", "point": ""}


def plot_sweep(table: pd.DataFrame, x: str | None = None, ax: Axes | None = None) -> Axes:
    """Each policy's ratio and 95% interval against the column `x` of a sweep's table.

    `x` defaults to the swept number with the most values. Any other swept setting gets lines of
    its own: nothing is averaged. The colour then shows the policy, and the marker and the dashes
    show the setting. If `x` is a policy's option, such as `policy_effort`, a policy that does not
    set it is drawn level across all its values.

    Example:
        A figure for one column of a paper:

        >>> import matplotlib.pyplot as plt
        >>> instance = jm.Instance.from_matrix([[1, 1], [1, 0]])
        >>> grid = {"instances": instance, "regimes": {"load": [1, 2]}, "policies": "greedy"}
        >>> figure, ax = plt.subplots(figsize=(3.4, 2.6), layout="constrained")
        >>> ax = jm.plot_sweep(jm.sweep(grid | {"samples": 1000}), ax=ax)
        >>> figure.savefig("load.pdf")
    """
    table, x = with_x(table, x)
    ax = canvas.axes(ax)
    legend(ax, _draw(table, x, ax, list(table["policy"].unique())))
    canvas.title(ax, instance_text(table))
    return ax


def save_sweep(table: pd.DataFrame, path: PathLike) -> None:
    """Write `plot_sweep` to a file, with one panel for each value of the other swept settings."""
    table, x = with_x(table, None)
    groups = split(table, x)
    shown, policies = groups[:MOST_PANELS], list(table["policy"].unique())
    columns = 2 if len(shown) == 4 else min(len(shown), 3)
    rows = -(-len(shown) // columns)
    width, height = 7 if columns == 1 else 3.8, 3.2
    if not is_numeric(table[x]) and (names := table[x].nunique()) > 5:
        width, height = min(max(width, 0.5 * names), 40 / columns), height + 1
    with picture(path, (width * columns, 0.8 + 0.05 * len(policies) + height * rows)) as figure:
        entries: dict[str, Any] = {}
        for place, (title, group) in enumerate(shown, 1):
            ax = figure.add_subplot(rows, columns, place, sharey=next(iter(figure.axes), None))
            entries |= {name: line for line, name in _draw(group, x, canvas.axes(ax), policies)}
            canvas.title(ax, title)
            if (place - 1) % columns:
                ax.set_ylabel("")
        shared_legend(figure, [(line, name) for name, line in entries.items()])
        cut = f"The first {len(shown)} of {len(groups)} panels" * (len(shown) < len(groups))
        lines = filter(None, (instance_text(table), cut))
        figure.suptitle("\n".join(map(canvas.wrapped, lines)), size="medium")


def _draw(table: pd.DataFrame, x: str, ax: Axes, policies: list[str]) -> Entries:
    """Draw the lines. The legend's entries name each policy once, then each other setting once."""
    numeric, values = is_numeric(table[x]), list(table[x].unique())
    places = table[x].astype(float) if numeric else table[x].map(values.index).astype(float)
    table = table.assign(_place=places).sort_values("_place", kind="stable")
    groups, size = split(table, x), 3 if canvas.is_narrow(ax) else 4
    by_policy, by_setting = {}, {}
    for number, (title, group) in enumerate(groups):
        for policy, rows in group.groupby("policy", sort=False):
            if rows["ratio"].isna().all():
                continue
            ratio, low, high = rows[["ratio", "ci_low", "ci_high"]].to_numpy(float).T
            index = policies.index(policy)
            series = number * len(policies) + index
            # Names have no order: their points stand side by side, and no line joins them.
            shift = 0 if numeric else 0.6 * ((series + 0.5) / (len(groups) * len(policies)) - 0.5)
            look: dict[str, Any] = {
                "color": canvas.color(index if len(policies) > 1 else number),
                "marker": MARKERS[(number if title else index) % len(MARKERS)],
                "markersize": size,
                "linestyle": canvas.DASHES[number % len(canvas.DASHES)] if numeric else "",
                "linewidth": size / 3,
            }
            ax.errorbar(
                rows["_place"].to_numpy() + shift,
                ratio,
                np.maximum([ratio - low, high - ratio], 0),
                capsize=size / 2,
                label=canvas.literal(f"{policy}, {title}" if title else policy),
                **look,
            )
            if not title:
                by_policy[policy] = Line2D([], [], **look)
            elif len(policies) == 1:
                by_setting[f"{policy}, {title}"] = Line2D([], [], **look)
            else:
                by_policy[policy] = Line2D([], [], color=look["color"], linewidth=size)
                grey: dict[str, Any] = look | {"color": "0.3"}
                by_setting[title] = Line2D([], [], **grey)
    ax.set(
        xlabel=canvas.literal(AXIS_NAMES.get(x, x.replace("_", " "))),
        ylabel=canvas.ratio_label(yardstick_text(table)),
    )
    if numeric:
        _number_ticks(ax, values)
    else:
        canvas.named_ticks(ax, values)
    return [(line, str(name)) for name, line in (*by_policy.items(), *by_setting.items())]


def _number_ticks(ax: Axes, values: list[float]) -> None:
    """Choose a logarithmic x axis for values that grow geometrically, and mark it."""
    if 0 < 16 * min(values) <= max(values) and np.median(values) < max(values) / 3:
        ax.set_xscale("log")
        if len(values) <= 10:
            ticks = sorted(values)
            labels, logs = [f"{tick:g}" for tick in ticks], np.log(ticks)
            # A label is left out if it would touch the last one that was kept.
            inches = 0.9 * canvas.inner_width(ax) * (logs - logs[0]) / (logs[-1] - logs[0])
            end = -np.inf
            for number, middle in enumerate(inches):
                half = (len(labels[number]) + 1) * canvas.character_width(ax, "medium") / 2
                if middle - half < end:
                    labels[number] = ""
                else:
                    end = middle + half
            ax.set_xticks(ticks, labels)
            ax.minorticks_off()
    elif all(value % 1 == 0 for value in values):
        canvas.whole_ticks(ax)
